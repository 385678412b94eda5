"""A file of prices for a kWh, each of which holds from its time until the next."""

import math
from pathlib import Path

import numpy as np

from gridmodel.arrays import Floats, Integers
from gridmodel.errors import InputError
from tieline.inputs.meters.clock import Clock
from tieline.inputs.meters.options import DateOrder, Format
from tieline.inputs.records import Records
from tieline.inputs.timeline import Timeline

_TIME = "time"
_PRICE = "price_per_kwh"
LARGEST_PRICE = 1e5


class PriceFile:
    """The rows of such a file, in the order of their times."""

    def __init__(
        self,
        folder: Path,
        path: str,
        key: str,
        form: Format,
        order: DateOrder | None,
        clock: Clock,
        notes: list[str],
    ) -> None:
        self._clock = clock
        self._records = records = Records(
            folder, path, key, form, (_TIME, _PRICE), (), notes, aliases={"price": _PRICE}
        )
        if len(records.rows) < 2:
            raise InputError(f"{records.name} has fewer than two prices. Give {key} as a number.")
        (first,), (last,) = records.instants([_TIME], clock, order)
        # Of a time that the clock showed twice, the row that is listed first is the earlier.
        is_first = np.zeros(len(first), dtype=bool)
        is_first[np.unique(first, return_index=True)[1]] = True
        starts = np.where(is_first, first, last)
        prices = np.array([records.number(row, _PRICE) for row in records.rows])
        numbers = np.array([row.number for row in records.rows])
        by_time = np.argsort(starts, kind="stable")
        self._starts, self._prices, self._rows = self._once(
            starts[by_time], prices[by_time], numbers[by_time]
        )
        self._ends = self._starts + _lengths(self._starts)

    def periods(self) -> list[tuple[int, int, float]]:
        """Returns the start, the end and the price of each row that has one."""
        rows = zip(self._starts.tolist(), self._ends.tolist(), self._prices.tolist(), strict=True)
        return [row for row in rows if not math.isnan(row[2])]

    def means(self, timeline: Timeline, earlier: int) -> Floats:
        """Returns the mean price in each step, from so many steps before the run on.

        Before the run a price that is lacking is taken to be the run's first.
        """
        self._require(timeline.start, timeline.instant(timeline.count))
        edges = timeline.start + timeline.seconds * np.arange(-earlier, timeline.count + 1)
        index = (np.searchsorted(self._starts, edges, side="right") - 1).clip(min=0)
        prices = np.where(np.isnan(self._prices), self._prices[index[earlier]], self._prices)
        sums = np.append(0.0, np.cumsum(prices[:-1] * np.diff(self._starts)))
        gained = np.diff(sums[index] + prices[index] * (edges - self._starts[index]))
        is_within_one = edges[1:] <= np.append(self._starts[1:], np.inf)[index[:-1]]
        means: Floats = np.where(is_within_one, prices[index[:-1]], gained / timeline.seconds)
        return means

    def _once(
        self, starts: Integers, prices: Floats, rows: Integers
    ) -> tuple[Integers, Floats, Integers]:
        is_repeat = np.append(False, np.diff(starts) == 0)
        for at in np.flatnonzero(is_repeat & (prices != np.roll(prices, 1))):
            raise self._records.error(
                rows[at],
                f"line {rows[at - 1] + 1} has another price for this time. Keep one; or if the "
                "clocks went back here, set [data] timezone.",
            )
        if is_repeat[1:].all():
            raise self._records.error(rows[-1], "all prices are for one time. Mend the times.")
        return starts[~is_repeat], prices[~is_repeat], rows[~is_repeat]

    def _require(self, first: int, end: int) -> None:
        label = self._clock.label
        error = self._records.error
        if self._starts[0] > first:
            raise error(
                self._rows[0],
                f"the prices begin at {label(self._starts[0])}, but the run at {label(first)}. "
                "Add earlier ones, or start later.",
            )
        if self._ends[-1] < end:
            raise error(
                self._rows[-1],
                f"the prices end at {label(self._ends[-1])}, but steps + horizon reach "
                f"{label(end)}. Add later ones, or take fewer steps.",
            )
        following = np.append(self._starts[1:], self._ends[-1])
        for at in np.flatnonzero((self._starts < end) & (following > first)):
            if math.isnan(self._prices[at]):
                raise error(self._rows[at], f"{_PRICE} is empty. Fill it in.")
            if abs(self._prices[at]) > LARGEST_PRICE:
                raise error(self._rows[at], f"no kWh costs {self._prices[at]:g}. Mend that price.")
            if self._ends[at] < min(following[at], end):
                raise error(
                    self._rows[at + 1],
                    f"the prices from {label(self._ends[at])} up to this one are missing. Add "
                    "them; or if the clocks went forward here, set [data] timezone.",
                )


def _lengths(starts: Integers) -> Integers:
    """Returns how long each price holds. Among even intervals, a longer one has a gap."""
    apart = np.diff(starts)
    lengths = np.append(apart, apart[-1])
    if len(apart) > 2:
        before = np.append(apart[2], apart[:-1])
        after = np.append(apart[1:], apart[-3])
        is_gap = (before == after) & (apart > before) & (apart % before == 0)
        if is_gap.sum() < len(apart) / 4:
            lengths[:-1] = np.where(is_gap, before, apart)
            lengths[-1] = lengths[-2]
    return lengths
