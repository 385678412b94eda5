"""What a home pays and earns for its energy, and how much of that it knows in advance."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.schema import Series

_CHEAP_PART = 0.2
_LAST_CHARGE_WORTH = 0.9  # Below 1, so that nobody buys energy only to hold it.
_GOAL_PRICES = 20.0  # In usual prices.


class Prices(NamedTuple):
    """The prices of a kWh over a horizon, as a home knows them.

    `peak_per_kw` is charged for what the import adds to its month's highest. `months` has a number
    for each step, and `peak_kw` is the highest import so far in the first. `usual` is the run's
    usual price, by which all costs that are not money are scaled to the currency.
    """

    imports: Floats
    exports: Floats
    usual: float
    peak_per_kw: float
    months: Floats
    peak_kw: float

    @property
    def cheap(self) -> float:
        """What a kWh is expected to cost beyond the horizon, if one can choose when to buy it."""
        return float(np.sort(self.imports)[int(_CHEAP_PART * len(self.imports))])

    @property
    def of_last_charge(self) -> float:
        """What a kWh is worth that a battery still holds as the horizon ends."""
        return _LAST_CHARGE_WORTH * max(self.cheap, 0.0)

    def of_goal(self, hours: float) -> float:
        """Returns a price for a kWh that is above all that a bill or the grid could ask."""
        highest = float(abs(self.imports).max()) + self.peak_per_kw / hours
        return _GOAL_PRICES * self.usual + 2 * highest


@dataclass(frozen=True)
class PriceRule:
    """A price by the wall clock: each of `times` from its second of the day on, or a file's."""

    times: tuple[tuple[int, float], ...] = ()
    path: str | None = None
    factor: float = 1.0
    add: float = 0.0
    options: dict[str, str] = field(default_factory=dict)  # How to read the file.


@dataclass(frozen=True)
class LiveTariff:
    """The tariff of a real home, whose prices are not known for the whole run."""

    imports: PriceRule = PriceRule()
    exports: PriceRule = PriceRule()
    peak_per_kw: float = 0.0


@dataclass(frozen=True, slots=True)
class Tariff:
    """A home's prices for each step, beginning one `day` of steps before the run does.

    `months` and `unknown_from` begin with the run. For each step they have the number of its month,
    and the first step whose prices have not been published by then. A run that outlasts them
    begins them again.
    """

    imports: Series
    exports: Series
    day: int
    months: Series
    unknown_from: Series
    peak_per_kw: float = 0.0

    def at(self, step: int) -> tuple[float, float]:
        """Returns the prices of import and export in a step."""
        at = self.day + step % len(self.months)
        return float(self.imports[at]), float(self.exports[at])

    def begins_a_month(self, step: int) -> bool:
        step %= len(self.months)
        return step == 0 or bool(self.months[step] != self.months[step - 1])

    def ahead(self, step: int, horizon: int, usual: float, peak_kw: float) -> Prices:
        """Returns the prices to plan with. One that is not yet known is that of the last known day.

        An export price above the import price is not convex, so the plan takes the import price.
        """
        step %= len(self.months)
        steps = np.arange(step, step + horizon)
        unknown_from = int(self.unknown_from[step])
        if unknown_from < step + horizon:
            repeated = unknown_from - self.day + (steps - unknown_from) % self.day
            steps = np.where(steps < unknown_from, steps, repeated)
        imports = self.imports[self.day + steps]
        exports = np.minimum(self.exports[self.day + steps], imports)
        months = self.months.take(np.arange(step, step + horizon), mode="clip")
        peak_kw = 0.0 if self.begins_a_month(step) else peak_kw
        return Prices(imports, exports, usual, self.peak_per_kw, months, peak_kw)
