"""The `[batteries]` table: batteries read from a file, or drawn around mean values."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator
from pydantic.functional_validators import ModelWrapValidatorHandler

from gridmodel.assets.battery import Battery
from tieline.inputs.records import Records
from tieline.inputs.tables.options import Format
from user_input.errors import InputError
from user_input.names import name_key, some
from user_input.schema import Table, parse

_Size = Annotated[float, Field(ge=0, le=1e4)]
_Fraction = Annotated[float, Field(gt=0, le=1)]
PAPERS_SIZES = {"capacity_kwh": 0.98, "max_charge_kw": 0.25, "max_discharge_kw": 0.24}  # Its means.
_SIZES = tuple(PAPERS_SIZES)
_HALF_HOUR_RETENTION = 0.99
# An empty cell of these takes the table's own value.
_OPTIONAL = ("min_soc_kwh", "max_import_kw", "max_export_kw", "wear_per_kwh")
_SOC_MARGIN = 0.05  # A charge may be out of bounds by this part of the capacity.


class ConnectionTable(Table):
    """The `[connection]` table: what a home's own fuse or contract lets it draw and feed in."""

    max_import_kw: float | None = Field(default=None, ge=0, le=1e5)
    max_export_kw: float | None = Field(default=None, ge=0, le=1e5)


class _Columns(ConnectionTable):
    """The values that describe a battery, and its home's connection."""

    capacity_kwh: _Size = 0.0
    max_charge_kw: _Size = 0.0
    max_discharge_kw: _Size = 0.0
    retention: _Fraction | None = None
    charge_efficiency: _Fraction = 0.95
    discharge_efficiency: _Fraction = 0.95
    initial_soc_kwh: float | None = None
    min_soc_kwh: _Size = 0.0
    wear_per_kwh: float = Field(default=0.0, ge=0, le=1e5)


class Batteries(_Columns, Format):
    path: str | None = Field(default=None, min_length=1)
    model: Literal["paper", "datasheet"] = "datasheet"
    spread: float = Field(default=0.0, ge=0, lt=1)
    seed: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.path and (drawn := self.model_fields_set & {*_SIZES, "initial_soc_kwh", "spread"}):
            raise ValueError(f"{min(drawn)} has no effect beside path; remove one of them")
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _made_up_on_request(cls, given: Any, parse_: ModelWrapValidatorHandler[Self]) -> Self:
        """Fills in the sizes of a table that asks for made-up batteries, and of no other.

        With no capacity they are the paper's. A `spread` around a capacity has its proportions.
        """
        table = parse_(given)
        stated = table.model_fields_set
        if stated.isdisjoint({"path", *_SIZES}) and (table.model == "paper" or "spread" in stated):
            return table.with_defaults(model="paper", **PAPERS_SIZES)
        if table.spread and "capacity_kwh" in stated:
            scale = table.capacity_kwh / PAPERS_SIZES["capacity_kwh"]
            return table.with_defaults(**{name: scale * PAPERS_SIZES[name] for name in _SIZES})
        return table


def batteries_of(
    homes: Sequence[str], table: Batteries, hours: float, scenario: Path, notes: list[str]
) -> list[Battery]:
    is_real = table.model == "datasheet"
    if table.retention is None:
        retention = 1.0 if is_real else _HALF_HOUR_RETENTION ** (2 * hours)
        table = table.model_copy(update={"retention": retention})
    batteries = _as_written(homes, table, scenario, notes)
    return list(map(_rated_at_terminals, batteries)) if is_real else batteries


def _rated_at_terminals(battery: Battery) -> Battery:
    """Converts a discharge rating at the terminals to the model's.

    The model's discharge is on the cells' side, so it is more than the terminals deliver.
    """
    from_cells = battery.max_discharge_kw / battery.discharge_efficiency
    return replace(battery, max_discharge_kw=from_cells, one_way=True)


