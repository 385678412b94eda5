"""All homes' readings from a path: joined across files, with short gaps filled, at any step."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from tieline.inputs.meters.ausgrid import ausgrid_header, read_ausgrid
from tieline.inputs.meters.green_button import read_green_button
from tieline.inputs.meters.nem12 import Day, is_nem12, latest_days, read_nem12
from tieline.inputs.meters.table import read_table
from tieline.inputs.tables.channel import Channel, Findings
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.options import Data, key
from tieline.inputs.tables.sheet import Sheet
from tieline.inputs.tables.sources import Source, find_sources
from tieline.inputs.tables.steps import step_means
from user_input.errors import InputError
from user_input.names import checked_name, name_key, suggestion

MOST_HOMES = 100_000
MOST_VALUES = 250_000_000  # Homes times steps, which is 2 GB of numbers.
_HIGHEST_KW = 1e5


class Gap(NamedTuple):
    home: str
    start: int
    seconds: int
    filled: bool


@dataclass(frozen=True)
class Readings:
    """The readings of all homes: each one's channels, in the data's order.

    Times are seconds since 1970, shown by `clock`.
    """

    homes: dict[str, list[Channel]]
    clock: LocalClock
    layout: str
    unit: str
    gaps: list[Gap]
    notes: list[str]
    account: list[str]  # Which columns went into each home.

    def period(self, home: str | None = None) -> tuple[int, int]:
        homes = self.homes.values() if home is None else [self.homes[home]]
        channels = [channel for channels in homes for channel in channels if len(channel.kw)]
        first = min((int(channel.starts[0]) for channel in channels), default=0)
        return first, max((int(c.starts[-1] + c.seconds[-1]) for c in channels), default=0)

    def steps(self, seconds: int) -> tuple[int, int]:
        """Returns the start and number of the steps, from midnight, that cover all readings."""
        first, last = self.period()
        midnight = self.clock.time(first).replace(hour=0, minute=0, second=0)
        start = first - round((self.clock.time(first) - midnight).total_seconds()) % seconds
        return start, -((start - last) // seconds)

    def net_kw(self, home: str, start: int, seconds: int, count: int) -> Floats:
        """Returns the mean power in each step, so energy is kept. A missing reading is NaN."""
        steps = range(start, start + count * seconds, seconds)
        first, end = period = self.period(home)
        net = sum(
            step_means(c.starts, c.seconds, c.kw, steps, c.span or period) for c in self.homes[home]
        )
        starts = start + seconds * np.arange(count)
        return np.where((starts + seconds > first) & (starts < end), net, np.nan)


def refuse_too_many(homes: int, steps: int) -> None:
    if homes > MOST_HOMES or homes * steps > MOST_VALUES:
        raise InputError(
            f"{homes:,} homes over {steps:,} steps are beyond the limits of {MOST_HOMES:,} homes "
            f"and {MOST_VALUES:,} values. Take fewer homes, fewer steps or longer ones."
        )


def read_meters(options: Data, folder: Path = Path()) -> Readings:
    findings = Findings(options)
    parts: dict[str, dict[str, list[Channel]]] = {}
    for channel in _all_channels(folder, findings):
        named = parts.setdefault(name_key(channel.home), {})
        named.setdefault(channel.name, []).append(channel)
        refuse_too_many(len(parts), 1)
    if lacking := [name for name, is_found in findings.chosen.items() if not is_found]:
        known = list(dict.fromkeys(findings.left_out))
        raise InputError(
            f"{options.path}: no label {lacking[0]!r}; {suggestion(lacking[0], known)}"
        )
    clock = findings.clocks[0]
    if len({each.tzinfo is None for each in findings.clocks}) > 1:
        raise InputError(
            f"{options.path}: only some files give their time zone. Set {key('timezone')}."
        )
    homes = {}
    gaps = list[Gap]()
    for by_name in parts.values():
        joined = [_joined(pieces, clock, options) for pieces in by_name.values()]
        homes[joined[0].home] = [_filled(each, options, gaps) for each in joined]
    if not any(len(channel.kw) for channels in homes.values() for channel in channels):
        raise InputError(
            f"{options.path} holds no readings of energy or power; {findings.account()[-1]}."
        )
    units = {each.split()[0] for each in findings.units}
    if options.unit and units and options.unit not in units:
        raise InputError(
            f"{options.path} has {findings.units[0]}, and not {options.unit}. "
            f"Leave {key('unit')} out, or mend the file."
        )
    layout, unit = (", ".join(dict.fromkeys(found)) for found in (findings.layouts, findings.units))
    notes = list(dict.fromkeys(findings.notes))
    gaps = list(dict.fromkeys(gaps))
    return Readings(homes, clock, layout, unit, gaps, notes, findings.account())


def _all_channels(folder: Path, findings: Findings) -> Iterator[Channel]:
    path = findings.options.path or ""
    days: list[Day] = []  # Those of NEM12, since a later file may hold a correction.
    for source in find_sources(folder, path, findings.notes):
        yield from (_checked(each, source.name) for each in _channels(source, findings, days))
    yield from (_checked(each, path) for each in latest_days(days, findings.notes))


def _channels(source: Source, findings: Findings, days: list[Day]) -> Iterable[Channel]:
    if source.kind == "xml":
        return read_green_button(source, findings)
    if source.kind == "json":
        raise InputError(f"{source.name} is JSON, which is not read. Export it as CSV or xlsx.")
    sheet = Sheet(source, findings.options, findings.notes)
    refuse_too_many(max(map(len, sheet.head)) - 1, 1)
    if is_nem12(sheet):
        days += read_nem12(sheet, findings)
        return ()
    if (header := ausgrid_header(sheet)) is not None:
        return read_ausgrid(sheet, header, findings)
    return read_table(sheet, findings)


def _checked(channel: Channel, where: str) -> Channel:
    try:
        home = checked_name(channel.home)
    except ValueError as error:
        raise InputError(f"{where}: {error}.") from None
    if (is_missing := np.isnan(channel.kw)).any():
        channel = channel.at(~is_missing)
    if (peak := np.abs(channel.kw).max(initial=0)) > _HIGHEST_KW:
        raise InputError(
            f"{where}: {channel.home} reaches {peak:.3g} kW, which no home does. "
            "Check the unit, and empty any cell that stands for a missing reading."
        )
    return replace(channel, home=home)


def _joined(pieces: list[Channel], clock: LocalClock, options: Data) -> Channel:
    channel = pieces[0]
    if len(pieces) == 1 and (np.diff(channel.starts) >= channel.seconds[:-1]).all():
        return channel
    intervals = ((piece.starts, piece.seconds, piece.kw) for piece in pieces)
    starts, seconds, kw = map(np.concatenate, zip(*intervals, strict=True))
    spans = [edge for piece in pieces for edge in piece.span or ()]
    span = (min(spans), max(spans)) if spans else None
    whole = Channel(channel.home, channel.name, starts, seconds, kw, span)
    whole = whole.at(np.argsort(starts, kind="stable"))
    apart = np.diff(whole.starts)
    repeat = (apart == 0) & (np.diff(whole.seconds) == 0) & np.isclose(whole.kw[1:], whole.kw[:-1])
    for start in whole.starts[1:][(apart < whole.seconds[:-1]) & ~repeat]:
        raise InputError(
            f"{options.path}: {channel.home} has two different readings for {clock.label(start)}. "
            f"Keep one; or if each file is another home, set {key('value_column')}, and the files' "
            "names become the ids."
        )
    return whole.at(np.append(True, ~repeat)[: len(starts)])


def _filled(channel: Channel, options: Data, gaps: list[Gap]) -> Channel:
    """Fills each short gap with the mean of the readings on either side."""
    ends = channel.starts + channel.seconds
    holes = channel.starts[1:] - ends[:-1]
    found = np.flatnonzero(holes)
    is_short = holes <= 60 * options.max_gap_minutes
    gaps += [Gap(channel.home, int(ends[at]), int(holes[at]), bool(is_short[at])) for at in found]
    if not len(short := found[is_short[found]]):
        return channel
    return replace(
        channel,
        starts=np.insert(channel.starts, short + 1, ends[short]),
        seconds=np.insert(channel.seconds, short + 1, holes[short]),
        kw=np.insert(channel.kw, short + 1, (channel.kw[short] + channel.kw[short + 1]) / 2),
    )
