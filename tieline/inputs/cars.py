"""The `[cars]` table: each home's visits to its charger, read from a file."""

import math
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

from pydantic import Field

from gridmodel.assets.car import Car, Visit
from gridmodel.names import name_key, suggestion
from tieline.inputs.meters.options import DateOrder, Format
from tieline.inputs.records import Records, Row
from tieline.inputs.timeline import Timeline

_COLUMNS = "household", "plug_in", "plug_out", "energy_kwh", "max_kw"
_LARGEST = {"energy_kwh": 1000.0, "max_kw": 1000.0}
_NEGLIGIBLE_KWH = 0.005


class Cars(Format):
    path: str = Field(min_length=1)
    min_kw: float = Field(default=0.0, ge=0, le=1000)
    date_order: DateOrder | None = None


def read_cars(
    table: Cars,
    folder: Path,
    timeline: Timeline,
    homes: Collection[str],
    known: Collection[str],
    notes: list[str],
) -> dict[str, Car]:
    """Returns the car of each of the `homes` that has one. Rows may be of any `known` home."""
    records = Records(folder, table.path, "cars.path", table, _COLUMNS, (), notes)
    if not records.rows:
        notes.append(f"{records.name} has no visits, so no home has a car.")
    spelled = {name_key(name): name for name in known}
    (plugged, left), (_, left_at_last) = records.instants(
        _COLUMNS[1:3], timeline.clock, table.date_order
    )
    found: dict[str, list[tuple[Visit, int]]] = {}
    for index, row in enumerate(records.rows):
        name = row.cells["household"]
        if name_key(name) not in spelled:
            raise records.error(
                row.number, f"the data has no home {name!r}; {suggestion(name, list(known))}"
            )
        # A stay may end in the second of the two hours that the clock shows alike.
        end = left[index] if left[index] > plugged[index] else left_at_last[index]
        if end <= plugged[index]:
            raise records.error(row.number, "plug_out is not after plug_in. Mend one of them.")
        begins, ends = (timeline.steps_to(int(instant)) for instant in (plugged[index], end))
        visit = Visit(begins, ends, *(_amount(records, row, column) for column in _LARGEST))
        found.setdefault(spelled[name_key(name)], []).append((visit, row.number))

    cars = {}
    for name in (name for name in homes if name in found):
        visits = sorted(found[name])
        for (earlier, earlier_row), (later, row_number) in pairwise(visits):
            if later.begins < earlier.ends:
                raise records.error(
                    row_number,
                    f"this visit of {name} overlaps that of line {earlier_row + 1}. A home has one "
                    "charger, so mend the times, or keep one.",
                )
        for visit, row_number in visits:
            _note_if_short(visit, timeline, records.place(row_number), notes)
        kept = (v for v, _ in visits if v.ends > -timeline.before and v.begins < timeline.count)
        cars[name] = Car(tuple(kept), timeline.hours, table.min_kw)
    return cars


def _amount(records: Records, row: Row, column: str) -> float:
    amount = records.number(row, column)
    if math.isnan(amount):
        raise records.error(row.number, f"{column} is empty. Fill it in.")
    least = "above 0" if column == "max_kw" else "from 0"
    if not 0 <= amount <= _LARGEST[column] or (column == "max_kw" and not amount):
        raise records.error(
            row.number,
            f"{column} is {amount:g}, but must be {least} to {_LARGEST[column]:g}. Check its unit.",
        )
    return amount


def _note_if_short(visit: Visit, timeline: Timeline, place: str, notes: list[str]) -> None:
    possible_kwh = visit.taken_at_once(visit.ends, timeline.hours)
    is_in_run = visit.ends > 0 and visit.begins < timeline.count
    if is_in_run and visit.energy_kwh - possible_kwh > _NEGLIGIBLE_KWH:
        notes.append(
            f"{place}: this car cannot be filled in time. It needs {visit.energy_kwh:g} kWh, and "
            f"its stay gives at most {possible_kwh:.3g}. The rest counts as unmet."
        )