def _as_written(
    homes: Sequence[str], table: Batteries, scenario: Path, notes: list[str]
) -> list[Battery]:
    if table.path is None:
        _require_sizes(table, scenario)
        return _drawn(len(homes), table, _battery(table, f"{scenario}: batteries", notes))
    wanted = tuple(dict.fromkeys(("household", *_SIZES, *_Columns.model_fields)))
    records = Records(
        scenario.parent, table.path, "batteries.path", table, wanted[:4], wanted[4:], notes
    )
    known = _read(records, table, notes)
    if lacking := [home for home in homes if name_key(home) not in known]:
        raise InputError(
            f"{records.name} has no row for {some(lacking)}. Add them; capacity 0 means no battery."
        )
    return [known[name_key(home)] for home in homes]


def _require_sizes(table: Batteries, scenario: Path) -> None:
    stated = table.model_fields_set.intersection(_SIZES)
    needs_no_rates = "capacity_kwh" in stated and (table.spread or not table.capacity_kwh)
    if stated and not needs_no_rates and (lacking := [n for n in _SIZES if n not in stated]):
        raise InputError(
            f"{scenario}: batteries: {' and '.join(lacking)} cannot be guessed. Add what the "
            "datasheet gives, or set capacity_kwh = 0 for no battery."
        )


def _drawn(count: int, table: Batteries, mean: Battery) -> list[Battery]:
    fullness = mean.initial_soc_kwh / mean.capacity_kwh if mean.capacity_kwh else 0.0
    draw = random.Random(table.seed).random  # Unlike NumPy's, this stream is fixed for good.
    batteries = []
    for _ in range(count):
        capacity, up, down = (
            getattr(mean, n) * (1 + table.spread * (2 * draw() - 1)) for n in _SIZES
        )
        sizes = {"capacity_kwh": capacity, "max_charge_kw": up, "max_discharge_kw": down}
        charges = {
            "initial_soc_kwh": fullness * capacity,
            "min_soc_kwh": min(mean.min_soc_kwh, capacity),
        }
        batteries.append(replace(mean, **sizes | charges))
    return batteries


def _read(records: Records, table: Batteries, notes: list[str]) -> dict[str, Battery]:
    others = [name for name in _Columns.model_fields if name not in _SIZES]
    if lacking := [name for name in others if name not in (*records.header, *_OPTIONAL)]:
        notes.append(f"{records.name} has no column for {some(lacking)}, so the default is used.")
    defaults = table.model_dump(include=set(others))
    known: dict[str, Battery] = {}
    for row in records.rows:
        home = row.cells["household"]
        values = {
            name: records.number(row, name)
            for name in _Columns.model_fields
            if name in row.cells and (row.cells[name] or name not in _OPTIONAL)
        }
        empty = [name for name, value in values.items() if math.isnan(value)]
        if not home or (empty and values["capacity_kwh"]):
            column = empty[0] if home else "household"
            raise records.error(row.number, f"{column} is empty. Fill it in.")
        given = {name: value for name, value in values.items() if not math.isnan(value)}
        if not given["capacity_kwh"]:  # With no battery, the other cells may be empty or zero.
            stated = {name: value for name, value in given.items() if value or name in _OPTIONAL}
            given = dict.fromkeys(_SIZES, 0.0) | stated | {"min_soc_kwh": 0.0}
        where = f"{records.place(row.number)} ({home})"
        battery = _battery(parse(_Columns, defaults | given, where), where, notes)
        if known.setdefault(name_key(home), battery) != battery:
            raise records.error(row.number, f"{home} has a different row further up. Keep one.")
    return known


def _battery(columns: _Columns, where: str, notes: list[str]) -> Battery:
    capacity = columns.capacity_kwh
    given = columns.initial_soc_kwh
    soc = capacity / 2 if given is None else min(max(given, 0.0), capacity)
    if given is not None and given != soc:
        if abs(given - soc) > max(_SOC_MARGIN * capacity, 0.01):
            raise InputError(
                f"{where}: initial_soc_kwh is {given:g}, far outside 0 to {capacity:g}. "
                "Give it in kWh, not in per cent."
            )
        notes.append(
            f"{where}: initial_soc_kwh {given:g} is out of bounds, and was set to {soc:g}."
        )
    if columns.min_soc_kwh > capacity:
        raise InputError(
            f"{where}: min_soc_kwh is {columns.min_soc_kwh:g}, more than the capacity of "
            f"{capacity:g}. Give it in kWh, not in per cent."
        )
    values = columns.model_dump(include=set(_Columns.model_fields))
    return replace(Battery(**values), initial_soc_kwh=soc)
