"""A table with a row for each price or session, whose columns are found by their words."""

import re
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats, Integers
from gridmodel.errors import InputError
from tieline.inputs.listings.documents import as_table
from tieline.inputs.meters.channel import Findings
from tieline.inputs.meters.clock import Clock
from tieline.inputs.meters.columns import Columns, column_named, time_columns
from tieline.inputs.meters.header import find_header
from tieline.inputs.meters.meaning import words_of
from tieline.inputs.meters.options import Data, Format
from tieline.inputs.meters.rows import dated_rows
from tieline.inputs.meters.sheet import Sheet, texts
from tieline.inputs.meters.sources import Source, find_sources
from tieline.inputs.meters.times import Times, read_times

_ZONES = {
    r"ces?t|mes?z": "Europe/Berlin",
    r"ees?t": "Europe/Helsinki",
    r"wes?t": "Europe/Lisbon",
    r"bst": "Europe/London",
    r"aest|settlement ?date": "Etc/GMT-10",  # Australia's market keeps UTC+10 all year.
}


def sources_of(folder: Path, path: str, form: Format, notes: list[str]) -> list[Source]:
    return [as_table(source, form, notes) for source in find_sources(folder, path, notes)]


class Listing:
    """A file of prices or sessions, read as a table.

    `table` names the part of the vocabulary to use, and `words` has what it makes of each header.
    """

    def __init__(self, source: Source, options: Data, table: str, notes: list[str]) -> None:
        self.sheet = Sheet(source, options, notes)
        self.name = self.sheet.name
        self.header = header = find_header(self.sheet, options)
        self.titles = [
            " ".join(pair).strip() for pair in zip(header.cells, header.units, strict=True)
        ]
        self.words = [words_of(title, table) for title in self.titles]
        self.dates, self.clocks = time_columns(header)
        self.body = pd.DataFrame()
        self._options = options
        self._notes = notes

    def named(self, name: str) -> int:
        return column_named(self.sheet, self.header, name)

    def read_rows(self, time: int, values: list[int]) -> None:
        """Reads the rows that have a time, without the remarks and totals that people add."""
        columns = self._columns(time, None, values)
        self.body = dated_rows(self.sheet, self.header, columns, self._notes)[0].copy()

    def cells(self, column: int) -> np.ndarray:
        codes, distinct = texts(self.body[column])
        return np.array(distinct, dtype=object)[codes]

    def numbers(self, column: int, unit: str = "") -> Floats:
        """Reads a column. Its cells may repeat a `unit`, which is a pattern."""
        cells = self.body[column].astype(object).fillna("").astype(str).str.removeprefix("'")
        cells = cells.str.replace(rf"(?i)\s*(?:{unit})\s*", "", regex=True) if unit else cells
        cells = cells.str.replace(r"(?i)^n/e$", "", regex=True)  # ENTSO-E's "not expected".
        return self.sheet.numbers(cells.astype(object), self.header.cells[column])

    def times(self, date: int, clock: int | None, label: Literal["start", "end"] | None) -> Times:
        """Reads a column of times, on the clock that its header names, or else the user's."""
        title = self.titles[date].lower()
        named = (zone for words, zone in _ZONES.items() if re.search(rf"\b({words})\b", title))
        zone = next(named, self._options.timezone)
        options = self._options.model_copy(update={"timezone": zone, "label": label})
        columns = self._columns(date, clock, [])
        return read_times(
            self.sheet, self.header, columns, self.body, Findings(options, self._notes)
        )

    def error(self, index: int, cause: str) -> InputError:
        return self.sheet.error(int(self.body.index[index]), cause)

    def _columns(self, time: int, clock: int | None, values: list[int]) -> Columns:
        every = list(range(len(self.titles)))
        return Columns(time, clock, None, None, False, [], every, values, [])


def shift_onto(
    data: Clock, own: Clock, instants: Integers, name: str, notes: list[str]
) -> Integers:
    """Returns what to add to a file's instants, so that they count as the meter data's do."""
    if data.tzinfo:
        return np.full(len(instants), 0 if own.tzinfo else -(data.offset or 0))
    if not own.tzinfo:
        return np.zeros_like(instants)
    notes.append(
        f"{name} gives its time zone and the meter data does not, so its times are taken as its "
        "own clock shows them. Set [data] timezone."
    )
    offsets = (own.time(int(instant)).utcoffset() for instant in instants)
    return np.array([int(offset.total_seconds()) if offset else 0 for offset in offsets])
