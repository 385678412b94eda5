"""A table with a row for each price or session, whose columns are found by their words."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from itertools import islice, takewhile
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from gridmodel.arrays import Flags, Floats
from node_io.files import csv_text
from tieline.inputs.listings.documents import as_table
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.columns import Columns, When, column_named, time_columns
from tieline.inputs.tables.header import Header, find_header, lacks_header, numbered_header
from tieline.inputs.tables.meaning import words_of
from tieline.inputs.tables.numbers import is_number
from tieline.inputs.tables.options import Data, DatedFormat, Format
from tieline.inputs.tables.rows import dated_rows
from tieline.inputs.tables.sheet import Sheet, texts
from tieline.inputs.tables.sources import Source
from tieline.inputs.tables.stamps import is_bare_date, is_stamp
from tieline.inputs.tables.times import Times, read_times, states_offset
from user_input.errors import InputError
from user_input.names import some

_ZONES = {
    r"ces?t|mes?z": "Europe/Berlin",
    r"ees?t": "Europe/Helsinki",
    r"wes?t": "Europe/Lisbon",
    r"bst": "Europe/London",
    r"(hour|time) ?dk": "Europe/Copenhagen",
    r"aest": "Etc/GMT-10",
}
_TITLE_IN_CET = re.compile(r"(?i)elspot prices")  # Nord Pool's archive, for Finland too.


def sheets_of(sources: Iterable[Source], form: Format, times: int, notes: list[str]) -> list[Sheet]:
    """Returns a table for each file. `as_table` explains `times`."""
    sheets = (Sheet(as_table(source, form, times, notes), form, notes) for source in sources)
    return [_upright(sheet) for sheet in sheets]


def _upright(sheet: Sheet) -> Sheet:
    """Turns a table of one day, whose intervals run across and whose title has the date."""
    for number, row in enumerate(sheet.head[:10]):
        slots = list(filter(None, row[1:]))
        title = [cell for above in sheet.head[:number] for cell in above]
        days = [cell for cell in title if is_stamp(cell) and ":" not in cell]
        is_counted = len(slots) > 22 and slots == [str(n + 1) for n in range(len(slots))]
        if is_counted and len(days) == 1 and not any(map(is_stamp, sheet.head[-1])):
            series = [each for each in sheet.head[number + 1 :] if len(each) > len(slots)]
            columns = [["date", *days * len(slots)], ["interval", *slots], *filter(any, series)]
            text = csv_text(zip(*columns, strict=False))
            return Sheet(Source(f"{sheet.name} (turned)", text.encode()), Format(), [])
    return sheet


class Listing:
    """A file of prices or sessions, read as a table.

    `table` names the part of the vocabulary to use, and `words` has what it makes of each header.
    """

    def __init__(
        self, sheet: Sheet, form: DatedFormat, zone: str | None, table: str, notes: list[str]
    ) -> None:
        self.sheet = sheet
        self.name = sheet.name
        self.date_order = form.date_order
        self.zone = zone
        self.notes = notes
        needs_no_names = table == "prices" and lacks_header(sheet)
        self.header = numbered_header(sheet) if needs_no_names else find_header(sheet, Data())
        self.titles = _titles(self.header)
        self.words = [words_of(title, table) for title in self.titles]
        self.dates, self.clocks = time_columns(self.header)
        self.untimed = [n for n in range(len(self.titles)) if n not in self.dates + self.clocks]
        self.body = pd.DataFrame()

    def named(self, name: str) -> int:
        return column_named(self.header, name)

    def tagged(self, tag: str) -> list[int]:
        return [n for n, words in enumerate(self.words) if tag in words]

    def zone_of(self, column: int | None) -> str | None:
        """Returns the time zone that a column's header names."""
        if column is None:
            return None
        return _zone_named("AEST" if self.is_australias_market(column) else self.titles[column])

    def is_australias_market(self, column: int) -> bool:
        """Whether times end intervals, at UTC+10. Britain's market has bare dates of that name."""
        is_named = re.fullmatch(r"(?i)settlement.?date", self.titles[column])
        return bool(is_named) and not self.has_only_dates(column)

    def has_only_dates(self, column: int) -> bool:
        return all(map(is_bare_date, self.header.samples[column]))

    def read_rows(self, time: int, values: list[int], skips: bool = False) -> None:
        """Reads the rows that have a time, without the remarks and totals that people add."""
        columns = Columns(When(time), None, False, [], [*range(len(self.titles))], values)
        self.body = dated_rows(self.header, columns, self.notes, skips)[0].copy()

    def leave_out(self, is_odd: Flags, cause: str) -> None:
        """Leaves some rows out, and counts them. If most are odd, the table is misunderstood."""
        lines = [str(row + 1) for row in self.body.index[is_odd]]
        if 2 * len(lines) > len(self.body):
            raise self.error(int(is_odd.argmax()), f"{cause}. Mend it.")
        if lines:
            self.notes.append(
                f"{self.name}: left out {len(lines):,}, as {cause}: line {some(lines)}."
            )
        self.body = self.body[~is_odd]

    def cells(self, column: int) -> np.ndarray:
        codes, distinct = texts(self.body[column])
        return np.array(distinct, dtype=object)[codes]

    def numbers(self, column: int, unit: str = "", skips: bool = False) -> Floats:
        """Reads a column, whose cells may repeat the pattern `unit`. `skips` makes words NaN."""
        cells = pd.Series(self.cells(column), self.body.index)
        cells = cells.str.replace(rf"(?i)\s*(?:{unit})\s*", "", regex=True) if unit else cells
        cells = cells.str.replace(r"(?i)^n/e$", "", regex=True)  # ENTSO-E's "not expected".
        cells = cells.where(cells.map(is_number), "") if skips else cells
        return self.sheet.numbers(cells.astype(object), self.header.cells[column])

    def times(self, when: When, label: Literal["start", "end"] | None) -> Times:
        """Reads a column of times, on the clock that the file names, or else the user's."""
        named = self.zone_of(when.date) or self.zone_of(when.clock)
        zone = named or self._zone_elsewhere(when.date) or self.zone
        options = Data(date_order=self.date_order, timezone=zone, label=label)
        header = replace(self.header, cells=self.titles)
        return read_times(header, when, self.body, options, self.notes)

    def error(self, index: int, cause: str) -> InputError:
        return self.sheet.error(int(self.body.index[index]), cause)

    def _zone_elsewhere(self, date: int) -> str | None:
        """Returns the zone that a column of zones names, or the file's title."""
        if self.zone and states_offset(self.titles[date], self.cells(date)[0]):
            return None
        if _TITLE_IN_CET.search(" ".join(self.header.title)):
            return "Europe/Berlin"
        cells = {cell for n in self.tagged("timezone") for cell in self.cells(n) if cell}
        known = {zone.lower(): zone for zone in available_timezones()} if cells else {}
        zones = {_zone_named(cell) or known.get(cell.lower()) for cell in cells}
        if len(zones) == 1 and None not in zones:
            return zones.pop()
        if self.zone and cells - _abbreviations(self.zone):
            self.notes.append(
                f"{self.name} has times in {some(sorted(cells))}, but all were read on the clock "
                f"of {self.zone}. If that is wrong, convert it with its own --timezone."
            )
        return None


