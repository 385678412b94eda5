"""When each car in a list of sessions came, and when it left."""

import re
from contextlib import suppress

import numpy as np

from gridmodel.arrays import Flags, Floats, Integers
from tieline.inputs.listings.durations import durations
from tieline.inputs.listings.listing import Listing
from tieline.inputs.tables.clock import NEVER, LocalClock
from tieline.inputs.tables.columns import When
from tieline.inputs.tables.numbers import MISSING
from tieline.inputs.tables.options import DateOrder
from tieline.inputs.tables.stamps import DAY, is_count, is_stamp, parse_stamps
from tieline.inputs.tables.times import Times
from user_input.errors import InputError

_ORDERS: tuple[DateOrder, ...] = "day-first", "month-first"
_BEGINNING = frozenset(("arrives", "starts"))
_ENDING = frozenset(("leaves", "ends"))
_OF_THE_PLUG = frozenset(("arrives", "leaves"))


class Stays:
    """The columns that tell of the stays. A list without departures may give durations."""

    def __init__(self, listing: Listing, start: str | None, end: str | None) -> None:
        """Finds the columns, unless the user has named the `start` or the `end`."""
        self._listing = listing
        arrival = self._named(start) or self._moment(is_end=False)
        self._departure = self._named(end) or self._moment(is_end=True)
        is_lacking = not arrival or not (self._departure or self._duration_columns())
        if is_lacking and not (start or end) and (pair := self._told_by_their_values()):
            arrival, self._departure = pair
        if arrival is None:
            raise self._lacks("plug_in")
        self.arrival = arrival
        if self._departure:
            self._last_column = self._departure.written[-1]
        elif columns := self._duration_columns():
            self._last_column = columns[0]
            lasts = f"each stay lasts for its {listing.titles[columns[0]]!r}"
            listing.notes.append(f"{listing.name} gives no departures, so {lasts}.")
        else:
            raise self._lacks("plug_out")

    def have_ended(self) -> Flags:
        cells = self._listing.cells(self._last_column)
        is_filled = np.array([cell.lower() not in MISSING for cell in cells])
        return is_filled & self._are_times(self._departure) if self._departure else is_filled

    def instants(self) -> tuple[Integers, Integers, LocalClock]:
        """Returns when each of the listing's cars was plugged in and out, and on which clock.

        Rows that are no stay are left out of the listing.
        """
        listing = self._listing
        listing.leave_out(~self._are_times(self.arrival), "plug_in is no time")
        if not self._departure:
            is_unknown = np.isnan(durations(listing, self._last_column))
            listing.leave_out(is_unknown, "the stay's length is no duration like 11:30:00")
        elif not listing.date_order:
            self._settle_date_order(self._departure.date)
        arrived = listing.times(self.arrival, "start")
        plug_in = arrived.first[:, 0]
        if self._departure:
            plug_out = self._departures(self._departure, arrived)
        else:
            plug_out = plug_in + np.rint(durations(listing, self._last_column)).astype(np.int64)
        is_real = (plug_in != NEVER) & (plug_out != NEVER)
        is_stay = is_real & (plug_out > plug_in)
        listing.leave_out(~is_real, f"the clock in {arrived.clock} skipped this time")
        listing.leave_out(~is_stay[is_real], "plug_out is not after plug_in")
        return plug_in[is_stay], plug_out[is_stay], arrived.clock

    def charging_seconds(self) -> Floats:
        """Returns for how long each car drew power, or NaN where the list does not tell."""
        listing = self._listing
        seconds = np.full(len(listing.body), np.nan)
        for column in self._duration_columns():
            with suppress(InputError):  # The stays themselves do not need this column.
                seconds = np.fmin(seconds, durations(listing, column))
        return seconds

    def _are_times(self, when: When) -> Flags:
        """Finds the rows that have a date here. A program may write 1970 for one it never set."""
        return np.array([is_stamp(c) or is_count(c) for c in self._listing.cells(when.date)], bool)

    def _duration_columns(self) -> list[int]:
        """Returns the columns that say how long a stay lasted, and then how long it charged."""
        listing = self._listing
        columns = *listing.tagged("lasts"), *listing.tagged("charges_for")
        return [n for n in columns if "other" not in listing.words[n]]

    def _moment(self, is_end: bool) -> When | None:
        """Finds the columns of a stay's start or end.

        Those of the plug come first, and those of the charging last.
        """
        listing = self._listing

        def fits(words: frozenset[str]) -> bool:
            if words & {"other", "lasts", "charges_for"} or not words & (_BEGINNING | _ENDING):
                return False
            return bool(words & _ENDING) == is_end  # So "Connection end" is no arrival.

        def rank(column: int) -> tuple[bool, bool]:
            words = listing.words[column]
            return not words & _OF_THE_PLUG, "charging" in words

        def among(columns: list[int]) -> int | None:
            return min((n for n in columns if fits(listing.words[n])), key=rank, default=None)

        date = among(listing.dates)
        clock = among(listing.clocks)
        days = [n for n in listing.dates if listing.has_only_dates(n)]
        if date is None and clock is not None and len(days) == 1:
            date = days[0]
        return None if date is None else When(date, clock if date in days else None)

    def _named(self, name: str | None) -> When | None:
        if name is None:
            return None
        date = self._listing.named(name)
        has_clock = self._listing.has_only_dates(date) and date + 1 in self._listing.clocks
        return When(date, date + 1 if has_clock else None)

    def _told_by_their_values(self) -> tuple[When, When] | None:
        """Returns the only two columns of times, if one is earlier in nearly all rows."""
        listing = self._listing
        dates = [n for n in listing.dates if "other" not in listing.words[n]]
        if len(dates) != 2 or any(map(listing.has_only_dates, dates)):
            return None
        rows = [row for row in listing.sheet.head if len(row) > max(dates)]
        cells = [row[n] for row in rows if all(is_stamp(row[n]) for n in dates) for n in dates]
        wall = parse_stamps(
            cells, listing.date_order, lambda *_: self._lacks("plug_in"), [], "day-first"
        ).wall
        is_ordered = wall[::2] < wall[1::2]
        if not cells or 0.1 < is_ordered.mean() < 0.9:
            return None
        first, second = dates if is_ordered.mean() > 0.5 else dates[::-1]
        listing.notes.append(
            f"{listing.name}: a stay was taken to last from {listing.titles[first]!r} to "
            f"{listing.titles[second]!r}. `start_column` and `end_column` name others."
        )
        return When(first), When(second)

    def _lacks(self, name: str) -> InputError:
        key = "start" if name == "plug_in" else "end"
        cause = f"the header lacks {name}. Name it with `{key}_column` (--{key}-column)."
        return self._listing.header.error(cause)

    def _settle_date_order(self, departure: int) -> None:
        """Decides whether the day comes first by both columns, as only one of them may show it."""
        listing = self._listing
        cells = [*listing.cells(self.arrival.date), *listing.cells(departure)]
        fitting = [order for order in _ORDERS if all(is_stamp(cell, [order]) for cell in cells)]
        if len(fitting) == 1 and re.search(r"\d[./-]\d\d?[./-]\d{4}", cells[0]):
            listing.date_order = fitting[0]

    def _departures(self, departure: When, arrived: Times) -> Integers:
        left = self._listing.times(departure, "start")
        clock = left.clock
        if bool(arrived.clock.tzinfo) != bool(clock.tzinfo):
            cause = "only some times give their zone. Set --timezone."
            raise InputError(f"{self._listing.name}: {cause}")
        plug_in = arrived.first[:, 0]
        # A stay may end in the second of the two hours that the clock shows alike.
        plug_out = np.where(left.first[:, 0] > plug_in, left.first[:, 0], left.last[:, 0])
        if departure.date == self.arrival.date:  # Then an earlier time of day is the next day's.
            is_next = (plug_out < plug_in) & (plug_out != NEVER)
            plug_out[is_next] = clock.instants(clock.wall(plug_out[is_next]) + DAY)[0]
        return plug_out
