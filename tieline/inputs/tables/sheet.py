"""A table of text, however it is delimited and padded, whose errors name the line."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from gridmodel.arrays import Flags, Floats, Integers
from tieline.inputs.tables.numbers import decimal_mark, to_number
from tieline.inputs.tables.options import Format
from tieline.inputs.tables.sources import Source
from tieline.inputs.tables.text import as_utf8
from user_input.errors import InputError

_HEAD_ROWS = 300
_SAMPLE_CELLS = 6000
_SAMPLE_ROWS = 40
_SAMPLE_BYTES = 32_768
_DELIMITERS = ",;\t|"
# A spreadsheet that has opened a file as one column saves each row as one cell.
_QUOTED_WHOLE = re.compile(rb'("(?=[^\n]*[,;\t])([^"\n]|"")+"\n){3}')


def plain(cell: str) -> str:
    """Returns a header's words in lower case, with one space for whatever stood between them."""
    return " ".join(re.findall(r"[^\W_]+", cell.casefold()))


class Sheet:
    """A table as its file holds it, before anything is understood.

    `head` holds the first rows with their cells trimmed: enough to tell the layout by.
    """

    def __init__(self, source: Source, form: Format, notes: list[str]) -> None:
        self.name = source.name
        self.stem = source.stem
        self._content = as_utf8(source, form, notes)
        if _QUOTED_WHOLE.match(self._content):
            self._content = "\n".join(map("".join, self.rows(","))).encode()
        self.delimiter = _delimiter_of(self._content)
        self.head = list(islice(self.rows(), _HEAD_ROWS))
        if not any(map(any, self.head)):
            raise InputError(f"{self.name} is empty.")
        cells = islice(chain.from_iterable(reversed(self.head)), _SAMPLE_CELLS)
        self._mark = form.decimal or decimal_mark(cells, self.delimiter)

    def rows(self, delimiter: str | None = None) -> Iterator[list[str]]:
        text = io.TextIOWrapper(io.BytesIO(self._content), encoding="utf-8", newline="")
        reader = csv.reader(text, delimiter=delimiter or self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                yield [cell.strip() for cell in row]
        except csv.Error as error:
            raise self.error(reader.line_num - 1, f"{error}; is a quote left open?") from None

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {row + 1}: {cause}")

    def error_at(self, body: pd.DataFrame, faulty: Flags, cause: str) -> InputError:
        """Returns the error for the first of the body's rows that is faulty."""
        return self.error(int(body.index[faulty][0]), cause)

    def blaming(self, body: pd.DataFrame, codes: Integers) -> Callable[[int, str], InputError]:
        """Returns what makes the error for one of a column's distinct cells, by its code."""
        return lambda code, cause: self.error_at(body, codes == code, cause)

    def body(self, first_row: int, text_columns: Collection[int]) -> pd.DataFrame:
        """Returns the rows from `first_row` on, with rows and columns numbered."""
        width = max(map(len, self.head)) + 1  # Some rows may end with a delimiter.
        stream = io.BytesIO(self._content)
        lines = (line.decode() for line in stream)
        list(islice(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True), first_row))
        as_text = text_columns if self._mark else range(width)
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    stream,
                    sep=self.delimiter,
                    names=range(width),
                    dtype=dict.fromkeys(as_text, object),
                    decimal=self._mark or ".",
                    keep_default_na=False,
                    na_values=[""],
                    skip_blank_lines=False,
                    skipinitialspace=True,
                )
        except pd.errors.ParserError as error:
            cause = str(error).split("error: ")[-1].strip()
            cause = re.sub(r"(?<=line )\d+", lambda n: str(int(n[0]) + first_row), cause)
            raise InputError(f"{self.name} is not an even table: {cause}.") from None
        frame.index += first_row
        return frame

    def number(self, cell: str, row: int, what: str) -> float:
        try:
            return to_number(cell, self._mark)
        except ValueError as error:
            raise self.error(row, f"{cell!r} in {what} {error}") from None

    def numbers(self, column: "pd.Series[float] | pd.Series[str]", what: str) -> Floats:
        if column.dtype.kind in "fi" and not np.isinf(values := column.to_numpy(float)).any():
            return np.asarray(values, dtype=np.float64)
        codes, cells = pd.factorize(column)
        if self._mark is None:
            self._mark = decimal_mark(map(str, cells), self.delimiter)
        rows = column.index[np.unique(codes, return_index=True)[1][int((codes < 0).any()) :]]
        parsed = [
            cell
            if isinstance(cell, float) and np.isfinite(cell)
            else self.number(str(cell), row, what)
            for cell, row in zip(cells, rows, strict=True)
        ]
        return np.array([*parsed, np.nan])[codes]


def _delimiter_of(content: bytes) -> str:
    sample = "\n".join(content[:_SAMPLE_BYTES].decode(errors="ignore").split("\n")[:_SAMPLE_ROWS])
    if not any(other in sample for other in _DELIMITERS[1:]):
        return _DELIMITERS[0]
    from clevercsv import Detector  # Its import takes a tenth of a second.

    dialect = Detector().detect(sample, delimiters=list(_DELIMITERS))
    return str(dialect.delimiter if dialect and dialect.delimiter else _DELIMITERS[0])


def texts(column: "pd.Series[str]") -> tuple[Integers, list[str]]:
    """Returns a column as codes into its distinct, trimmed cells."""
    codes, cells = pd.factorize(column.to_numpy())
    trimmed = [cell.strip().removeprefix("'") for cell in cells.tolist()]
    trimmed += [""] * bool((codes < 0).any())  # An empty cell's code is −1.
    merged, distinct = pd.factorize(np.array(trimmed, dtype=object))
    return merged[codes].astype(np.int64), distinct.tolist()
