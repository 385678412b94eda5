"""Ausgrid's solar home files: a row for each customer, category and day, in kWh a half hour."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats, Integers
from tieline.inputs.tables.channel import Channel, Findings
from tieline.inputs.tables.clock import NEVER, LocalClock
from tieline.inputs.tables.rows import by_owner
from tieline.inputs.tables.sheet import Sheet, plain, texts
from tieline.inputs.tables.stamps import DAY, clock_seconds, parse_stamps
from user_input.errors import InputError
from user_input.names import name_key

_HALF_HOUR = 1800
_CATEGORIES = ("GC", "CL", "GG")  # General consumption, controlled load, gross generation.
_NEEDED = ("customer", "consumption category", "date")


def ausgrid_header(sheet: Sheet) -> int | None:
    rows = enumerate(sheet.head[:50])
    return next((n for n, row in rows if set(_NEEDED) <= set(map(plain, row[:60]))), None)


def read_ausgrid(sheet: Sheet, header_row: int, findings: Findings) -> Iterator[Channel]:
    findings.layouts.append("Ausgrid")
    findings.unit("kWh", sheet.name)
    clock = LocalClock(findings.options.timezone or "Australia/Sydney")
    findings.clocks.append(clock)
    customers, category, days, kwh = _read_rows(sheet, header_row, findings)

    dates, day = np.unique(days, return_inverse=True)
    timeline = _Timeline(*clock.instants((dates[:, None] + _HALF_HOUR * np.arange(48)).ravel()))
    for customer, rows in customers.items():
        name = name_key(customer)
        cube = np.zeros((3, len(dates), 48))
        place = category[rows], day[rows]
        cube[place] = values = kwh[rows]
        repeats = np.bincount(3 * place[1] + place[0]).max() > 1
        if repeats and not np.array_equal(cube[place], values, equal_nan=True):
            when = LocalClock().label(days[rows][(cube[place] != values).any(axis=1)][0])[:10]
            raise InputError(
                f"{sheet.name}: customer {name} has two different rows of one category "
                f"for {when}. Keep one."
            )
        net = _net(cube, *place, findings)
        for index in np.unique(place[0]):
            findings.use(name, _CATEGORIES[index], -1 if index == 2 else 1)
        yield timeline.channel(name, net.ravel(), findings.notes)


def _read_rows(
    sheet: Sheet, header_row: int, findings: Findings
) -> tuple[dict[str, Integers], Integers, Integers, Floats]:
    """Returns each customer's rows, and each row's category, day and 48 energies."""
    header = sheet.head[header_row]
    words = [plain(cell) for cell in header]
    # Columns are labelled by the interval's end, so 0:00 closes the day.
    ends = {
        (s or DAY): n for n, cell in enumerate(header) if (s := clock_seconds(cell)) is not None
    }
    if sorted(ends) != list(range(_HALF_HOUR, DAY + 1, _HALF_HOUR)):
        raise sheet.error(header_row, "an Ausgrid file has 48 columns from 0:30 to 0:00.")
    labels = [words.index(word) for word in (*_NEEDED, "row quality") if word in words]
    body = sheet.body(header_row + 1, labels)
    codes, cells = texts(body[labels[1]])
    category = pd.Index(_CATEGORIES).get_indexer(pd.Index(cells).str.upper())[codes]
    odd = body[category < 0]
    if (is_dated := odd[labels[2]].str.contains(r"\d", na=False).to_numpy(bool)).any():
        raise sheet.error_at(odd, is_dated, "the category is not GC, CL or GG.")
    if len(odd):
        body, category = body[category >= 0], category[category >= 0]
    if body.empty:
        raise sheet.error(header_row, "no readings follow the header.")

    dated_as, dates = texts(body[labels[2]])
    fail = sheet.blaming(body, dated_as)
    stamps = parse_stamps(dates, findings.options.date_order, fail, findings.notes, "day-first")
    if len(labels) > 3 and (estimated := int((body[labels[3]] == "NA").sum())):
        findings.notes.append(
            f"{estimated} rows are Ausgrid's estimates, and are used as they are."
        )
    kwh = np.array(
        [sheet.numbers(body[ends[end]], f"column {header[ends[end]]}") for end in sorted(ends)]
    )
    days = (stamps.wall // DAY * DAY)[dated_as]
    return by_owner(sheet, body, labels[0]), category, days, kwh.T


def _net(cube: Floats, category: Integers, day: Integers, findings: Findings) -> Floats:
    """Returns general consumption plus controlled load less generation: GC + CL − GG.

    A controlled load comes and goes, so a day without its row had none.
    """
    has_row = np.zeros(cube.shape[:2], dtype=bool)
    has_row[category, day] = True
    if has_row[1].any() and (has_row[0] & ~has_row[1]).any():
        findings.notes.append("Days on which a customer has no CL row count as no controlled load.")
    net: Floats = cube[0]
    net += cube[1]
    net -= cube[2]
    net[~has_row.any(axis=0)] = np.nan
    for index in (0, 2):
        if has_row[index].any():
            net[~has_row[index]] = np.nan
        else:
            findings.notes.append(f"A customer with no {_CATEGORIES[index]} rows has it as zero.")
    return net


class _Timeline:
    """The instants for which a day's 48 columns stand.

    In October two columns stand for no time at all. In April two hold two half hours each.
    """

    def __init__(self, first: Integers, last: Integers) -> None:
        self._skipped = np.flatnonzero(first == NEVER)
        starts, places = np.unique(np.append(first, last), return_index=True)
        self._starts = starts[starts != NEVER]
        self._cells = places[starts != NEVER] % len(first)
        self._to_kw = np.where((first != last)[self._cells], 1.0, 2.0)

    def channel(self, name: str, kwh: Floats, notes: list[str]) -> Channel:
        if (np.abs(kwh[self._skipped]) > 0).any():
            notes.append("Energy in the hour that the clock skipped went to the next half hour.")
            for index in self._skipped:
                kwh[index + 1] += np.nan_to_num(kwh[index])
        kw = kwh[self._cells] * self._to_kw
        return Channel(name, "net", self._starts, np.broadcast_to(_HALF_HOUR, len(kw)), kw)
