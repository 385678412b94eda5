"""What every asset of a home can do. An asset is frozen, and reads and writes nothing."""

from collections.abc import Iterable, Sequence
from math import inf
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, TypeAlias, runtime_checkable

from gridmodel.arrays import Floats, Integers
from gridmodel.tariff import Prices

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

# What an asset did in one step: a number for each of its columns.
Record: TypeAlias = tuple[float, ...]
# An asset's power over the horizon, as a sum of a program's variables, each with a factor.
Power: TypeAlias = list[tuple[Integers, float]]


class Now(NamedTuple):
    """The step that is being run, with the home's net consumption in it.

    `sun_kw` is the panels' output, and `heat_kw` what the heat pump's thermostat asks for.
    `spare_kw` is the most that the home's connection leaves for the asset that is told this.
    """

    step: int
    hours: float
    net_kw: float
    sun_kw: float = 0.0
    heat_kw: float = 0.0
    spare_kw: float = inf


class Ahead(NamedTuple):
    """The horizon that begins at `step`, with the forecasts of what `Now` holds.

    A home that minimises its bill also has `prices`. Unless it `knows_future`, it knows only the
    cars that have come. It has the `congestion` price where a band may yet take away what it plans.
    A home that has not stated its connection is to stay within `usual_kw`, if that is given.
    """

    step: int
    hours: float
    net_kw: Floats
    sun_kw: Floats | None = None
    heat_kw: Floats | None = None
    prices: Prices | None = None
    knows_future: bool = False
    congestion: Floats | None = None
    usual_kw: Floats | None = None

    @property
    def first(self) -> Now:
        """The step at hand, as it is expected."""
        sun_kw = 0.0 if self.sun_kw is None else float(self.sun_kw[0])
        heat_kw = 0.0 if self.heat_kw is None else float(self.heat_kw[0])
        return Now(self.step, self.hours, float(self.net_kw[0]), sun_kw, heat_kw)


class Room(NamedTuple):
    """The power that an asset can take in one step.

    It takes from `needed` to `highest`. Only a car can go lower, and then leaves short. A car is
    off or takes at least its `floor`. What panels take `is_waste`.
    """

    needed: float
    highest: float
    floor: float = 0.0
    is_car: bool = False
    is_waste: bool = False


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


@runtime_checkable
class Steerable(Asset, Protocol):
    """An asset that can also take part where homes minimise their bills."""

    def swing_over(self, ahead: Ahead) -> float:
        """Returns the range of power that it controls over a horizon, as far as is known now."""

    def room(self, state: float, now: Now) -> Room: ...


def rooms_of(assets: Iterable[Asset], states: Iterable[float], now: Now) -> list[Room]:
    pairs = zip(assets, states, strict=True)
    return [asset.room(state, now) for asset, state in pairs if isinstance(asset, Steerable)]


def total_rates(assets: Iterable[Asset]) -> Rates:
    rates = [asset.rates for asset in assets]
    return Rates(sum(each.up_kw for each in rates), sum(each.down_kw for each in rates))


def total_power(assets: Iterable[Asset], records: Iterable[Record]) -> float:
    """Returns what a home's assets together added to its demand in a step."""
    total_kw = 0.0
    for asset, record in zip(assets, records, strict=True):
        total_kw += asset.power_of(record)
    return total_kw
