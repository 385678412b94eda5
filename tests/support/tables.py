"""Small meter files, written by the tests, and a way to read them."""

import csv
import io
from datetime import datetime, timedelta
from html import escape

import numpy as np

from tieline.inputs.meters.readings import read_meters
from tieline.inputs.tables.options import Data

HOMES = ("Müller", "b2", "c3")
KW = np.random.default_rng(0).integers(-900, 2500, (3, 96)) / 1000
TIMES = [datetime(2013, 5, 20) + n * timedelta(minutes=30) for n in range(96)]


def wide(form="%Y-%m-%d %H:%M:%S"):
    return [["time", *HOMES]] + [
        [time.strftime(form), *values] for time, values in zip(TIMES, KW.T.tolist(), strict=True)
    ]


def long(form="%Y-%m-%d %H:%M:%S"):
    return [["id", "time", "value"]] + [
        [home, time.strftime(form), value]
        for home, values in zip(HOMES, KW.tolist(), strict=True)
        for time, value in zip(TIMES, values, strict=True)
    ]


def ausgrid(days, form="%d/%m/%Y", quality=True):
    """`days` holds (customer, category, date, 48 energies)."""
    ends = [f"{n // 2 % 24}:{n % 2 * 30:02}" for n in range(1, 49)]
    header = ["Customer", "Generator Capacity", "Postcode", "Consumption Category", "date", *ends]
    return [["Solar homes, written by a test"], header + ["Row Quality"] * quality] + [
        [customer, 1.5, 2000, category, day.strftime(form), *kwh] + [""] * quality
        for customer, category, day, kwh in days
    ]


def text(rows, **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return buffer.getvalue()


def cells(rows, change):
    return [[change(cell) for cell in row] for row in rows]


def workbook(rows):
    import openpyxl

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


def _comma(cell):
    return str(cell).replace(".", ",") if isinstance(cell, float) else cell


def _headed(rows, change):
    at = next(n for n, row in enumerate(rows) if len(row) > 1)
    return [*rows[:at], *change(rows[at], rows[at + 1 :])]


def web_page(rows):
    """What some portals offer as an xls file."""
    cells = ("".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows)
    return "<html><body><table>\n<tr>" + "</tr>\n<tr>".join(cells) + "</tr></table></body></html>"


# The ways in which people and spreadsheets save one and the same table.
FORMS = {
    "clean": text,
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "cp1252": lambda rows: text(rows).encode("cp1252"),
    "crlf": lambda rows: text(rows, lineterminator="\r\n"),
    "cr": lambda rows: text(rows, lineterminator="\r"),
    "semicolons": lambda rows: text(cells(rows, _comma), delimiter=";"),
    "quoted commas": lambda rows: text(cells(rows, _comma)),
    "sep line": lambda rows: "sep=;\n" + text(rows, delimiter=";"),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "padded": lambda rows: text(cells(rows, " {} ".format)),
    "title": lambda rows: text([["Export of May"], [], *rows]),
    "empty rows": lambda rows: text([*rows[:3], [], [""] * 4, *rows[3:], [], []]),
    "trailing delimiter": lambda rows: text([[*row, ""] for row in rows]),
    "shuffled": lambda rows: text(
        _headed(rows, lambda h, body: [h, *body[1::2], *body[::-2], *body])
    ),
    "header twice": lambda rows: text(_headed(rows, lambda h, body: [h, *body[:2], h, *body[2:]])),
    "upper header": lambda rows: text(_headed(rows, lambda h, b: [list(map(str.upper, h)), *b])),
    "xlsx": workbook,
    "web page": web_page,
}


def save(path, content):
    content = text(content) if isinstance(content, list) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, name="meters.csv", **options):
    return read_meters(Data(path=str(save(folder / name, content)), **options))


def powers(readings, minutes=30):
    """Each home's kW in every step, by its name in lower case."""
    start, count = readings.steps(60 * minutes)
    return {h.lower(): readings.net_kw(h, start, 60 * minutes, count) for h in readings.homes}


def begins(readings):
    return readings.clock.time(readings.period()[0]).replace(tzinfo=None)


def assert_is_the_table(readings):
    found = powers(readings)
    assert sorted(found) == sorted(home.lower() for home in HOMES)
    np.testing.assert_allclose([found[home.lower()] for home in HOMES], KW, atol=1e-12)
    assert begins(readings) == TIMES[0]
