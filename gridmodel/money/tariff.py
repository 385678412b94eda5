"""What a home pays and earns for its energy, and how much of that it knows in advance."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from gridmodel.arrays import Floats, Series

_CHEAP_PART = 0.2
_LAST_CHARGE_WORTH = 0.9  # Below 1, so that nobody buys energy only to hold it.


class Charges(NamedTuple):
    """What a tariff asks in one step."""

    import_price: float
    export_price: float
    peak_per_kw: float
    begins_a_month: bool


class Quote(NamedTuple):
    """The prices of a kWh in some steps, and the number of each one's month."""

    imports: Floats
    exports: Floats
    months: Floats


class Tariff(Protocol):
    """A home's prices, whether they are replayed or come in as the run goes on."""

    def charges(self, step: int) -> Charges: ...

    def quote(self, step: int, horizon: int) -> Quote:
        """Returns what is known in a step of the prices from then on."""


class _PriceFields(NamedTuple):
    imports: Floats
    exports: Floats
    peak_per_kw: float
    months: Floats
    peak_kw: float
    today_peak_kw: float = 0.0


class Prices(_PriceFields):
    """The prices of a kWh over a horizon, as a home plans with them.

    `peak_per_kw` is charged for what the import adds to its month's highest. `months` has a number
    for each step. `peak_kw` is the highest import so far in the first, and `today_peak_kw` that
    under today's rules. A replayed tariff with no peak charge leaves both at 0.
    """

    @staticmethod
    def of(
        tariff: Tariff, step: int, horizon: int, peak_kw: float = 0.0, today_peak_kw: float = 0.0
    ) -> "Prices":
        if isinstance(tariff, ReplayedTariff) and not tariff.peak_per_kw:
            return _shared_prices(tariff, step, horizon)
        imports, exports, months = tariff.quote(step, horizon)
        now = tariff.charges(step)
        if now.begins_a_month:
            peak_kw = today_peak_kw = 0.0
        return Prices(imports, exports, now.peak_per_kw, months, peak_kw, today_peak_kw)

    @cached_property
    def gap(self) -> Floats:
        """What import costs beyond what export earns, or else 0."""
        return np.maximum(self.imports - self.exports, 0.0)

    @cached_property
    def export_pays_more(self) -> bool:
        """Whether, in some step, export earns more than import costs."""
        return bool(np.count_nonzero(self.exports > self.imports))

    @cached_property
    def mean_size(self) -> float:
        return sum(map(abs, self.imports.tolist())) / len(self.imports)

    @cached_property
    def cheap(self) -> float:
        """What a kWh is expected to cost beyond the horizon, if one can choose when to buy it."""
        return self._sorted[int(_CHEAP_PART * len(self._sorted))]

    def of_last_charge(self, efficiency: float, wear_per_kwh: float) -> float:
        """Returns what a kWh is worth that a battery still holds as the horizon ends.

        That is neither more than it would cost to buy it again, nor than it will earn.
        """
        earns = efficiency * (sum(self._sorted) / len(self._sorted) - wear_per_kwh)
        return _LAST_CHARGE_WORTH * max(min(self.cheap, earns), 0.0)

    def highest(self, hours: float) -> float:
        """Returns the most that a kWh can add to the bill."""
        largest: float = max(-self._sorted[0], self._sorted[-1], *self.exports.tolist())
        return largest + self.peak_per_kw / hours

    @cached_property
    def is_flat(self) -> bool:
        return self._sorted[0] == self._sorted[-1] and not np.ptp(self.exports)

    @cached_property
    def _sorted(self) -> list[float]:
        """The prices of import as a list, which is quicker than NumPy for so few."""
        return sorted(self.imports.tolist())


@dataclass(frozen=True)
class PriceRule:
    """A price by the wall clock: each of `times` from its second of the day on, or a file's."""

    times: tuple[tuple[int, float], ...] = ()
    path: str | None = None
    factor: float = 1.0
    add: float = 0.0
    options: dict[str, str] = field(default_factory=dict)  # How to read the file.


@dataclass(frozen=True)
class TariffRules:
    """The tariff of a real home, whose prices are not known for the whole run."""

    imports: PriceRule = PriceRule()
    exports: PriceRule = PriceRule()
    peak_per_kw: float = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class ReplayedTariff:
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

    def charges(self, step: int) -> Charges:
        step %= len(self.months)
        begins_a_month = step == 0 or self.months.item(step) != self.months.item(step - 1)
        prices = self.imports.item(self.day + step), self.exports.item(self.day + step)
        return Charges(*prices, self.peak_per_kw, begins_a_month)

    def quote(self, step: int, horizon: int) -> Quote:
        """Returns the prices. One that is not yet known is that of the last known day."""
        step %= len(self.months)
        end = step + horizon
        unknown_from = int(self.unknown_from.item(step))
        if end <= min(unknown_from, len(self.months)):
            known = slice(self.day + step, self.day + end)
            return Quote(self.imports[known], self.exports[known], self.months[step:end])
        steps = np.arange(step, end)
        months = self.months.take(steps, mode="clip")
        repeated = unknown_from - self.day + (steps - unknown_from) % self.day
        steps = np.where(steps < unknown_from, steps, repeated)
        return Quote(self.imports[self.day + steps], self.exports[self.day + steps], months)

    @property
    def steps(self) -> int:
        """The number of a run's steps that this tariff covers."""
        priced = min(len(self.imports), len(self.exports)) - self.day
        return min(priced, len(self.months), len(self.unknown_from))


@lru_cache(maxsize=8)
def _shared_prices(tariff: ReplayedTariff, step: int, horizon: int) -> Prices:
    """Returns prices with no peak charge, which are the same for all homes of a process."""
    imports, exports, months = tariff.quote(step, horizon)
    return Prices(imports, exports, 0.0, months, 0.0)
