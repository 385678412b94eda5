"""Turns whatever a file was saved as into UTF-8 text with plain line ends."""

import re
from datetime import datetime, timedelta
from io import BytesIO, StringIO

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from node_io.files import csv_text
from tieline.inputs.tables.options import Format
from tieline.inputs.tables.sources import Source
from user_input.errors import InputError
from user_input.names import suggestion
from user_input.text import text_of, with_plain_lines


def as_utf8(source: Source, form: Format, notes: list[str]) -> bytes:
    if source.kind == "workbook":
        return _first_sheet(source, form.sheet, notes).encode()
    try:
        text = source.content.decode(form.encoding) if form.encoding else None
    except LookupError:
        raise InputError(f"Unknown encoding {form.encoding!r}; write one like 'cp1250'.") from None
    except UnicodeError as error:
        raise InputError(f"{source.name} is not valid {form.encoding}: {error}.") from None
    text = text_of(source.content, source.name) if text is None else with_plain_lines(text)
    if "\0" in text:
        raise InputError(f"{source.name} is not a text file. Save it as CSV or xlsx.")
    return (_longest_table(text, source.name, notes) if source.kind == "html" else text).encode()


def _longest_table(html: str, name: str, notes: list[str]) -> str:
    try:  # With their links, cells stay text, and 1.500 does not become 1.5.
        tables = pd.read_html(StringIO(html), flavor="lxml", extract_links="body")
    except ValueError:
        raise InputError(f"{name} is a web page with no table. Download the data again.") from None
    if len(tables) > 1:
        notes.append(f"{name}: only the longest of its {len(tables)} tables was read.")
    table = max(tables, key=len).map(lambda cell: cell[0] if isinstance(cell, tuple) else cell)
    text = table.to_csv(index=False, header=table.columns.dtype != int)
    return re.sub(r"Unnamed: \d+(_level_\d+)?", "", text)


def _first_sheet(source: Source, wanted: str | None, notes: list[str]) -> str:
    try:
        book = CalamineWorkbook.from_filelike(BytesIO(source.content))
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names
        }
    except CalamineError as error:
        raise InputError(f"{source.name} is no workbook that can be read: {error}.") from None
    if wanted and wanted not in sheets:
        raise InputError(f"{source.name}: no sheet {wanted!r}; {suggestion(wanted, list(sheets))}")
    tables = [name for name, sheet in sheets.items() if sheet.height > 1 and sheet.width > 1]
    name = wanted or (tables or list(sheets))[0]
    if len(tables) > 1 and not wanted:
        notes.append(f"{source.name}: only the sheet {name!r} was read; `sheet` names another.")
    return csv_text(map(_cell, row) for row in sheets[name].to_python(skip_empty_area=False))


def _cell(value: object) -> object:
    if isinstance(value, datetime):  # Spreadsheets keep times as fractions of a day.
        return (value + timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return int(value) if isinstance(value, float) and value.is_integer() else value
