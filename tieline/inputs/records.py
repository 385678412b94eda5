"""A table with a row for each thing and columns of fixed names, such as the batteries'."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tieline.inputs.tables.options import Format
from tieline.inputs.tables.sheet import Sheet, plain
from tieline.inputs.tables.sources import find_sources
from user_input.errors import InputError
from user_input.names import some

_HEADER_ROWS = 50


class Row(NamedTuple):
    """The cells of a row, by their columns. Its `number` counts from 0."""

    number: int
    cells: dict[str, str]


class Records:
    """Reads such a table, without the remarks, repeated headers and totals that people add.

    `key` is the setting that names the file. The first of the `required` columns says what a row
    is about.
    """

    def __init__(
        self,
        folder: Path,
        path: str,
        key: str,
        form: Format,
        required: Sequence[str],
        optional: Sequence[str],
        notes: list[str],
    ) -> None:
        sources = list(find_sources(folder, path, notes))
        if len(sources) > 1:
            raise InputError(f"{key}: {path} holds {len(sources)} tables; name one.")
        self._sheet = Sheet(sources[0], form, notes)
        self._notes = notes
        self._wanted = (*required, *optional)
        self.name = self._sheet.name
        self.error = self._sheet.error

        def named(row: list[str]) -> list[str]:
            return [plain(cell).replace(" ", "_") for cell in row]

        lines = [(number, row) for number, row in enumerate(self._sheet.rows()) if any(row)]
        headers = [named(row) for _, row in lines[:_HEADER_ROWS]]
        at = max(range(len(headers)), key=lambda n: len({*self._wanted} & {*headers[n]}))
        self.header = headers[at]
        self._check_header(lines[at][0], required)
        self.rows = self._rows(lines[at][1], lines[at + 1 :])

    def place(self, row: int) -> str:
        return f"{self.name}, line {row + 1}"

    def number(self, row: Row, column: str) -> float:
        """Reads a cell, which may repeat its column's unit. An empty one is NaN."""
        return self._sheet.number(_without_unit(row.cells[column], column), row.number, column)

    def _check_header(self, number: int, required: Sequence[str]) -> None:
        if lacking := [name for name in required if name not in self.header]:
            raise self.error(number, f"the header lacks {some(lacking)}. Add that column.")
        if twice := [name for name in self._wanted if self.header.count(name) > 1]:
            raise self.error(number, f"the column {twice[0]} is there twice. Keep one.")
        if unknown := [name for name in self.header if name and name not in self._wanted]:
            self._notes.append(f"{self.name}: columns that were not used: {some(unknown)}.")

    def _rows(self, heading: list[str], lines: list[tuple[int, list[str]]]) -> list[Row]:
        rows = []
        for number, row in lines:
            is_remark = row[0].startswith("#") or (sum(map(bool, row)) == 1 and row[0])
            if row == heading or is_remark:
                continue
            if number == lines[0][0] and not any(map(str.isdigit, "".join(row))):
                self._check_units(number, row)
                continue
            if any(row[len(self.header) :]):
                raise self.error(number, "this row has more cells than the header.")
            cells = dict.fromkeys(self.header, "")
            cells.update(zip(self.header, (cell.removeprefix("'") for cell in row), strict=False))
            if cells[self._wanted[0]].lower() not in ("total", "sum"):
                rows.append(Row(number, cells))
        return rows

    def _check_units(self, number: int, row: list[str]) -> None:
        for name, cell in zip(self.header, row, strict=False):
            if name in self._wanted[1:] and _without_unit(plain(cell), name):
                raise self.error(number, f"{cell!r} is neither a number nor the unit of {name}.")


def _without_unit(cell: str, column: str) -> str:
    """Returns a cell without its column's unit. Any other unit stays, and is refused later."""
    return cell.lower().removesuffix(column.rpartition("_")[2])
