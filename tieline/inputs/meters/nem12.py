"""NEM12, the Australian market's format: a 200 record opens a channel, each 300 holds a day."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridmodel.arrays import Floats
from tieline.inputs.tables.channel import Channel, Findings, as_unit, kilo
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.sheet import Sheet
from tieline.inputs.tables.stamps import DAY, parse_stamps

_MARKET_OFFSET = 10 * 3600  # Market time has no daylight saving.
_SIGNS = {"E": 1.0, "B": -1.0}  # Energy taken from the grid, and energy sent to it.


@dataclass(frozen=True)
class _Stream:
    site: str
    suffix: str
    seconds: int
    to_kw: float | None  # None for a channel that is not used.


@dataclass(frozen=True)
class _Day:
    """A day's readings of one channel.

    `updated` is the record's UpdateDateTime, written so that later ones sort last.
    """

    stream: _Stream
    start: int
    updated: str
    values: Floats


class Days:
    """The days of all files, since a later one may hold a correction."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._days = dict[tuple[str, str], dict[int, list[_Day]]]()

    def add(self, day: _Day) -> None:
        channel = self._days.setdefault((day.stream.site, day.stream.suffix), {})
        channel.setdefault(day.start, []).append(day)

    def channels(self) -> Iterator[Channel]:
        """Returns each home's channels.

        A channel exists on the days for which it has records. Null readings are missing.
        """
        for (site, suffix), versions in self._days.items():
            days = [self._latest(versions[start]) for start in sorted(versions)]
            starts = np.concatenate(
                [np.arange(d.start, d.start + DAY, d.stream.seconds) for d in days]
            )
            seconds = np.concatenate([np.full(len(d.values), d.stream.seconds) for d in days])
            kw = np.concatenate([d.values * (d.stream.to_kw or 0) for d in days])
            known = ~np.isnan(kw)
            span = (days[0].start, days[-1].start + DAY)
            self._findings.use(site, suffix, _SIGNS[suffix[0]])
            yield Channel(site, suffix, starts[known], seconds[known], kw[known], span)

    def _latest(self, versions: list[_Day]) -> _Day:
        """Returns the record that was updated last. In a tie, it is the one listed later."""
        latest = max(reversed(versions), key=lambda day: day.updated)
        if any(not np.array_equal(day.values, latest.values, equal_nan=True) for day in versions):
            self._findings.notes.append(
                "Where a channel has a day twice, the later update was used."
            )
        return latest


def is_nem12(sheet: Sheet) -> bool:
    records = [_whole(row)[0] for row in sheet.head if any(row)]
    known = sum(record in ("100", "200", "300", "400", "500", "900") for record in records)
    return "200" in records and "300" in records and known > len(records) / 2


def read_nem12(sheet: Sheet, findings: Findings, days: Days) -> None:
    findings.layouts.append("NEM12")
    findings.clocks.append(LocalClock(findings.options.timezone, _MARKET_OFFSET))
    stream: _Stream | None = None
    day: _Day | None = None
    for number, row in enumerate(map(_whole, sheet.rows())):
        record = row[0] if row else ""
        if record == "200":
            stream = _open_stream(sheet, number, row, findings)
            day = None
        elif record == "300" and not stream:
            raise sheet.error(number, "a 300 record needs a 200 record before it.")
        elif record == "300" and stream and stream.to_kw:
            days.add(day := _read_day(sheet, number, row, stream, findings))
        elif record == "400" and day is not None:
            if len(row) < 4 or not (row[1].isdecimal() and row[2].isdecimal()):
                raise sheet.error(number, "a 400 record has two interval numbers and a quality.")
            _apply_quality(day.values[max(int(row[1]), 1) - 1 : int(row[2])], row[3], findings)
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
        return _Stream(site, suffix, seconds, None)
    mega = written.lower() == "mwh"
    if written and not mega and not as_unit(written):
        raise sheet.error(number, f"channel {suffix} is in {written!r}, not in Wh, kWh or MWh.")
    unit = findings.unit("kWh" if mega else as_unit(written), f"{sheet.name}, channel {suffix},")
    scale = (1000 if mega else 1 / kilo(unit)) * (3600 / seconds if unit.endswith("h") else 1)
    return _Stream(site, suffix, seconds, _SIGNS[suffix[0]] * scale)


def _read_day(
    sheet: Sheet, number: int, row: list[str], stream: _Stream, findings: Findings
) -> _Day:
    count = DAY // stream.seconds
    quality = row[count + 2] if len(row) > count + 2 else ""
    if len(row) < count + 2 or quality[:1].isdigit():
        raise sheet.error(number, f"this channel's 300 records must have {count} values.")
    stamp = parse_stamps([row[1]], None, lambda _, cause: sheet.error(number, cause), [])
    values = np.array([sheet.number(cell, number, "a 300 record") for cell in row[2 : count + 2]])
    _apply_quality(values, quality, findings)
    # The time of its update follows the quality, and the reason's code and text.
    updated = "".join(row[count + 5 : count + 6]).ljust(14, "0")
    return _Day(stream, int(stamp.wall[0]) - _MARKET_OFFSET, updated, values)


def _apply_quality(values: Floats, quality: str, findings: Findings) -> None:
    flag = quality[:1].upper()
    if flag == "N":
        values[:] = np.nan
    elif flag in ("E", "F", "S"):
        findings.notes.append("Readings that are estimated or substituted are used as they are.")
