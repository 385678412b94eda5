"""The instants that a table's rows stand for."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmodel.arrays import Integers
from tieline.inputs.tables.clock import NEVER, LocalClock
from tieline.inputs.tables.columns import SLOTS_A_DAY, When
from tieline.inputs.tables.header import Header
from tieline.inputs.tables.meaning import meaning
from tieline.inputs.tables.options import Data, key
from tieline.inputs.tables.sheet import Sheet, texts
from tieline.inputs.tables.stamps import DAY, clock_seconds, parse_stamps, range_starts

_STATED_ZONE = re.compile(
    r"(?:(?<![a-z])|(?<=hour|time))(?:utc|gmt(?![a-z])) ?(?:([+-])(\d\d?):?(\d\d)?)?"
)
SAYS_START = re.compile(r"(?i)start|begin|d[eé]but|\b(from|von|van|fra)\b")


@dataclass(frozen=True)
class Times:
    """The first and the last instant that each time may mean, with a row for each of the table's.

    The two differ only in the hour that the clock shows twice.
    """

    clock: LocalClock
    first: Integers
    last: Integers
    labels_end: bool


def read_times(
    header: Header, when: When, body: pd.DataFrame, options: Data, notes: list[str]
) -> Times:
    sheet = header.sheet
    codes, cells = texts(body[when.date])
    starts = range_starts(cells)
    fail = sheet.blaming(body, codes)
    wall, offsets = parse_stamps(starts or cells, options.date_order, fail, notes)
    wall = wall[codes]
    offsets = offsets[codes]
    if when.clock is not None:
        codes, cells = texts(body[when.clock])
        cells = [re.sub(r"(?i)(?<=\d)[ab](?=:)", "", cell) for cell in cells]  # As in 02a:15.
        starts = range_starts(cells)
        seconds = [clock_seconds(cell) for cell in starts or cells]
        if None in seconds:
            index = seconds.index(None)
            raise sheet.error_at(body, codes == index, f"{cells[index]!r} is no time of day.")
        wall = wall + np.array(seconds)[codes]
    title = " ".join(header.cells[n] for n in when.written)
    said = meaning(header.cells[when.written[-1]])
    labels_end = options.label == "end" if options.label else "end" in said.tags
    labels_end &= not (starts or when.of_day) and when.slot is None
    if when.clock is not None and labels_end:
        wall = _with_midnights_at_the_end(wall)

    stated = ~np.isnan(offsets)
    if stated.any() and not stated.all():
        cause = "some times have an offset from UTC and some have none. Write all alike."
        raise sheet.error_at(body, stated != stated[0], cause)
    if not stated.any():
        offsets = np.full(len(wall), _stated_offset(header, title))
    says_nothing = not (options.label or labels_end or starts or when.of_day)
    says_nothing &= not SAYS_START.search(title)
    if says_nothing and when.slot is None and when.end is None and _ends_whole_days(wall):
        labels_end = True
        notes.append(
            "The times run from one step past midnight up to a midnight, so each was taken to "
            f"end its interval. {key('label')} overrides that."
        )
    wall = wall[:, None] + np.array([*when.of_day.values()] or [0], dtype=np.int64)
    if np.isnan(offsets[0]):
        clock = LocalClock(options.timezone)
        first, last = _local(clock, wall, labels_end)
    else:
        first = last = wall - offsets.astype(np.int64)[:, None]
        earliest = int(offsets[first[:, 0].argmin()])
        clock = LocalClock(options.timezone, earliest, changes=bool(np.ptp(offsets)))
    if when.slot is not None:
        first = last = first + _into_day(sheet, body, when.slot, wall[:, 0])[:, None]
    return Times(clock, first, last, labels_end)


def states_offset(title: str, cell: str) -> bool:
    """Whether a column's header or its cell says how far it is from UTC."""
    in_cell = re.search(r":\d\d(\.\d+)?\s*(Z|GMT|UTC|[+-]\d\d:?\d\d)$", cell)
    return bool(_zone_in(title) or in_cell)


def _zone_in(title: str) -> re.Match[str] | None:
    return _STATED_ZONE.search(re.sub(r"(?<=[a-z])(?=U)", " ", title).lower())


def _ends_whole_days(wall: Integers) -> bool:
    times = np.unique(wall)
    if len(times) < 24 or times[-1] % DAY:
        return False
    step = int(np.median(np.diff(times)))
    return step <= 3600 and bool(times[0] % DAY == step)


def _stated_offset(header: Header, own: str) -> float:
    """Returns the zone that the time's `own` header names, or else a title that says no more."""
    titles = [c for c in header.title if re.fullmatch(r"(?i)(.*zone\W*)?(utc|gmt)[-+ :\d]*", c)]
    for cell in (own,) if "local" in own.lower() else (own, *titles):
        if match := _zone_in(cell):
            sign, hours, minutes = match.groups()
            return int(f"{sign or ''}1") * (3600 * int(hours or 0) + 60 * int(minutes or 0))
    return np.nan


def _with_midnights_at_the_end(wall: Integers) -> Integers:
    """Moves a 00:00 that follows 23:30 under the same date to the end of that day."""
    is_late = (
        (wall[1:] % DAY == 0)
        & (wall[1:] // DAY == wall[:-1] // DAY)
        & (wall[:-1] % DAY > DAY * 0.9)
    )
    late: Integers = wall + DAY * (np.isin(wall, wall[1:][is_late]))
    return late


def _into_day(sheet: Sheet, body: pd.DataFrame, column: int, days: Integers) -> Integers:
    """Turns the numbers of a day's intervals into instants.

    Intervals count from midnight, so a day on which the clock changes has more or fewer.
    """
    numbers = sheet.numbers(body[column].replace("^[A-Z]", "", regex=True), "the intervals")
    lowest = np.nanmin(numbers)
    usual = pd.Series(numbers).groupby(days).max().mode().iloc[-1] + 1 - lowest
    count = next((n for n in SLOTS_A_DAY if abs(usual - n) in (0, n / 24)), None)
    if lowest not in (0, 1) or np.isnan(numbers).any() or count is None:
        cause = "the intervals' numbers do not fill a day. Write times like 2013-05-20 17:30."
        raise sheet.error(body.index[0], cause)
    return ((numbers - lowest) * (DAY // count)).astype(np.int64)


def _local(clock: LocalClock, wall: Integers, labels_end: bool) -> tuple[Integers, Integers]:
    """Turns local times into instants.

    An interval that ends just as the clock changes may bear the old time or the new.
    """
    times, index, counts = np.unique(wall, return_inverse=True, return_counts=True)
    first, last = clock.instants(times)
    if labels_end and clock.zone:
        old_first, old_last = (np.where(t == NEVER, t, t + 1) for t in clock.instants(times - 1))
        skipped = (first == NEVER).sum() - (old_first == NEVER).sum()
        if skipped > 0 or counts[old_first != old_last].sum() > counts[first != last].sum():
            first = old_first
            last = old_last
    return first[index].reshape(wall.shape), last[index].reshape(wall.shape)
