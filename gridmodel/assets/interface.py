"""What every asset of a home can do. An asset is frozen, and reads and writes nothing."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from math import inf
from types import MappingProxyType
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeAlias

import numpy as np

from gridmodel.arrays import Floats, Integers
from gridmodel.money.tariff import Prices

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

# What an asset did in one step: a number for each of its columns.
Record: TypeAlias = tuple[float, ...]
# An asset's power over the horizon, as a sum of a program's variables, each with a factor.
Power: TypeAlias = list[tuple[Integers, float]]
# All of a home's, by the name of their asset.
Assets: TypeAlias = Mapping[str, "Asset"]
States: TypeAlias = Mapping[str, float]
Records: TypeAlias = Mapping[str, Record]

_GOAL_PRICES = 20.0  # In usual prices.
_SURENESS = 0.1  # In gaps between the prices of import and export.
_SURE_HOURS = 4.0
_RELUCTANCE = 1e-3  # In usual prices. Where curtailing gains nothing, it is left undone.


class Now(NamedTuple):
    """The step that is being run, with the home's net consumption and its `series` in it.

    `spare_kw` is the most that the home's connection leaves for the asset that is told this.
    """

    step: int
    hours: float
    net_kw: float
    series: Mapping[str, float] = MappingProxyType({})
    spare_kw: float = inf


class Bound(NamedTuple):
    """A lowest and a highest demand for each step, and the price of a kWh beyond them."""

    low_kw: Floats
    high_kw: Floats
    price: float


class Ahead(NamedTuple):
    """The horizon that begins at `step`, with the forecasts of what `Now` holds.

    Under an aim that counts money it has `prices`. Under any aim, `usual_price` is about what a kWh
    costs. Unless the home `knows_future`, it knows only the cars that have come, and its net
    consumption may be off by about `doubt_kw`. A home that has not stated its connection is to stay
    within `usual_kw`, if that is given. An aim with a reference has the demand with no control
    forecast too. A home with a lease keeps to its `bounds`, and adds a `car_price` to its tariff.
    `last_kw` is the home's demand in the step before, where that is known.
    """

    step: int
    hours: float
    net_kw: Floats
    series: Mapping[str, Floats] = MappingProxyType({})
    prices: Prices | None = None
    usual_price: float = 1.0
    knows_future: bool = False
    doubt_kw: Floats | None = None
    usual_kw: Floats | None = None
    uncontrolled_kw: Floats | None = None
    bounds: Sequence[Bound] = ()
    car_price: Floats | float = 0.0
    last_kw: float | None = None

    @property
    def first(self) -> Now:
        """The step at hand, as it is expected."""
        return self.at(0)

    def at(self, lead: int) -> Now:
        """Returns the step that lies so many ahead, as it is expected."""
        series = {name: values.item(lead) for name, values in self.series.items()}
        return Now(self.step + lead, self.hours, self.net_kw.item(lead), series)

    @property
    def goal_price(self) -> float:
        """The price of a kWh that a goal lacks. It is above all that a bill or the grid asks."""
        highest = self.prices.highest(self.hours) if self.prices else 0.0
        return _GOAL_PRICES * self.usual_price + 2 * highest

    @property
    def sureness(self) -> Floats | float:
        """What it is worth to keep a kWh of surplus soon, rather than count on a later one."""
        if self.doubt_kw is None or not self.prices:
            return 0.0
        gap: Floats = np.minimum(self.prices.gap, self.usual_price)
        return gap * _sure_parts(len(gap), self.hours)

    @property
    def hope_kw(self) -> Floats | float:
        """The power by which a plan may hope that each later step stays below its forecast.

        A peak that is raised now is paid for certain, and the one that it averts may never come. So
        a home only passes the peak of today's rules if it would have to even with so much less.
        """
        if self.doubt_kw is None or not self.prices:
            return 0.0
        below_today_kw = max(self.prices.today_peak_kw - self.prices.peak_kw, 0.0)
        return np.append(0.0, np.maximum(self.doubt_kw[1:] - below_today_kw, 0.0))

    def peak_kw(self, demand_kw: Floats) -> float:
        """Returns the peak of this month that a plan expects to pay for, or else infinity."""
        if not (self.prices and self.prices.peak_per_kw):
            return inf
        is_this_month = self.prices.months == self.prices.months[0]
        return max(self.prices.peak_kw, float((demand_kw - self.hope_kw)[is_this_month].max()))

    @property
    def waste_price(self) -> Floats | float:
        """The price of a kWh that is curtailed. With no tariff, only a limit is worth as much."""
        return self.usual_price * (_RELUCTANCE if self.prices else 1.0) + self.sureness


@lru_cache(maxsize=8)
def _sure_parts(horizon: int, hours: float) -> Floats:
    return _SURENESS * np.exp(-hours * np.arange(horizon) / _SURE_HOURS)


class Room(NamedTuple):
    """The power that an asset can take in one step.

    It takes from `needed` to `highest`. Only a car can go lower, and then leaves short. A car is
    off or takes at least its `floor`, and could wait for `laxity_hours`. What panels take
    `is_waste`.
    """

    needed: float
    highest: float
    floor: float = 0.0
    is_car: bool = False
    is_waste: bool = False
    laxity_hours: float | None = None

    def up_to(self, most_kw: float) -> "Room":
        """Returns the room that is left below a cap. A charger whose floor is above that is off."""
        highest = min(self.highest, most_kw) if self.floor <= most_kw else 0.0
        floor = min(self.floor, highest)
        return self._replace(needed=min(self.needed, highest), highest=highest, floor=floor)


class Rates(NamedTuple):
    """The most by which an asset can raise and lower its home's demand."""

    up_kw: float
    down_kw: float

    @property
    def swing_kw(self) -> float:
        return self.up_kw + self.down_kw


