"""Files of prices, each of which holds until the end that its row gives, or the next."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats, Integers
from tieline.inputs.listings.listing import Listing, sheets_of, shift_onto
from tieline.inputs.listings.price_columns import PRICE, PriceOptions
from tieline.inputs.listings.price_rows import lengths, read_part
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.series import each_once
from tieline.inputs.tables.sources import Source
from tieline.inputs.tables.steps import step_means
from tieline.inputs.timeline import Timeline
from user_input.errors import DataEndsError, InputError
from user_input.price_units import LARGEST_PRICE

_MOST_ROWS = 5_000_000


class PriceFile:
    """The prices in the files at a `path`, in the order of their times.

    Times are on the `data`'s clock if one is given, and else on the file's own.
    """

    def __init__(
        self,
        sources: Iterable[Source],
        path: str,
        options: PriceOptions,
        data: LocalClock,
        notes: list[str],
        keeps_own_clock: bool = False,
    ) -> None:
        parts = [
            read_part(Listing(sheet, options, data.zone, "prices", notes), options)
            for sheet in sheets_of(sources, options, 1, notes)
        ]
        if len({(part.currency, bool(part.clock.tzinfo)) for part in parts}) > 1:
            raise InputError(f"{path}: the files differ in their currency, or in giving a zone.")
        self.currency = parts[0].currency
        is_own = keeps_own_clock and not data.zone
        self._clock = parts[0].clock if is_own else data
        rows = pd.concat(part.rows for part in parts)
        rows["start"] += 0 if is_own else shift_onto(data, parts[0].clock, path)
        kept, clashes = each_once(rows["start"].to_numpy(), rows["price"].to_numpy())
        for first, second in clashes:
            cause = f"line {rows['line'].iloc[first]} has another price for this time."
            mend = "Keep one; or if the clocks went back here, set [data] timezone (--timezone)."
            raise InputError(f"{_place(rows, second)}: {cause} {mend}")
        rows = rows.iloc[kept]
        if len(rows) == 1 and not rows["seconds"].any():
            raise InputError(f"{path}: all prices are for one time. Give a number in its place.")
        rows = rows.assign(end=_ends_of(rows["start"].to_numpy(), rows["seconds"].to_numpy()))
        known = np.flatnonzero(rows["price"].notna())  # The last may not be published yet.
        self._rows = rows.iloc[known[0] : known[-1] + 1]
        self._starts: Integers = self._rows["start"].to_numpy()
        self._ends: Integers = self._rows["end"].to_numpy()
        self._prices: Floats = self._rows["price"].to_numpy()

    def table(self, seconds: int | None) -> Iterator[str]:
        """Yields the lines of a plain table, by default in the shortest step. A gap is empty."""
        edges = np.append(self._starts, self._ends)
        seconds = seconds or int(np.gcd.reduce(edges - edges[0]))
        steps = range(edges[0], edges[-1] - seconds + 1, seconds)
        if len(steps) > _MOST_ROWS:
            raise InputError("That would be too many rows. Give a longer --step-minutes.")
        means = step_means(self._starts, self._ends - self._starts, self._prices, steps)
        yield f"time,{PRICE}\n"
        for start, price in zip(steps, means, strict=True):
            cell = "" if math.isnan(price) else f"{round(price, 9) + 0.0:.10g}"
            yield f"{self._clock.label(start)},{cell}\n"

    def periods(self) -> list[tuple[int, int, float]]:
        """Returns the start, the end and the price of each row that has one."""
        rows = zip(self._starts.tolist(), self._ends.tolist(), self._prices.tolist(), strict=True)
        return [row for row in rows if not math.isnan(row[2])]

    def means(self, timeline: Timeline, earlier: int) -> Floats:
        """Returns the mean price in each step, from so many steps before the run on.

        Before the run a price that is lacking is taken to be the run's first.
        """
        self._require(timeline)
        edges = timeline.start + timeline.seconds * np.arange(-earlier, timeline.count + 1)
        index = (np.searchsorted(self._starts, edges, side="right") - 1).clip(min=0)
        prices = np.where(np.isnan(self._prices), self._prices[index[earlier]], self._prices)
        sums = np.append(0.0, np.cumsum(prices[:-1] * np.diff(self._starts)))
        gained = np.diff(sums[index] + prices[index] * (edges - self._starts[index]))
        is_within_one = edges[1:] <= np.append(self._starts[1:], np.inf)[index[:-1]]
        means: Floats = np.where(is_within_one, prices[index[:-1]], gained / timeline.seconds)
        return means

    def _require(self, timeline: Timeline) -> None:
        first = timeline.start
        end = timeline.instant(timeline.count)
        label = self._clock.label

        def error(at: int, cause: str, known_until: int = first) -> DataEndsError:
            steps = int(timeline.steps_to(known_until))
            return DataEndsError(f"{_place(self._rows, at)}: {cause}", steps)

        if self._starts[0] > first:
            cause = f"the prices begin at {label(self._starts[0])}, but the run at {label(first)}."
            raise error(0, f"{cause} Add earlier ones, or start later.")
        if (last := self._ends[-1]) < end:
            cause = f"the prices end at {label(last)}, but steps + horizon reach {label(end)}."
            raise error(-1, f"{cause} Add later ones, or take fewer steps.", last)
        following = np.append(self._starts[1:], last)
        for at in np.flatnonzero((self._starts < end) & (following > first)).tolist():
            if math.isnan(self._prices[at]):
                raise error(at, f"{PRICE} is empty. Fill it in.", self._starts[at])
            if abs(self._prices[at]) > LARGEST_PRICE:
                raise error(at, f"no kWh costs {self._prices[at]:g}. Mend that price.")
            if self._ends[at] < min(following[at], end):
                cause = f"the prices from {label(self._ends[at])} up to this one are missing."
                mend = "Add them; or if the clocks went forward here, set [data] timezone."
                raise error(at + 1, f"{cause} {mend}", self._ends[at])


def _place(rows: pd.DataFrame, at: int) -> str:
    return f"{rows['file'].iloc[at]}, line {rows['line'].iloc[at]}"


def _ends_of(starts: Integers, stated: Integers) -> Integers:
    """Returns when each price ends: after the `stated` seconds, if any, or with the next."""
    until_next = np.append(np.diff(starts), stated[-1])
    unstated = 0 if stated.all() else lengths(starts)
    return starts + np.where(stated > 0, np.minimum(stated, until_next), unstated)
