"""Files of prices, each of which holds until the end that its row gives, or the next."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from gridmodel.arrays import Floats, Integers
from tieline.inputs.listings.listing import Listing, sheets_of, shift_onto
from tieline.inputs.listings.price_columns import PRICE, PriceOptions
from tieline.inputs.listings.price_rows import lengths, read_part
from tieline.inputs.tables.clock import LocalClock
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
        starts = np.concatenate(
            [p.starts + (0 if is_own else shift_onto(data, p.clock, path)) for p in parts]
        )
        prices = np.concatenate([part.prices for part in parts])
        self._places = [place for part in parts for place in part.places]
        rows = np.lexsort((np.isnan(prices), starts))
        self._starts, self._prices, self._rows = self._once(starts[rows], prices[rows], rows)
        stated = np.concatenate([part.seconds for part in parts])[self._rows]
        if len(stated) == 1 and not stated[0]:
            raise self._error(rows[-1], "all prices are for one time. Give a number in its place.")
        self._ends = self._starts + _held_for(self._starts, stated)
        known = np.flatnonzero(~np.isnan(self._prices))  # The last may not be published yet.
        kept = slice(known[0], known[-1] + 1)
        self._starts, self._ends = self._starts[kept], self._ends[kept]
        self._prices, self._rows = self._prices[kept], self._rows[kept]

    def table(self, seconds: int | None) -> Iterator[str]:
        """Yields the lines of a plain table, by default in the shortest step. A gap is empty."""
        seconds = seconds or int(
            np.gcd.reduce(np.append(self._ends, self._starts) - self._starts[0])
        )
        steps = range(self._starts[0], self._ends[-1] - seconds + 1, seconds)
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

    def _once(
        self, starts: Integers, prices: Floats, rows: Integers
    ) -> tuple[Integers, Floats, Integers]:
        is_repeat = np.append(False, np.diff(starts) == 0)
        differs = ~np.isnan(prices) & (prices != np.roll(prices, 1))
        for at in np.flatnonzero(is_repeat & differs):
            raise self._error(
                rows[at],
                f"line {self._places[rows[at - 1]][1]} has another price for this time. Keep one; "
                "or if the clocks went back here, set [data] timezone (--timezone).",
            )
        return starts[~is_repeat], prices[~is_repeat], rows[~is_repeat]

    def _error(self, row: int, cause: str) -> InputError:
        name, line = self._places[row]
        return InputError(f"{name}, line {line}: {cause}")

    def _require(self, timeline: Timeline) -> None:
        first = timeline.start
        end = timeline.instant(timeline.count)
        label = self._clock.label

        def error(row: int, cause: str, known_until: int = first) -> DataEndsError:
            steps = int(timeline.steps_to(known_until))
            return DataEndsError(str(self._error(row, cause)), steps)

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
                self._ends[-1],
            )
        following = np.append(self._starts[1:], self._ends[-1])
        for at in np.flatnonzero((self._starts < end) & (following > first)):
            if math.isnan(self._prices[at]):
                raise error(self._rows[at], f"{PRICE} is empty. Fill it in.", self._starts[at])
            if abs(self._prices[at]) > LARGEST_PRICE:
                raise error(self._rows[at], f"no kWh costs {self._prices[at]:g}. Mend that price.")
            if self._ends[at] < min(following[at], end):
                raise error(
                    self._rows[at + 1],
                    f"the prices from {label(self._ends[at])} up to this one are missing. Add "
                    "them; or if the clocks went forward here, set [data] timezone.",
                    self._ends[at],
                )


def _held_for(starts: Integers, stated: Integers) -> Integers:
    """Returns how long each price holds: as `stated` where that is above 0, up to the next."""
    until_next = np.append(np.diff(starts), stated[-1])
    return np.where(
        stated > 0, np.minimum(stated, until_next), 0 if stated.all() else lengths(starts)
    )
