"""When each car in a list of sessions came, and when it left."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Flags, Integers
from gridmodel.errors import InputError
from tieline.inputs.listings.listing import Listing
from tieline.inputs.meters.clock import NEVER, Clock
from tieline.inputs.meters.columns import WithinDay
from tieline.inputs.meters.numbers import MISSING, is_number
from tieline.inputs.meters.options import DateOrder
from tieline.inputs.meters.sheet import plain
from tieline.inputs.meters.stamps import DAY, parse_stamps
from tieline.inputs.meters.times import Times

_ORDERS: tuple[DateOrder, ...] = "day-first", "month-first"
_SECONDS_IN = {r"s|secs?|seconds|sekunden": 1, r"mins?|minutes|minuten": 60, r"h|hours|std": 3600}
_HOURS = r"\b(hh?|hours|std)\b"
_MINUTES_AND_SECONDS = r"\b(mm?|min) (ss?|sec|sek)\b"
# Durations like 11:30:00, and like 1d 11h 30m. In German, a day is T.
_WITH_COLONS = re.compile(r"(?P<h>\d{1,6}):(?P<m>\d\d)(?::(?P<s>\d\d))?")
_WITH_UNITS = re.compile(
    r"(?i)((?P<d>\d{1,6})\s?[dt])?\s?((?P<h>\d{1,6})\s?h)?\s?"
    r"((?P<m>\d{1,6})\s?m(in)?)?\s?((?P<s>\d{1,6})\s?s)?"
)
_SECONDS_OF_PART = {"d": DAY, "h": 3600, "m": 60, "s": 1}


class Moment(NamedTuple):
    """The column of a date, and that of its time of day if it stands apart."""

    date: int
    clock: int | None


class Stays:
    """The columns that tell of the stays. A list without departures may give durations."""

    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        arrival = self._moment("arrives", "starts")
        self._departure = self._moment("leaves", "ends")
        if arrival is None:
            raise self._lacks("plug_in")
        self.arrival = arrival
        if self._departure:
            date, clock = self._departure
            self._last_column = date if clock is None else clock
        else:
            self._last_column = self._duration_column()

    def have_ended(self) -> Flags:
        cells = self._listing.cells(self._last_column)
        return np.array([cell.lower() not in MISSING for cell in cells])

    def instants(self) -> tuple[Integers, Integers, Clock]:
        """Returns when each of the listing's cars was plugged in and out, and on which clock."""
        listing = self._listing
        if self._departure and not listing.options.date_order:
            self._settle_date_order(self._departure.date)
        arrived = self._times(self.arrival)
        plug_in = arrived.first[:, 0]
        if self._departure:
            plug_out = self._departures(self._departure, arrived)
        else:
            plug_out = plug_in + self._durations()
        for index in np.flatnonzero((plug_in == NEVER) | (plug_out == NEVER)).tolist():
            raise listing.error(index, f"the clock in {arrived.clock} skipped this time.")
        for index in np.flatnonzero(plug_out <= plug_in).tolist():
            raise listing.error(index, "plug_out is not after plug_in. Mend one of them.")
        return plug_in, plug_out, arrived.clock

    def _moment(self, *tags: str) -> Moment | None:
        """Finds the columns that have one of the tags, of which the first is preferred."""
        listing = self._listing

        def among(columns: list[int]) -> int | None:
            usable = [n for n in columns if not listing.words[n] & {"other", "lasts"}]
            return next((n for tag in tags for n in usable if tag in listing.words[n]), None)

        date = among(listing.dates)
        clock = among(listing.clocks)
        days = [n for n in listing.dates if listing.has_only_dates(n)]
        if date is None and clock is not None and len(days) == 1:
            date = days[0]
        return None if date is None else Moment(date, clock if date in days else None)

    def _lacks(self, name: str) -> InputError:
        listing = self._listing
        return listing.sheet.error(listing.header.row, f"the header lacks {name}, with its times.")

    def _times(self, moment: Moment) -> Times:
        return self._listing.times(moment.date, WithinDay(moment.clock), "start")

    def _settle_date_order(self, departure: int) -> None:
        """Decides whether the day comes first by both columns, as only one of them may show it."""
        listing = self._listing
        cells = [*listing.cells(self.arrival.date), *listing.cells(departure)]
        fitting = []
        for order in _ORDERS:
            with suppress(InputError):
                parse_stamps(cells, order, lambda *_: InputError(), [])
                fitting.append(order)
        if len(fitting) == 1 and re.search(r"\d[./-]\d\d?[./-]\d{4}", cells[0]):
            listing.options = listing.options.model_copy(update={"date_order": fitting[0]})

    def _departures(self, departure: Moment, arrived: Times) -> Integers:
        left = self._times(departure)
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

    def _duration_column(self) -> int:
        listing = self._listing
        durations = listing.tagged("lasts") or [
            n for n in listing.tagged("lesser") if "energy" not in listing.words[n]
        ]
        if not durations:
            raise self._lacks("plug_out")
        listing.notes.append(
            f"{listing.name} gives no departures, so each stay lasts for its "
            f"{listing.titles[durations[0]]!r}."
        )
        return durations[0]

    def _durations(self) -> Integers:
        listing = self._listing
        title = listing.titles[self._last_column]
        cells = listing.cells(self._last_column)
        if all(map(is_number, cells)):
            for words, seconds in _SECONDS_IN.items():
                if re.search(rf"\b({words})\b", plain(title)):
                    return np.rint(listing.numbers(self._last_column) * seconds).astype(np.int64)
            cause = f"{title!r} has no unit. Add (s), (min) or (h) to it."
            raise listing.sheet.error(listing.header.row, cause)
        return self._written_durations(title, cells.tolist())

    def _written_durations(self, title: str, cells: list[str]) -> Integers:
        listing = self._listing
        durations = np.zeros(len(cells), dtype=np.int64)
        for index, cell in enumerate(cells):
            if not (found := _WITH_COLONS.fullmatch(cell) or _WITH_UNITS.fullmatch(cell)):
                raise listing.error(index, f"{cell!r} is no duration. Write it like 11:30:00.")
            for part, count in found.groupdict("0").items():
                durations[index] += int(count) * _SECONDS_OF_PART[part]
        has_two_parts = all(cell.count(":") == 1 for cell in cells)
        if not has_two_parts or re.search(_HOURS, plain(title)):
            return durations
        if re.search(_MINUTES_AND_SECONDS, plain(title)):
            return durations // 60
        if np.median(durations) > DAY:
            cause = f"{title!r} may begin with hours or minutes. Add (hh:mm) or (mm:ss) to it."
            raise listing.sheet.error(listing.header.row, cause)
        return durations
