"""Dates and times in their many spellings, and whether the day or the month comes first."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats, Integers
from tieline.inputs.tables.options import DateOrder, key
from user_input.errors import InputError

DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first", "year-first")
_SERIAL_EPOCH = 25_569  # The day number that spreadsheets give to 1970-01-01.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(\d{1,2})[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?|uhr)?"
_WEEKDAY = (
    r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|[^\W\d]{2,9}(?:tag|dag|tai|di|dì|-feira)|[^\W\d]{2}"
    r"|mittwoch|keskiviikko|dimanche|lunes|martes|miércoles|jueves|viernes|s[aá]ba[dt]o|domingo"
    r"|domenica"
)
_STAMP = re.compile(
    rf"(?:(?:{_WEEKDAY})\.?,?\s+)?"
    r"(\d{8}|(?:\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,\s]+(?:\d{1,2}|[a-z]{3,9})"
    r"(?:st|nd|rd|th)?[-/.,\s]+\d{1,4})\.?"
    rf"(?:(?:t|[\s,_-]+(?:at\s)?){_CLOCK}\s*(z|utc|gmt)?\s*(?:([+-])(\d\d):?(\d\d)?"
    r"(?: \([^()]+\))?)?)?"  # After an offset, the zone's name adds nothing.
)
_RANGE = re.compile(
    r"(.*?\d:\d\d(?::\d\d)?(?: ?[ap]m)?(?:z|[+-]\d\d:\d\d(?=\s*\S+\s*\d{4}))?)"
    r"(?: \([a-z]{3,4}\))?"  # Around a change of the clocks, ENTSO-E adds (CET) or (CEST).
    r"(?:\s*[-–—/~]\s*|\s+[a-zà]{1,5}\s+)(\d.*)?\d:\d\d.*",
    re.IGNORECASE,
)
_COUNT = re.compile(r"\d+([.,]\d+)?")
_RANGE_OF_HOURS = re.compile(r"([012]\d)\s[-–]\s[012]\d")


class Stamps(NamedTuple):
    """Times as the clock showed them, in seconds since 1970, and any offsets from UTC."""

    wall: Integers
    offset: Floats


class _Parts(NamedTuple):
    day: str | int  # As written, or in days since 1970 if that leaves no doubt.
    seconds: int
    offset: float = np.nan


def range_start(cell: str) -> str:
    """Returns the start of an interval that is written as a range, or else the cell itself."""
    if hours := _RANGE_OF_HOURS.fullmatch(cell):
        return f"{hours[1]}:00"
    match = _RANGE.fullmatch(cell)
    return match[1] if match else cell


def range_starts(cells: list[str]) -> list[str] | None:
    """Returns the starts if the cells are ranges, and else None.

    00:00-05:00 may be a time with an offset, but offsets hardly vary.
    """
    if range_start(cells[0]) == cells[0]:
        return None
    ends = {cell[len(range_start(cell)) :] for cell in cells}
    are_offsets = len(ends) <= 2 and all(re.fullmatch(r" ?-\d\d:\d\d", end) for end in ends)
    return None if are_offsets and len(cells[0]) > 14 else list(map(range_start, cells))


def is_count(cell: str) -> bool:
    """Whether a number could be a time, as spreadsheets and Unix count it."""
    return bool(_COUNT.fullmatch(cell) and _split(cell))


def is_stamp(cell: str, orders: Sequence[DateOrder] = _ORDERS) -> bool:
    cell = range_start(cell)
    is_a_number = re.fullmatch(r"[\d.,]{1,7}|\d+[.,]\d+|\d{9,11}|\d{13}", cell)
    if is_a_number or (parts := _split(cell)) is None:
        return False
    return isinstance(parts.day, int) or any(_days(parts.day, order) for order in orders)


def is_bare_date(cell: str) -> bool:
    """Whether a cell tells no time of day. Spreadsheets give each date a midnight."""
    parts = _split(range_start(cell))
    return parts is None or bool(not parts.seconds % DAY and np.isnan(parts.offset))


def clock_seconds(cell: str) -> int | None:
    match = re.fullmatch(_CLOCK.replace("[:.h]", ":"), cell.lower())
    return _seconds(*match.groups()) if match else None


def parse_stamps(
    cells: Sequence[str],
    order: DateOrder | None,
    fail: Callable[[int, str], InputError],
    notes: list[str],
    usual: DateOrder | None = None,
) -> Stamps:
    """Reads a column of times.

    `fail` makes the error for a cell, by its index. `usual` settles a tie of orders.
    """
    parts = []
    written: dict[str, int] = {}  # The first cell of each day.
    for index, cell in enumerate(cells):
        if (split := _split(cell)) is None:
            raise fail(index, f"{cell!r} is not a time. Write it like 2013-05-20 17:30.")
        parts.append(split)
        if isinstance(split.day, str):
            written.setdefault(split.day, index)
    days = _choose_order(written, order, fail, notes, usual) if written else {}
    wall = [DAY * (days[p.day] if isinstance(p.day, str) else p.day) + p.seconds for p in parts]
    return Stamps(np.array(wall, dtype=np.int64), np.array([p.offset for p in parts]))


def _choose_order(
    written: dict[str, int],
    given: DateOrder | None,
    fail: Callable[[int, str], InputError],
    notes: list[str],
    usual: DateOrder | None,
) -> dict[str, int]:
    """Picks the order of day and month that fits all dates, or else makes them consecutive."""
    readings = {o: {day: _days(day, o) for day in written} for o in ([given] if given else _ORDERS)}
    fitting = {order: days for order, days in readings.items() if all(days.values())}
    if not fitting:
        nearest = max(readings.values(), key=lambda days: sum(map(bool, days.values())))
        day = min((day for day in written if not nearest[day]), key=written.__getitem__)
        cause = f"as {given}" if given else "in the order of the others"
        raise fail(
            written[day], f"{day!r} is not a date {cause}. Mend it, or check {key('date_order')}."
        )
    spans = {o: max(days.values()) - min(days.values()) + 1 for o, days in fitting.items()}
    if any(spans.get("year-first", 0) >= spans[o] for o in spans if o != "year-first"):
        del fitting["year-first"]  # Two-digit years hardly ever come first.
    best, *others = sorted(fitting, key=spans.__getitem__)
    rivals = [order for order in others if fitting[order] != fitting[best]]
    if not rivals:
        return fitting[best]
    if spans[best] <= 2 * len(written) < spans[rivals[0]]:
        notes.append(f"Dates were read {best}, as only that makes the days follow one another.")
        return fitting[best]
    if usual in fitting:
        return fitting[usual]
    day = next(day for day in written if fitting[best][day] != fitting[rivals[0]][day])
    raise fail(
        written[day],
        f"{day!r} may have the day or the month first, and no other date tells. "
        f"Set {key('date_order')} to 'day-first' or 'month-first'.",
    )


@lru_cache(maxsize=4096)
def _days(written: str, order: DateOrder) -> int:
    """Returns a date in days since 1970, or 0 if it is none in this order."""
    words = re.findall(r"\d+|[a-z]{3,}", written)
    if len(words) == 1:
        words = [written[:4], written[4:6], written[6:]]
    if len(words) != 3:
        return 0
    if words[0].isalpha():
        order = "month-first"
    elif len(words[0]) == 4:
        order = "year-first"
    elif words[1].isalpha() or (order == "year-first" and len(words[2]) == 4):
        order = "day-first"
    places = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}[order]
    year, month, day = (words[place] for place in places)
    try:
        full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) > 70 else 2000)
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        known = len(year) in (2, 4) and 1970 < full_year < 2200
        return date(full_year, number, int(day)).toordinal() - _EPOCH if known else 0
    except ValueError:
        return 0


def _split(cell: str) -> _Parts | None:
    if cell[4:5] == "-":
        with suppress(ValueError):
            return _from_datetime(datetime.fromisoformat(cell))
    if match := _STAMP.fullmatch(cell.lower()):
        day, hour, minute, second, half, utc, sign, east, east_minutes = match.groups()
        seconds = _seconds(hour, minute, second, half) if hour else 0
        offset = 0.0 if utc else np.nan
        if sign:
            offset = int(sign + "1") * (3600 * int(east) + 60 * int(east_minutes or 0))
        return None if seconds is None else _Parts(day, seconds, offset)
    if re.fullmatch(r"(19|20)\d{6}(T?\d{4}|T?\d{6})Z?", cell):
        with suppress(ValueError):
            return _from_datetime(datetime.fromisoformat(f"{cell[:8]}T{cell[8:].lstrip('T')}"))
        return None
    return _from_count(float(cell.replace(",", "."))) if _COUNT.fullmatch(cell) else None


def _from_datetime(time: datetime) -> _Parts | None:
    seconds = 3600 * time.hour + 60 * time.minute + time.second + (time.microsecond >= 500_000)
    east = time.utcoffset()
    offset = np.nan if east is None else east.total_seconds()
    return _Parts(time.toordinal() - _EPOCH, seconds, offset) if 1970 < time.year < 2200 else None


def _from_count(count: float) -> _Parts | None:
    """Reads a spreadsheet's day number, or Unix time in seconds or milliseconds."""
    if 30_000 < count < 80_000:
        return _Parts(0, round((count - _SERIAL_EPOCH) * DAY))
    seconds = count / 1000 if count > 1e11 else count
    return _Parts(0, round(seconds), 0.0) if 5e8 < seconds < 5e9 else None


def _seconds(hour: str, minute: str, second: str | None, half: str | None) -> int | None:
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + round(float((second or "0").replace(",", ".")))
    return seconds if seconds <= DAY and int(minute) < 60 else None