def _titles(header: Header) -> list[str]:
    """Returns each column's whole title. The rows above tell like headers apart."""
    rows = [header.cells, header.units]
    filled = list(filter(None, header.cells))
    if len(set(filled)) < len(filled) or not header.cells[0]:
        above = takewhile(lambda row: any(row[1:]), reversed(header.sheet.head[: header.row]))
        for row in islice(above, 2):
            cells = (row + [""] * len(header.cells))[: len(header.cells)]
            for n in range(2, len(cells)):  # A merged cell is saved with empty ones to its right.
                cells[n] = cells[n] or cells[n - 1]
            rows.insert(0, cells)
    return [" ".join(filter(None, cells)) for cells in zip(*rows, strict=True)]


def _zone_named(text: str) -> str | None:
    named = (zone for words, zone in _ZONES.items() if re.search(rf"\b({words})\b", text.lower()))
    return next(named, None)


def _abbreviations(zone: str) -> set[str | None]:
    """Returns what a zone's times are called in winter and in summer, like PST and PDT."""
    return {datetime(2024, month, 1, tzinfo=ZoneInfo(zone)).tzname() for month in (1, 7)}


def shift_onto(data: LocalClock, own: LocalClock, name: str) -> int:
    """Returns what to add to a file's instants, so that they count as the meter data's do."""
    if own.tzinfo and not data.tzinfo:
        raise InputError(
            f"{name} gives its time zone and the meter data does not, so their times cannot be "
            'matched. Set [data] timezone, like "Europe/Berlin".'
        )
    if own.tzinfo:
        return 0
    data.require_local(f"{name} has local times")
    return -(data.offset or 0)
