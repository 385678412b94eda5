"""The `[cars]` table: each home's visits to its charger, read from a file."""

from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

import numpy as np
from pydantic import Field

from gridmodel.assets.car import Car, Visit
from tieline.inputs.listings.listing import shift_onto
from tieline.inputs.listings.sessions import ChargingSession, SessionOptions, read_sessions
from tieline.inputs.timeline import Timeline
from user_input.errors import InputError
from user_input.names import name_key, suggestion

_NEGLIGIBLE_KWH = 0.005


class Cars(SessionOptions):
    path: str = Field(min_length=1)
    min_kw: float = Field(default=0.0, ge=0, le=1000)


def read_cars(
    table: Cars,
    folder: Path,
    timeline: Timeline,
    homes: Collection[str],
    known: Collection[str],
    notes: list[str],
) -> dict[str, Car]:
    """Returns the car of each of the `homes` that has one. Rows may be of any `known` home."""
    sessions = read_sessions(folder, table.path, table, timeline.clock.zone, notes)
    if not sessions:
        notes.append(f"{table.path} has no visits, so no home has a car.")
    spelled = {name_key(name): name for name in known}
    found: dict[str, list[tuple[Visit, ChargingSession]]] = {}
    for session in sessions:
        name = session.household
        if name_key(name) not in spelled:
            raise InputError(
                f"{session.place}: the data has no home {name!r}; {suggestion(name, list(known))} "
                "`household` in [cars] gives all sessions to one home."
            )
        instants = np.array([session.plug_in, session.plug_out])
        instants += shift_onto(timeline.clock, session.clock, session.file)
        begins, ends = map(timeline.steps_to, instants.tolist())
        visit = Visit(begins, ends, session.energy_kwh, session.max_kw)
        found.setdefault(spelled[name_key(name)], []).append((visit, session))

    cars = {}
    for name in (name for name in homes if name in found):
        visits = sorted(found[name], key=lambda each: each[0])
        if unrated := [session for _, session in visits if not session.max_kw]:
            raise InputError(
                f"{unrated[0].place}: the rating of {name}'s charger is not given, and the times "
                "do not show it. Set max_kw in [cars], or add it as a column. 16 A are 3.7 kW on "
                "one phase, and 11 kW on three."
            )
        for (earlier, earlier_session), (later, session) in pairwise(visits):
            if later.begins < earlier.ends:
                raise InputError(
                    f"{session.place}: this visit of {name} overlaps that of line "
                    f"{earlier_session.line}. A home has one charger, so mend or remove one."
                )
        for visit, session in visits:
            _note_if_short(visit, timeline, session.place, notes)
        kept = (v for v, _ in visits if v.ends > -timeline.before and v.begins < timeline.count)
        cars[name] = Car(tuple(kept), timeline.hours, table.min_kw)
    return cars


def _note_if_short(visit: Visit, timeline: Timeline, place: str, notes: list[str]) -> None:
    possible_kwh = visit.taken_at_once(visit.ends, timeline.hours)
    is_in_run = visit.ends > 0 and visit.begins < timeline.count
    if is_in_run and visit.energy_kwh - possible_kwh > _NEGLIGIBLE_KWH:
        notes.append(
            f"{place}: this car cannot be filled in time. It needs {visit.energy_kwh:g} kWh, and "
            f"its stay gives at most {possible_kwh:.3g}. The rest counts as unmet."
        )
