"""NEM12, the Australian market's format: a 200 record opens a channel, each 300 holds a day."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from tieline.inputs.tables.channel import Channel, Findings, as_unit, kilo
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.sheet import Sheet
from tieline.inputs.tables.stamps import DAY, parse_stamps

_MARKET_OFFSET = 10 * 3600  # Market time has no daylight saving.
_SIGNS = {"E": 1.0, "B": -1.0}  # Energy taken from the grid, and energy sent to it.


class _Stream(NamedTuple):
    site: str
    suffix: str
    seconds: int
    to_kw: float  # 0 for a channel that is not used.


class Day(NamedTuple):
    """A day's readings of one channel, which exists only on the days for which it has records.

    `updated` is the record's UpdateDateTime, written so that later ones sort last.
    """

    channel: Channel
    updated: str


def latest_days(days: list[Day], notes: list[str]) -> Iterator[Channel]:
    """Yields each day as it was updated last. In a tie, that is the record listed later."""
    versions: dict[object, list[Day]] = {}
    for day in days:
        versions.setdefault((day.channel.home, day.channel.name, day.channel.span), []).append(day)
    for own in versions.values():
        latest = max(reversed(own), key=lambda day: day.updated).channel
        if any(not np.array_equal(day.channel.kw, latest.kw, equal_nan=True) for day in own):
            notes.append("Where a channel has a day twice, the later update was used.")
        yield latest


def is_nem12(sheet: Sheet) -> bool:
    records = [_whole(row)[0] for row in sheet.head if any(row)]
    known = sum(record in ("100", "200", "300", "400", "500", "900") for record in records)
    return "200" in records and "300" in records and known > len(records) / 2


def read_nem12(sheet: Sheet, findings: Findings) -> Iterator[Day]:
    findings.layouts.append("NEM12")
    findings.clocks.append(LocalClock(findings.options.timezone, _MARKET_OFFSET))
    stream: _Stream | None = None
    day: Day | None = None
    for number, row in enumerate(map(_whole, sheet.rows())):
        record = row[0] if row else ""
        if record == "200":
            stream = _open_stream(sheet, number, row, findings)
            day = None
        elif record == "300" and not stream:
            raise sheet.error(number, "a 300 record needs a 200 record before it.")
        elif record == "300" and stream and stream.to_kw:
            yield (day := _read_day(sheet, number, row, stream, findings))
        elif record == "400" and day is not None:
            if len(row) < 4 or not (row[1].isdecimal() and row[2].isdecimal()):
                raise sheet.error(number, "a 400 record has two interval numbers and a quality.")
            _apply_quality(day.channel.kw[max(int(row[1]), 1) - 1 : int(row[2])], row[3], findings)
        elif stream and any(row) and record not in ("100", "300", "400", "500", "900"):
            raise sheet.error(number, f"{record!r} is no NEM12 record. Mend or remove the line.")


def _whole(row: list[str]) -> list[str]:
    """Undoes the 300.0 that a tool writes when it takes a record type or date for a number."""
    return [cell.removesuffix(".0") for cell in row]


def _open_stream(sheet: Sheet, number: int, row: list[str], findings: Findings) -> _Stream:
    if len(row) < 9 or not row[8].isdecimal() or not int(row[8]) or 1440 % int(row[8]):
        raise sheet.error(number, "the ninth field of a 200 record is its interval in minutes.")
    site = row[1]
    suffix = row[4].upper()
    written = row[7]
    seconds = 60 * int(row[8])
    if suffix[:1] not in _SIGNS:
        findings.notes.append(f"Channel {suffix} is neither import (E) nor export (B): not used.")
        findings.left_out.append(suffix)
        return _Stream(site, suffix, seconds, 0.0)
    mega = written.lower() == "mwh"
    if written and not mega and not as_unit(written):
        raise sheet.error(number, f"channel {suffix} is in {written!r}, not in Wh, kWh or MWh.")
    unit = findings.unit("kWh" if mega else as_unit(written), f"{sheet.name}, channel {suffix},")
    scale = (1000 if mega else 1 / kilo(unit)) * (3600 / seconds if unit.endswith("h") else 1)
    return _Stream(site, suffix, seconds, _SIGNS[suffix[0]] * scale)


def _read_day(
    sheet: Sheet, number: int, row: list[str], stream: _Stream, findings: Findings
) -> Day:
    count = DAY // stream.seconds
    quality = row[count + 2] if len(row) > count + 2 else ""
    if len(row) < count + 2 or quality[:1].isdigit():
        raise sheet.error(number, f"this channel's 300 records must have {count} values.")
    stamp = parse_stamps([row[1]], None, lambda _, cause: sheet.error(number, cause), [])
    values = [sheet.number(cell, number, "a 300 record") for cell in row[2 : count + 2]]
    kw = stream.to_kw * np.array(values)
    _apply_quality(kw, quality, findings)
    findings.use(stream.site, stream.suffix, _SIGNS[stream.suffix[0]])
    start = int(stamp.wall[0]) - _MARKET_OFFSET
    intervals = np.arange(start, start + DAY, stream.seconds), np.full(count, stream.seconds)
    channel = Channel(stream.site, stream.suffix, *intervals, kw, (start, start + DAY))
    # The time of its update follows the quality, and the reason's code and text.
    return Day(channel, updated="".join(row[count + 5 : count + 6]).ljust(14, "0"))


def _apply_quality(values: Floats, quality: str, findings: Findings) -> None:
    flag = quality[:1].upper()
    if flag == "N":
        values[:] = np.nan
    elif flag in ("E", "F", "S"):
        findings.notes.append("Readings that are estimated or substituted are used as they are.")