class Asset:
    """Something in a home whose power can be controlled. Power is positive where it adds to demand.

    Its state is one number, such as the energy that it holds. A subclass is a frozen dataclass of
    plain values, so that a bundle can carry it. Its `name` is that of its class in small letters,
    unless it states one. `columns` name the numbers of its record in households.csv.
    """

    __slots__ = ()

    name: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        cls.name = getattr(cls, "name", cls.__name__.lower())

    @property
    def initial_state(self) -> float:
        return 0.0

    @property
    def rates(self) -> Rates:
        raise NotImplementedError

    def add_to(self, program: "Program", state: float, ahead: Ahead) -> Power:
        """Adds its variables, limits and own costs to a home's program, and returns its power."""
        raise NotImplementedError

    def step(self, state: float, plan: Sequence[float], now: Now) -> Record:
        """Takes the first step of a plan, as far as its limits allow."""
        raise NotImplementedError

    def default(self, state: float, now: Now) -> Record:
        """Takes a step with no order. Here that is with as little power as it can."""
        return self.step(state, [0.0], now)

    def power_of(self, record: Record) -> float:
        """Returns the power that it took in a step. Here that is its first column."""
        return record[0]

    def state_after(self, record: Record, hours: float) -> float:
        """Returns its state once a step is over. Here that is its second column."""
        return record[1]

    def swing_over(self, ahead: Ahead) -> float:
        """Returns the range of power that it controls over a horizon, as far as is known now."""
        return self.rates.swing_kw

    def room(self, state: float, now: Now) -> Room:
        """Returns the power that it can take now. Here that is found by trying both its rates."""
        up_kw, down_kw = self.rates
        needed, highest = (self.power_of(self.step(state, [kw], now)) for kw in (-down_kw, up_kw))
        return Room(needed, highest)

    def power_before(self, step: int, series: Mapping[str, float]) -> float:
        """Returns what it drew in a step before the run, for a forecast to learn from."""
        return 0.0


def rooms_of(assets: Assets, states: States, now: Now) -> dict[str, Room]:
    return {name: asset.room(states[name], now) for name, asset in assets.items()}


def defaults_of(assets: Assets, states: States, now: Now) -> dict[str, Record]:
    return {name: asset.default(states[name], now) for name, asset in assets.items()}


def states_after(assets: Assets, records: Records, hours: float) -> dict[str, float]:
    return {name: assets[name].state_after(record, hours) for name, record in records.items()}


def total_rates(assets: Iterable[Asset]) -> Rates:
    rates = [asset.rates for asset in assets]
    return Rates(sum(each.up_kw for each in rates), sum(each.down_kw for each in rates))


def total_power(assets: Assets, records: Records) -> float:
    """Returns what the assets that have these records added to their home's demand in a step."""
    total_kw = 0.0
    for name, record in records.items():
        total_kw += assets[name].power_of(record)
    return total_kw
