"""The `[batteries]` table: batteries read from a file, or drawn around mean values."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridmodel.assets.battery import Battery
from gridmodel.errors import InputError
from gridmodel.names import name_key, some
from gridmodel.schema import Table, parse
from tieline.inputs.meters.options import Format
from tieline.inputs.meters.sheet import Sheet, plain
from tieline.inputs.meters.sources import find_sources

_Size = Annotated[float, Field(ge=0, le=1e4)]
_Fraction = Annotated[float, Field(gt=0, le=1)]
_SIZES = ("capacity_kwh", "max_charge_kw", "max_discharge_kw")
HALF_HOUR_RETENTION = 0.99
_OPTIONAL = ("min_soc_kwh", "max_import_kw", "max_export_kw")  # An empty cell is no limit.
_SOC_MARGIN = 0.05  # A charge may be out of bounds by this part of the capacity.


class _Columns(Table):
    """The values that describe a battery.

    The defaults of the sizes are the paper's means. It gives no efficiencies.
    """

    capacity_kwh: _Size = 0.98
    max_charge_kw: _Size = 0.25
    max_discharge_kw: _Size = 0.24
    retention: _Fraction | None = None
    charge_efficiency: _Fraction = 0.95
    discharge_efficiency: _Fraction = 0.95
    initial_soc_kwh: float | None = None
    min_soc_kwh: _Size = 0.0
    max_import_kw: float | None = Field(default=None, ge=0, le=1e5)
    max_export_kw: float | None = Field(default=None, ge=0, le=1e5)


class Batteries(_Columns, Format):
    path: str | None = Field(default=None, min_length=1)
    model: Literal["paper", "datasheet"] = "paper"
    spread: float = Field(default=0.0, ge=0, lt=1)
    seed: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.path and (drawn := self.model_fields_set & {*_SIZES, "initial_soc_kwh", "spread"}):
            raise ValueError(f"{min(drawn)} has no effect beside path; remove one of them")
        return self


def batteries_of(
    homes: Sequence[str], table: Batteries, hours: float, scenario: Path, notes: list[str]
) -> list[Battery]:
    is_real = table.model == "datasheet"
    if table.retention is None:
        retention = 1.0 if is_real else HALF_HOUR_RETENTION ** (2 * hours)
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
        return _drawn(len(homes), table, _battery(table, f"{scenario}: batteries", notes))
    sources = list(find_sources(scenario.parent, table.path, notes))
    if len(sources) > 1:
        raise InputError(f"batteries.path: {table.path} holds {len(sources)} tables; name one.")
    sheet = Sheet(sources[0], table, notes)
    known = _read(sheet, table, notes)
    if lacking := [home for home in homes if name_key(home) not in known]:
        raise InputError(
            f"{sheet.name} has no row for {some(lacking)}. Add them; capacity 0 means no battery."
        )
    return [known[name_key(home)] for home in homes]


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


def _read(sheet: Sheet, table: Batteries, notes: list[str]) -> dict[str, Battery]:
    rows = [(number, row) for number, row in enumerate(sheet.rows()) if any(row)]
    headers = [[plain(cell).replace(" ", "_") for cell in row] for _, row in rows[:50]]
    at = max(range(len(headers)), key=lambda n: len(_Columns.model_fields.keys() & headers[n]))
    header = headers[at]
    wanted = ("household", *_Columns.model_fields)
    if lacking := [name for name in wanted[:4] if name not in header]:
        raise sheet.error(rows[at][0], f"the header lacks {some(lacking)}. Add that column.")
    if twice := [name for name in wanted if header.count(name) > 1]:
        raise sheet.error(rows[at][0], f"the column {twice[0]} is there twice. Keep one.")
    if unknown := [name for name in header if name and name not in wanted]:
        notes.append(f"{sheet.name}: columns that were not used: {some(unknown)}.")
    if lacking := [name for name in wanted[4:] if name not in (*header, *_OPTIONAL)]:
        notes.append(f"{sheet.name} has no column for {some(lacking)}, so the default is used.")

    defaults = table.model_dump(include=set(wanted[4:]))
    known: dict[str, Battery] = {}
    for number, row in rows[at + 1 :]:
        if row == rows[at][1] or (sum(map(bool, row)) == 1 and row[0]) or row[0].startswith("#"):
            continue  # A repeated header, or a remark.
        if number == rows[at + 1][0] and not any(map(str.isdigit, "".join(row))):
            _check_units(sheet, number, header, row)
            continue
        if any(row[len(header) :]):
            raise sheet.error(number, "this row has more cells than the header.")
        cells = dict.fromkeys(header, "") | dict(zip(header, row, strict=False))
        home = cells["household"].removeprefix("'")
        if home.lower() in ("total", "sum"):
            continue
        values = {
            name: sheet.number(_without_unit(cells[name], name), number, name)
            for name in wanted[1:]
            if name in cells and (cells[name] or name not in _OPTIONAL)
        }
        if not home or (
            (empty := [n for n, v in values.items() if math.isnan(v)]) and values["capacity_kwh"]
        ):
            raise sheet.error(number, f"{empty[0] if home else 'household'} is empty. Fill it in.")
        given = {name: value for name, value in values.items() if not math.isnan(value)}
        if not given["capacity_kwh"]:  # With no battery, the other cells may be empty or zero.
            stated = {name: value for name, value in given.items() if value}
            given = dict.fromkeys(_SIZES, 0.0) | stated | {"min_soc_kwh": 0.0}
        where = f"{sheet.name}, line {number + 1} ({home})"
        battery = _battery(parse(_Columns, defaults | given, where), where, notes)
        if known.setdefault(name_key(home), battery) != battery:
            raise sheet.error(number, f"{home} has a different row further up. Keep one.")
    return known


def _check_units(sheet: Sheet, number: int, header: list[str], row: list[str]) -> None:
    for name, cell in zip(header, row, strict=False):
        if name in _Columns.model_fields and _without_unit(plain(cell), name):
            raise sheet.error(number, f"{cell!r} is neither a number nor the unit of {name}.")


def _without_unit(cell: str, column: str) -> str:
    """Returns a cell without its column's unit. Any other unit stays, and is refused later."""
    return cell.lower().removesuffix(column.rpartition("_")[2])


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
