"""Finds an ordinary table's header among the titles above it and the readings below."""

import re
from dataclasses import dataclass
from itertools import islice, takewhile, zip_longest

from tieline.inputs.tables.channel import as_unit
from tieline.inputs.tables.meaning import meaning, words_of
from tieline.inputs.tables.numbers import MISSING, is_number
from tieline.inputs.tables.options import Data, key
from tieline.inputs.tables.sheet import Sheet, plain
from tieline.inputs.tables.stamps import is_stamp, range_start
from user_input.errors import InputError

_OTHER_UNIT = re.compile(r"(?i)[-–%€£$]|\[.{1,6}]|\(?\S{1,4}/[km]wh\)?|s|km|eur")


@dataclass(frozen=True)
class Header:
    """The row that names a table's columns, and what stands around it.

    `units` is the row below the `cells` that gives them, if there is one. `samples` has the first
    filled cells of each column, and `title` those above the header.
    """

    sheet: Sheet
    row: int
    first_row: int
    cells: list[str]
    units: list[str]
    samples: list[list[str]]
    title: list[str]

    def error(self, cause: str) -> InputError:
        return self.sheet.error(self.row, cause)


def find_header(sheet: Sheet, options: Data) -> Header:
    at = _header_row(sheet, options)
    width = max(map(len, sheet.head[at:]))
    cells, *rows = (row + [""] * (width - len(row)) for row in sheet.head[at:])
    below = list(takewhile(_continues_header, rows))
    units = next(filter(_is_unit_row, below), [""] * width)
    rows = rows[len(below) :]
    if not (samples := _samples(rows)):
        raise sheet.error(at, "no readings follow the header.")
    title = [cell for row in sheet.head[:at] for cell in row if cell]
    return Header(sheet, at, at + 1 + len(below), cells, units, samples, title)


def lacks_header(sheet: Sheet) -> bool:
    """Whether a table begins with its readings, and no row of words stands among them."""
    return all(_is_data(row) for row in sheet.head if any(row)) and len(sheet.head) > 1


def numbered_header(sheet: Sheet) -> Header:
    """Returns a header for a table that lacks one. It names the columns by their places."""
    samples = _samples(sheet.head)
    cells = [f"column {n + 1}" for n in range(len(samples))]
    return Header(sheet, 0, 0, cells, [""] * len(cells), samples, [])


def _samples(rows: list[list[str]]) -> list[list[str]]:
    data = [row for row in rows if _is_data(row)] or rows
    columns = zip_longest(*data, fillvalue="")
    return [[cell for cell in column if cell.lower() not in MISSING][:40] for column in columns]


def no_dates(sheet: Sheet) -> InputError:
    if lacks_header(sheet):
        return InputError(f"{sheet.name} has no header. Add a first row that names the columns.")
    return InputError(
        f"{sheet.name} has no dates: found no header row with a column of whole dates under it. "
        "A table needs a header, a time and a value. "
        f"In meter data, {key('time_column')} names the time's column."
    )


def _header_row(sheet: Sheet, options: Data) -> int:
    """Finds the header: the last row of words before the first with a time and a number."""
    header = None
    for number, row in enumerate(sheet.head):
        if options.time_column and plain(options.time_column) in map(plain, row):
            return number
        is_wide_enough = header is not None and len(row) >= sum(map(bool, sheet.head[header])) / 2
        if header is not None and is_wide_enough and _is_data(row) and not _is_about(sheet, number):
            return header
        dated = any(is_stamp(cell) and not cell.isdigit() for cell in row[:8])
        has_words = sum(map(bool, row)) + (bool(row) and not row[0]) > 1 and any(row)
        if has_words and not dated and not (header == number - 1 and _is_unit_row(row)):
            header = header if header is not None and _continues_header(row) else number
    for number, row in enumerate(sheet.head[:50]):  # Times may be plain counts.
        names_a_time = any(meaning(cell).tags & {"time", "utc"} for cell in row)
        names_a_time |= any("arrives" in words_of(cell, "cars") for cell in row)
        if sum(map(bool, row)) > 1 and names_a_time:
            return number
    if header is not None and any(range_start(row[0]) != row[0] for row in sheet.head if row):
        return header  # No cell is a bare number, but a range of times is sign enough.
    raise no_dates(sheet)


def _is_about(sheet: Sheet, number: int) -> bool:
    """Whether this row only tells of the file: it stands alone, and a header of times follows."""
    later = [row for row in sheet.head[number + 1 : number + 8] if any(row)][:2]
    if len(later) < 2 or _is_data(later[0]) or later[0] in sheet.head[:number]:
        return False
    is_header = not any(map(is_number, later[0])) and sum(map(bool, later[0])) > 1
    return is_header and any("time" in meaning(cell).tags for cell in later[0])


def _is_data(row: list[str]) -> bool:
    stamps = [cell for cell in islice(filter(None, row), 12) if is_stamp(cell)]
    are_numbers = len(row) > 2 and all(map(str.isdigit, [*row[1:], *stamps]))
    if not stamps or (are_numbers and not is_stamp(row[0])):
        return False  # The second case is a header of meter numbers that look like dates.
    return any(is_number(cell) for cell in row if cell not in stamps)


def _continues_header(row: list[str]) -> bool:
    """Whether a row belongs to the header above: units, or one word said of every column."""
    words = {cell for cell in row[1:] if cell}
    is_one_word = len(row) > 3 and not row[0] and len(words) == 1 and row[1] == row[2]
    return _is_unit_row(row) or (is_one_word and not is_number(row[1]))


def _is_unit_row(row: list[str]) -> bool:
    cells = [cell for cell in row[1:] if cell]
    are_units = all(as_unit(cell) or _OTHER_UNIT.fullmatch(cell) for cell in cells)
    return bool(cells) and are_units and not is_stamp(row[0]) and "time" not in meaning(row[0]).tags
