"""What every asset of a home can do. An asset is frozen, and reads and writes nothing."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, TypeAlias

from gridmodel.arrays import Floats, Integers

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

# What an asset did in one step: a number for each of its columns.
Record: TypeAlias = tuple[float, ...]
# An asset's power over the horizon, as a sum of a program's variables, each with a factor.
Power: TypeAlias = list[tuple[Integers, float]]


class Now(NamedTuple):
    """The step that is being run, with the home's net consumption in it."""

    step: int
    hours: float
    net_kw: float


class Ahead(NamedTuple):
    """The horizon that begins at `step`, with the forecast of the home's net consumption."""

    step: int
    hours: float
    net_kw: Floats


class Rates(NamedTuple):
    """The most by which an asset can raise and lower its home's demand."""

    up_kw: float
    down_kw: float

    @property
    def swing_kw(self) -> float:
        return self.up_kw + self.down_kw


class Asset(Protocol):
    """Something in a home whose power can be controlled. Power is positive where it adds to demand.

    Its state is one number, such as the energy that it holds. It must be a dataclass of plain
    values, so that a bundle can carry it.
    """

    columns: ClassVar[tuple[str, ...]]  # What it adds to households.csv.

    @property
    def initial_state(self) -> float: ...

    @property
    def rates(self) -> Rates: ...

    def add_to(self, program: "Program", state: float, ahead: Ahead) -> Power:
        """Adds its variables, limits and own costs to a home's program, and returns its power."""

    def step(self, state: float, plan: Sequence[float], now: Now) -> Record:
        """Takes the first step of a plan, as far as its limits allow."""

    def default(self, state: float, now: Now) -> Record:
        """Takes a step with no order."""

    def power_of(self, record: Record) -> float:
        """Returns the power that it took in a step."""

    def state_after(self, record: Record, hours: float) -> float:
        """Returns its state once a step is over. A restart goes on from this."""


def total_rates(assets: Iterable[Asset]) -> Rates:
    rates = [asset.rates for asset in assets]
    return Rates(sum(each.up_kw for each in rates), sum(each.down_kw for each in rates))


def total_power(assets: Iterable[Asset], records: Iterable[Record]) -> float:
    """Returns what a home's assets together added to its demand in a step."""
    return sum(asset.power_of(record) for asset, record in zip(assets, records, strict=True))
