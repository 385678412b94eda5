"""Which rows of a table hold readings, and whose they are."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gridmodel.arrays import Integers
from tieline.inputs.tables.columns import Columns
from tieline.inputs.tables.header import Header
from tieline.inputs.tables.meaning import meaning, words_of
from tieline.inputs.tables.numbers import is_number
from tieline.inputs.tables.options import Data
from tieline.inputs.tables.sheet import Sheet, plain, texts
from tieline.inputs.tables.stamps import DAY, parse_stamps
from user_input.errors import InputError
from user_input.names import name_key, natural_order

SECOND_TABLE = "a second table begins here. Save each in a file of its own, or keep one."


def dated_rows(
    header: Header, columns: Columns, notes: list[str], skips: bool = False
) -> tuple[pd.DataFrame, int | None]:
    """Returns the rows with readings, and the row where the header comes again.

    Empty rows, totals and remarks are left out. With `skips`, so is any row that has no time.
    """
    sheet = header.sheet
    labels = {*columns.when.written, columns.id, *columns.units, *columns.words}
    body = sheet.body(header.first_row, [n for n in labels if n is not None])
    codes, cells = texts(body[columns.when.date])
    title = header.cells[columns.when.date].casefold()
    is_odd = [not cell[:1].isdigit() and not re.search(r"\d\W+\d{2,4}\b", cell) for cell in cells]
    doubtful = np.array(is_odd, dtype=bool)[codes]
    if doubtful.all():
        raise sheet.error(header.first_row - 1, "no readings follow the header.")
    dated = body[~doubtful] if doubtful.any() else body
    odd = body[doubtful].dropna(how="all")
    again = None
    faulty = None
    for row, content in zip(odd.index, odd.to_numpy(dtype=object), strict=True):
        filled = [text for cell in content if not pd.isna(cell) and (text := str(cell).strip())]
        stamp = cells[codes[row - header.first_row]]
        if not filled:
            continue
        if stamp.casefold() == title and (title or (len(filled) > 1 and filled[0] in header.cells)):
            again = again or row
        elif _is_remark(filled) or _is_total(sheet, dated, content, columns):
            notes.append(f"{sheet.name}: a row of totals or remarks was not used.")
        elif not any(map(is_number, filled)) and "time" in meaning(stamp).tags:
            raise sheet.error(row, SECOND_TABLE)
        elif skips:
            notes.append(f"{sheet.name}, line {row + 1} has no time, and was left out.")
        elif not faulty:
            faulty = sheet.error(row, f"{stamp!r} is not a time. Write it like 2013-05-20 17:30.")
        if faulty and again:
            raise sheet.error(again, SECOND_TABLE)
    if faulty:
        raise faulty
    _refuse_split_numbers(header, dated, columns.values)
    return dated, again


def _refuse_split_numbers(header: Header, body: pd.DataFrame, values: list[int]) -> None:
    """Refuses a row that has a cell too many, where a comma may have cut a value in two."""
    width = 1 + max(n for n, cell in enumerate(header.cells) if cell)
    longer = body[body[width].notna()]
    for column in values if len(longer) and header.sheet.delimiter == "," else ():
        halves = longer[[column, column + 1]].apply(pd.to_numeric, errors="coerce")
        if (is_split := (halves.to_numpy(float) % 1 == 0).all(axis=1)).any():
            cause = "this row has a cell too many. If a number has a comma, put it in quotes."
            raise header.sheet.error_at(longer, is_split, cause)


def _is_remark(filled: list[str]) -> bool:
    is_text = len(filled) == 1 and not filled[0][:1].isdigit()
    is_summary = "total" in meaning(filled[0]).tags or plain(filled[0]) in ("min", "max")
    is_summary |= any(words_of(cell, "closing") for cell in filled[:2])
    return is_text or is_summary or filled[0].startswith("#")


def _is_total(sheet: Sheet, dated: pd.DataFrame, content: Any, columns: Columns) -> bool:
    for column in columns.values[:20] if len(dated) > 2 else ():
        with suppress(InputError):
            stated = sheet.numbers(pd.Series([content[column]]), "")[0]
            total = np.nansum(sheet.numbers(dated[column], ""))
            if total and abs(stated - total) <= 0.005 * abs(total):
                return True
    return False


def without_long_periods(
    body: pd.DataFrame, columns: Columns, options: Data, notes: list[str]
) -> pd.DataFrame:
    """Leaves out the rows for days or months that stand among their own intervals."""
    when = columns.when
    keys = [n for n in (columns.id, when.date) if n is not None]
    if when.end is None or when.clock is not None or not body.duplicated(keys).any():
        return body

    def wall(column: int) -> Integers:
        codes, cells = texts(body[column])
        return parse_stamps(cells, options.date_order, lambda *_: InputError(), []).wall[codes]

    try:
        seconds = pd.Series(wall(when.end) - wall(when.date), body.index)
    except InputError:  # A faulty start is named later, and the ends are not needed.
        return body
    shortest = seconds.groupby([body[n] for n in keys], observed=True).transform("min")
    if not (is_long := (seconds > 0.9 * DAY) & (shortest <= 3600)).any():
        return body
    notes.append("Rows for whole days or longer were not used, as their intervals are there too.")
    return body[~is_long]


def by_owner(sheet: Sheet, body: pd.DataFrame, column: int | None) -> dict[str, Integers]:
    """Returns each id's rows. Ids are sorted, so that the order of the rows decides nothing."""
    if column is None:
        return {"": np.arange(len(body))}
    codes, cells = texts(body[column])
    if "" in cells and len(cells) == 2 and (codes[1:] == cells.index("")).all():
        codes, cells = 0 * codes, cells[:1]  # The one id stands only in the first row.
    if "" in cells:
        raise sheet.error_at(body, codes == cells.index(""), "the home's id is missing.")
    cells = [re.sub(r'^="(\w+)"$', r"\1", cell) for cell in cells]  # Kept as text for Excel.
    spelling = {name_key(cell): cell for cell in sorted(cells, reverse=True)}
    homes = sorted(spelling.values(), key=natural_order)
    place = {name_key(home): index for index, home in enumerate(homes)}
    home_of = np.array([place[name_key(cell)] for cell in cells])[codes]
    return dict(zip(homes, split_by(home_of), strict=True))


def split_by(codes: Integers) -> list[Integers]:
    """Returns the places of each code, in order."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
