"""Ausgrid's solar home files: a row for each customer, category and day, in kWh a half hour."""

from collections.abc import Iterator

import numpy as np

from gridmodel.arrays import Floats, Integers
from gridmodel.errors import InputError
from gridmodel.meters.channel import Channel, Findings
from gridmodel.meters.clock import NEVER, Clock
from gridmodel.meters.sheet import Sheet, plain, texts
from gridmodel.meters.stamps import DAY, clock_seconds, parse_stamps
from gridmodel.names import name_key, natural_order

_HALF_HOUR = 1800
_CATEGORIES = ("GC", "CL", "GG")  # General consumption, controlled load, gross generation.
_NEEDED = ("customer", "consumption category", "date")


def ausgrid_header(sheet: Sheet) -> int | None:
    rows = enumerate(sheet.head[:50])
    return next((n for n, row in rows if set(_NEEDED) <= set(map(plain, row[:60]))), None)


def read_ausgrid(sheet: Sheet, header_row: int, findings: Findings) -> Iterator[Channel]:
    findings.layouts.append("Ausgrid")
    findings.unit("kWh", sheet.name)
    clock = Clock(findings.options.timezone or "Australia/Sydney")
    findings.clocks.append(clock)
    names, customer, category, days, kwh = _read_rows(sheet, header_row, findings)

    dates, day = np.unique(days, return_inverse=True)
    first, last = clock.instants((dates[:, None] + _HALF_HOUR * np.arange(48)).ravel())
    order = np.argsort(customer, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(customer[order])) + 1)
    for rows in sorted(groups, key=lambda rows: natural_order(names[customer[rows[0]]])):
        name = names[customer[rows[0]]]
        cube = np.full((3, len(dates), 48), np.nan)
        cube[category[rows], day[rows]] = values = kwh[rows]
        kept = cube[category[rows], day[rows]]
        if not np.array_equal(kept, values, equal_nan=True):
            when = Clock().label(days[rows][(kept != values).any(axis=1)][0])[:10]
            raise InputError(
                f"{sheet.name}: customer {name} has two different rows of one category "
                f"for {when}. Keep one."
            )
        net = _net(cube, category[rows], day[rows], findings)
        yield _on_the_clock(name, net.ravel(), first, last, findings)


def _read_rows(
    sheet: Sheet, header_row: int, findings: Findings
) -> tuple[list[str], Integers, Integers, Integers, Floats]:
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
    kinds = [
        _CATEGORIES.index(cell.upper()) if cell.upper() in _CATEGORIES else -1 for cell in cells
    ]
    category = np.array(kinds, dtype=np.int64)[codes]
    if (category < 0).any():
        dated = body.loc[category < 0, labels[2]].astype(str).str.contains(r"\d", na=False)
        if dated.any():
            raise sheet.error_at(
                body[category < 0], dated.to_numpy(bool), "the category is not GC, CL or GG."
            )
        body, category = body[category >= 0], category[category >= 0]
    if body.empty:
        raise sheet.error(header_row, "no readings follow the header.")

    codes, cells = texts(body[labels[0]])
    if "" in cells:
        raise sheet.error_at(body, codes == cells.index(""), "the customer is missing.")
    names, customer = np.unique([name_key(cell) for cell in cells], return_inverse=True)
    dated_as, dates = texts(body[labels[2]])
    stamps = parse_stamps(
        dates,
        findings.options.date_order,
        lambda index, cause: sheet.error_at(body, dated_as == index, cause),
        findings.notes,
        usual="day-first",
    )
    if len(labels) > 3 and (estimated := int((body[labels[3]] == "NA").sum())):
        findings.notes.append(
            f"{estimated} rows are Ausgrid's estimates, and are used as they are."
        )
    kwh = np.array(
        [sheet.numbers(body[ends[end]], f"column {header[ends[end]]}") for end in sorted(ends)]
    )
    days = (stamps.wall // DAY * DAY)[dated_as]
    return names.tolist(), customer[codes], category, days, kwh.T


def _net(cube: Floats, category: Integers, day: Integers, findings: Findings) -> Floats:
    """GC + CL − GG. A controlled load comes and goes, so a day without its row had none."""
    has_row = np.zeros(cube.shape[:2], dtype=bool)
    has_row[category, day] = True
    if has_row[1].any() and (has_row[0] & ~has_row[1]).any():
        findings.notes.append("Days on which a customer has no CL row count as no controlled load.")
    cube[1, ~has_row[1]] = 0.0
    for index in (0, 2):
        if not has_row[index].any():
            findings.notes.append(f"A customer with no {_CATEGORIES[index]} rows has it as zero.")
            cube[index, has_row.any(axis=0)] = 0.0
    net: Floats = cube[0] + cube[1] - cube[2]
    return net


def _on_the_clock(
    name: str, kwh: Floats, first: Integers, last: Integers, findings: Findings
) -> Channel:
    """In October two columns stand for no time at all. In April two hold two half hours each."""
    skipped, twice = first == NEVER, first != last
    for index in np.flatnonzero(skipped & (np.abs(kwh) > 0)):
        kwh[index + 1] += kwh[index]
        findings.notes.append(
            "Energy in the hour that the clock skipped went to the next half hour."
        )
    kwh[twice] /= 2
    starts, kwh = np.concatenate([first, last[twice]]), np.concatenate([kwh, kwh[twice]])
    order = np.argsort(starts, kind="stable")
    order = order[(starts[order] != NEVER) & ~np.isnan(kwh[order])]
    return Channel(
        name, "net", starts[order], np.broadcast_to(_HALF_HOUR, len(order)), 2 * kwh[order]
    )
