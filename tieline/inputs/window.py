"""Cuts the homes and the period that a scenario uses out of its data."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats
from gridmodel.forecast.day import DAY
from gridmodel.forecast.learning import FEW_DAYS, history_steps
from gridmodel.forecast.screen import without_glitches
from gridmodel.settings import Time
from tieline.inputs.meters.lacking import require_fine_readings, require_zone_for_gaps
from tieline.inputs.meters.notes import edge_notes, gap_notes, plausibility_notes
from tieline.inputs.meters.readings import Readings, refuse_too_many
from tieline.inputs.scenario_file import ScenarioFile
from tieline.inputs.synthetic import USUAL_KWH_A_YEAR, synthetic_load_kw, synthetic_net_kw
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.timeline import Timeline
from user_input.errors import DataEndsError, InputError
from user_input.names import checked_name, name_key, some, suggestion

_SYNTHETIC_START = datetime(2024, 5, 20)
_LONGEST_LOOP = 10_000


@dataclass(frozen=True)
class Window:
    """The stretch of the data that a run uses.

    `rows` has each home's readings from `lag` steps before `start`, and those before the start that
    a forecast may learn from. A member that only a device can read has none.
    """

    start: datetime
    lag: int
    members: list[list[str]]
    rows: dict[str, tuple[Floats, Floats]]
    timeline: Timeline


def cut_window(file: ScenarioFile, readings: Readings | None, notes: list[str]) -> Window:
    time = file.time
    lag = 86_400 // time.seconds if file.control.forecast == "yesterday" else 0
    count = lag + (_synthetic_loop(time) if time.is_endless else time.end + time.horizon)
    total = sum(
        m.households if isinstance(m.households, int) else len(m.households) for m in file.microgrid
    )
    earlier = history_steps(time.seconds) if file.control.learns and not time.on_the_wall else 0
    refuse_too_many(total, earlier + count)
    if readings is None:
        return _synthetic(file, total, lag, count, earlier)

    clock = readings.clock
    if time.start:
        first = clock.instant(time.start) - lag * time.seconds
    else:
        first = readings.steps(time.seconds)[0]
        first += time.seconds * (first < readings.period()[0])
    if time.is_endless:  # All that there is, in whole days where it can be.
        steps = (readings.period()[1] - first) // time.seconds - lag
        day = DAY // time.seconds
        count = lag + max(steps - steps % day if steps > day else steps, 1)
        refuse_too_many(total, count)
    _require_period(readings, first, count, time.seconds, lag)
    net: dict[str, Floats] = {}
    left_out: list[str] = []

    def is_whole(home: str) -> bool:
        net[home] = readings.net_kw(home, first, time.seconds, count)
        missing = np.flatnonzero(np.isnan(net[home]))
        if len(missing) and file.data.long_gaps == "error":
            raise DataEndsError(
                f"{file.data.path}: {home} has no readings at "
                f"{clock.label(first + missing[0] * time.seconds)}, and lacks {len(missing)} steps "
                f"in all. Gaps of up to {file.data.max_gap_minutes:g} minutes between readings are "
                'filled. Choose another period, or in [data] set long_gaps = "leave-out" or a '
                "larger max_gap_minutes.",
                steps=int(missing[0]) - lag,
            )
        if len(missing):
            left_out.append(home)
        return not len(missing)

    members = _members(file, list(readings.homes), is_whole)
    used = [home for group in members for home in group if home in net]
    net_kw = np.array([net[home] for home in used])
    chosen = set(used)
    if left_out:
        notes.append(f"Left out for their long gaps: {some(left_out, 20)}.")
    last = first + count * time.seconds
    gaps = [g for g in readings.gaps if g.home in chosen and first - g.seconds < g.start < last]
    require_zone_for_gaps(readings, gaps)
    require_fine_readings(readings, used, range(first, last, time.seconds), file.data)
    notes += gap_notes(readings, gaps) + edge_notes(readings, used, first, time.seconds, count)
    notes += plausibility_notes(used, net_kw) if used else []
    earlier = max(min(earlier, (first - readings.period()[0]) // time.seconds), 0)
    history = np.zeros((len(used), 0))
    if earlier:
        since = first - earlier * time.seconds
        metered = np.array([readings.net_kw(h, since, time.seconds, earlier) for h in used])
        believed = np.array([without_glitches(row) for row in metered])
        if doubted := [
            f"{used[home]} at {clock.label(since + step * time.seconds)} "
            f"({metered[home, step]:,.1f} kW)"
            for home, step in np.argwhere(np.isnan(believed) & ~np.isnan(metered))
        ]:
            notes.append(f"The forecast takes these readings for false: {some(doubted, 3)}.")
        history = _patched(believed)
    if (
        file.control.learns
        and not time.on_the_wall
        and (days := history.shape[1] * time.hours / 24) < FEW_DAYS
    ):
        notes.append(
            f"The adaptive forecast has {days:.2g} days of readings before the start. Until it has "
            "learned a daily profile it expects the last readings to last. A later start helps."
        )
    rows = dict(zip(used, zip(net_kw, history, strict=True), strict=True))
    start = first + lag * time.seconds
    timeline = Timeline(clock, start, time.seconds, count - lag, lag, history.shape[1])
    return Window(clock.time(start), lag, members, rows, timeline)


def _patched(history: Floats) -> Floats:
    """Fills gaps before the start from other homes or the past, so no home is left out."""
    table = pd.DataFrame(history.T)
    usual = table.mean().fillna(0.0)
    stand_in = np.add.outer((table - usual).mean(axis=1).ffill().to_numpy(), usual.to_numpy())
    filled: Floats = np.where(np.isnan(history), stand_in.T, history)
    return filled[:, np.isfinite(filled).all(axis=0)]


def _synthetic(file: ScenarioFile, total: int, lag: int, count: int, earlier: int) -> Window:
    listed = [
        name for m in file.microgrid if not isinstance(m.households, int) for name in m.households
    ]
    home_kwh = file.made_up.home_kwh
    if listed and not (file.time.on_the_wall or home_kwh):
        raise InputError("Synthetic homes have no ids to list. Give counts, or set [data] path.")
    clock = LocalClock(file.data.timezone)
    seconds = file.time.seconds
    start = file.time.start or _SYNTHETIC_START
    start = clock.time(clock.instant(start)) if clock.zone else start
    first = LocalClock().instant(start.replace(tzinfo=None)) - lag * seconds
    names = [f"home-{number:0{max(len(str(total)), 2)}}" for number in range(1, total + 1)]
    if home_kwh:
        names = list(dict.fromkeys([*map(_checked, listed), *names]))[:total]
    members = _members(file, names, lambda home: True)

    def drawn(*span: int) -> Floats:
        if not home_kwh:
            return synthetic_net_kw(file.data.seed, total, *span)
        return home_kwh / USUAL_KWH_A_YEAR * synthetic_load_kw(file.made_up.seed, total, *span)

    net_kw = drawn(first, seconds, count)
    history = drawn(first - earlier * seconds, seconds, earlier)
    if (offset := start.utcoffset()) is not None and not clock.zone:
        clock = LocalClock(offset=int(offset.total_seconds()))
    timeline = Timeline(clock, clock.instant(start), seconds, count - lag, lag, earlier)
    rows = dict(zip(names, zip(net_kw, history, strict=True), strict=True))
    return Window(start, lag, members, rows, timeline)


def _synthetic_loop(time: Time) -> int:
    """Returns how many steps synthetic homes replay before they begin again."""
    return min(7 * DAY // time.seconds, _LONGEST_LOOP)


def _require_period(readings: Readings, first: int, count: int, seconds: int, lag: int) -> None:
    last = first + count * seconds
    begins, ends = readings.period()
    label = readings.clock.label
    if first < begins:
        why = " (yesterday's forecast needs the day before)" if lag else ""
        raise InputError(
            f"time.start: readings are needed from {label(first)}{why}, but the data begins at "
            f"{label(begins)}. Start later."
        )
    if last > ends:
        raise DataEndsError(
            f"time.steps: the data ends at {label(ends)}, but steps + horizon reach "
            f"{label(last)}. Take fewer steps, or start earlier.",
            steps=(ends - first) // seconds - lag,
        )


def _members(
    file: ScenarioFile, homes: list[str], is_whole: Callable[[str], bool]
) -> list[list[str]]:
    """Deals the homes to the microgrids.

    Listed homes go where they are listed. Counts take the next of the others.

    On the wall clock, a listed home that the data lacks is one with a device.
    """
    spelled = {name_key(home): home for home in homes}
    microgrids = file.microgrid
    listed: set[str] = set()
    for number, microgrid in enumerate(microgrids, start=1):
        for name in () if isinstance(microgrid.households, int) else microgrid.households:
            place = f"microgrid[{number}].households"
            if name_key(name) not in spelled and not file.time.on_the_wall:
                raise InputError(
                    f"{place}: the data has no home {name!r}; {suggestion(name, homes)}"
                )
            if name_key(name) in listed:
                raise InputError(f"{place}: {name!r} is listed twice; keep one.")
            listed.add(name_key(name))
    spare = filter(is_whole, (home for key, home in spelled.items() if key not in listed))
    members = []
    for number, microgrid in enumerate(microgrids, start=1):
        if isinstance(wanted := microgrid.households, int):
            members.append(list(islice(spare, wanted)))
        else:
            known = [(spelled.get(name_key(name)), name) for name in wanted]
            members.append(
                [home or _checked(name) for home, name in known if not home or is_whole(home)]
            )
        if len(members[-1]) < (wanted if isinstance(wanted, int) else 1):
            raise InputError(
                f"microgrid[{number}].households: only {len(members[-1])} usable homes are left "
                f"for {microgrid.name!r}, of {len(homes)} in the data. Ask for fewer."
            )
    return members


def _checked(name: str) -> str:
    try:
        return checked_name(name)
    except ValueError as error:
        raise InputError(f"households: {error}.") from None
