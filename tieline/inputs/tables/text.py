"""Turns whatever a file was saved as into UTF-8 text with plain line ends."""

import codecs
from datetime import datetime, timedelta
from io import BytesIO

from python_calamine import CalamineError, CalamineWorkbook

from node_io.files import csv_text
from tieline.inputs.tables.options import Format
from tieline.inputs.tables.sources import Source
from tieline.inputs.tables.web_page import tables_in
from user_input.errors import InputError
from user_input.names import suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def as_utf8(source: Source, form: Format, notes: list[str]) -> bytes:
    if source.kind == "workbook":
        return _first_sheet(source, form.sheet, notes).encode()
    content = source.content
    if form.encoding or not content.isascii() or b"\0" in content[:4096]:
        content = _decode(source, form.encoding, notes).replace("\ufeff", "").encode()
    if b"\0" in content:
        raise InputError(f"{source.name} is not a text file. Save it as CSV or xlsx.")
    if source.kind == "html":
        return _longest_table(content.decode(), source.name, notes).encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")


def _decode(source: Source, chosen: str | None, notes: list[str]) -> str:
    content = source.content
    head = source.content[:400]
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), chosen)
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; write one like 'cp1250'.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{source.name} is not valid {encoding}: {error}.") from None
    notes.append(
        f"{source.name} is not UTF-8 and was read as Windows-1252. That can only affect accented "
        "letters in names; `encoding` names another code page."
    )
    return content.decode("cp1252", errors="replace")


def _longest_table(html: str, name: str, notes: list[str]) -> str:
    tables = [table for table in tables_in(html) if len(table) > 1]
    if not tables:
        raise InputError(f"{name} is a web page with no table. Download the data again.")
    if len(tables) > 1:
        notes.append(f"{name}: only the longest of its {len(tables)} tables was read.")
    return csv_text([" ".join(cell.split()) for cell in row] for row in max(tables, key=len))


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
