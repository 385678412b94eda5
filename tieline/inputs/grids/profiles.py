"""The power of a network's loads and generators over time.

Thousands of elements share a few dozen shapes, so a year of a large grid stays small.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gridmodel.arrays import Floats, Integers
from tieline.inputs.grids.pandapower_file import PandapowerFile, numbers
from tieline.inputs.grids.profile_times import times_of
from user_input.errors import InputError
from user_input.names import some

FORMAT = 2  # Of the key `tieline` in network.json. Format 1 has a column for each element.
_WHOLE = ("p_mw", "q_mvar")
_BY_PHASE = tuple(
    f"{kind}_{phase}_{unit}" for phase in "abc" for kind, unit in (("p", "mw"), ("q", "mvar"))
)
# The columns of power in each table, and whether that power is drawn or fed in.
_POWERS = {
    "load": (_WHOLE, 1),
    "sgen": (_WHOLE, -1),
    "asymmetric_load": (_BY_PHASE, 1),
    "asymmetric_sgen": (_BY_PHASE, -1),
    "motor": (_WHOLE, 1),
}
CONNECTED = tuple(_POWERS)
GENERATORS = tuple(name for name, (_, sign) in _POWERS.items() if sign < 0)
_PHASED = tuple(name for name, (columns, _) in _POWERS.items() if columns == _BY_PHASE)
_FACTORS = ("scaling", "in_service", "loading_percent")
_TERM_COLUMNS = ["table", "element", "bus", "shape", "kw", "kvar"]
_STEADY = 0  # The shape that is 1 throughout.


@dataclass(frozen=True)
class Profiles:
    """Powers as a sum of `terms`. Each is a column of `shapes` times the kW and kvar that it draws.

    A term also has the `table`, the `element` and the `bus` that it is of. A network with no
    profiles has one row of shapes, and no `times`.
    """

    times: pd.DatetimeIndex | None
    shapes: Floats
    terms: pd.DataFrame

    def cut(self, rows: slice) -> "Profiles":
        assert self.times is not None
        return replace(self, times=self.times[rows], shapes=self.shapes[rows])

    @property
    def connections(self) -> Integers:
        """The number of each term's phases among the `CONNECTIONS`.

        Each phase of an element has a term of active power, and then any of reactive power.
        """
        terms = self.terms
        counted = terms["kvar"].eq(0).groupby([terms["table"], terms["element"]]).cumsum()
        return np.where(terms["table"].isin(_PHASED), counted, 0).astype(np.int64)

    @property
    def is_balanced(self) -> bool:
        """Whether each element draws the same from all phases."""
        terms = self.terms.assign(phase=self.connections).query("phase > 0")
        sums = terms.groupby(["table", "element", "shape", "phase"])[["kw", "kvar"]].sum()
        by_phase = pd.DataFrame(sums.stack().unstack("phase"), columns=[1, 2, 3]).fillna(0)
        return bool(np.allclose(by_phase, by_phase[[1]]))

    def summed(self, groups: "pd.Series[int]", count: int, unit: str = "kw") -> Floats:
        """Returns the power of so many groups over time. `groups` has that of some of the terms."""
        terms = self.terms.loc[groups.index]
        entries = terms[unit].to_numpy(float), (terms["shape"].to_numpy(int), groups.to_numpy(int))
        factors = sparse.csr_matrix(entries, shape=(self.shapes.shape[1], count))
        return np.asarray(self.shapes @ factors)

    def saved(self) -> str:
        assert self.times is not None
        used, shape = np.unique(self.terms["shape"], return_inverse=True)
        return json.dumps(
            {
                "format": FORMAT,
                "times": [time.isoformat() for time in self.times],
                "shapes": self.shapes[:, used].round(8).tolist(),
                "terms": self.terms.assign(shape=shape).to_dict("list"),
            }
        )


class _Value(NamedTuple):
    """What a cell of the network holds over time: a shape, by its number, times a factor."""

    shape: int
    factor: float


class _Collector:
    """Collects the cells that vary, and keeps each shape once."""

    def __init__(self) -> None:
        self.index: pd.Index[Any] | None = None
        self.cells: dict[tuple[str, str, int], _Value] = {}
        self.shapes: list[Floats] = [np.ones(1)]
        self._numbers: dict[object, int] = {}

    def number_of(self, key: object, values: Any, label: str) -> int:
        if key not in self._numbers:
            shape = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float)
            assert self.index is not None
            if len(shape) != len(self.index) or not np.isfinite(shape).all():
                raise InputError(f"The profile of {label} has gaps or another length. Mend it.")
            self._numbers[key] = len(self.shapes)
            self.shapes.append(shape)
        return self._numbers[key]

    def product(self, one: _Value, other: _Value) -> _Value:
        shape = one.shape or other.shape
        if one.shape and other.shape:
            key = "product", one.shape, other.shape
            shape = self._numbers.get(key) or self.number_of(
                key, self.shapes[one.shape] * self.shapes[other.shape], ""
            )
        return _Value(shape, one.factor * other.factor)


def profiles_of(file: PandapowerFile, notes: list[str], zone: str | None = None) -> Profiles:
    """Returns the profiles that `import-grid` has saved, or else the network's own."""
    saved = file.value("tieline") or {}
    saved = json.loads(saved) if isinstance(saved, str) else saved
    if saved.get("format") == FORMAT:
        times = times_of(pd.Index(saved["times"]), None, [])
        return Profiles(times, np.array(saved["shapes"]), pd.DataFrame(saved["terms"]))
    found = _Collector()
    if saved.get("format") == 1:
        _collect_saved(file, saved, found)
    elif saved:
        raise InputError(f"{file.place} was written by a later release. Upgrade Tieline.")
    else:
        _collect_named(file, found)
        _collect_controllers(file, found, notes)
    terms = pd.DataFrame(list(_terms(file, found)), columns=_TERM_COLUMNS)
    if found.index is None:
        return Profiles(None, np.ones((1, 1)), terms)
    steady = terms.query(f"shape == {_STEADY} and kw != 0")
    if count := len(steady.drop_duplicates(["table", "element"])):
        notes.append(f"{count} loads and generators have no profile, and stay at their power.")
    shapes = np.column_stack(np.broadcast_arrays(*found.shapes, np.ones(len(found.index))))
    return Profiles(times_of(found.index, zone, notes), shapes, terms)


def _terms(file: PandapowerFile, found: _Collector) -> Iterator[tuple[object, ...]]:
    for table, (columns, sign) in _POWERS.items():
        rows = _motors(file[table]) if table == "motor" else file[table]
        defaults = {name: numbers(rows, name, 0) for name in columns}
        defaults |= {name: numbers(rows, name, 1) for name in _FACTORS[:2]}
        if table == "motor":
            defaults["loading_percent"] = numbers(rows, "loading_percent", 100)
        steady = pd.DataFrame(defaults).to_dict("index")
        supplied = file.in_service("bus").index
        for element, bus in rows["bus"][rows["bus"].isin(supplied)].items() if len(rows) else ():
            values = {
                name: found.cells.get((table, str(name), int(str(element))), _Value(_STEADY, value))
                for name, value in steady[element].items()
            }
            scale = _Value(_STEADY, 1000.0 * sign)
            for name in values.keys() & _FACTORS:
                scale = found.product(scale, values[name])
            for column in columns if scale.factor else ():
                shape, power = found.product(values[column], scale)
                is_active = column.startswith("p")
                if power or is_active:
                    yield table, element, bus, shape, power * is_active, power * (not is_active)


def _motors(rows: pd.DataFrame) -> pd.DataFrame:
    """Adds the power that each motor draws for one percent of its loading."""
    mw = numbers(rows, "pn_mech_mw", 0) / numbers(rows, "efficiency_percent", 100)
    return rows.assign(p_mw=mw, q_mvar=mw * np.tan(np.arccos(numbers(rows, "cos_phi", 1))))


def _collect_saved(file: PandapowerFile, saved: dict[str, Any], found: _Collector) -> None:
    """Reads format 1, which leaves out a column that is zero throughout."""
    found.index = pd.Index(saved["times"])
    for table in ("load", "sgen"):
        for column in _WHOLE:
            given = np.array(saved["profiles"].get(f"{table} {column}", []))
            for place, element in enumerate(file[table].index):
                cell = table, column, element
                shape = found.number_of(cell, given[:, place], table) if given.size else _STEADY
                found.cells[cell] = _Value(shape, float(given.size > 0))


def _collect_named(file: PandapowerFile, found: _Collector) -> None:
    """Reads profiles as SimBench stores them: each element names a relative profile."""
    stored = file.value("profiles") or {}
    tables = [table for name, table in stored.items() if name != "storage" and table.shape[1] > 1]
    if not tables:
        return
    if "time" not in tables[0]:
        raise InputError("The network's profiles have no column of times. Add one named time.")
    found.index = pd.Index(tables[0]["time"])
    shapes = {str(name): table[name] for table in tables for name in table}
    for table, (columns, _) in _POWERS.items():
        rows = _motors(file[table]) if table == "motor" else file[table]
        for column in columns if "profile" in rows else ():
            peaks = numbers(rows, column, 0).to_dict()
            for element, name in rows["profile"].dropna().items():
                key = f"{name}_{column[0]}load"
                if (key := key if key in shapes else str(name)) not in shapes:
                    raise InputError(
                        f"{table} {element} names the profile {name!r}, which is missing."
                    )
                shape = found.number_of(key, shapes[key], f"{table} {element}")
                found.cells[table, column, int(str(element))] = _Value(shape, peaks[element])


def _collect_controllers(file: PandapowerFile, found: _Collector, notes: list[str]) -> None:
    """Reads profiles as pandapower stores them: a ConstControl feeds a table into elements."""
    dropped = Counter[str]()
    for number, controller in enumerate(file.controllers()):
        fields = controller.fields
        table = str(fields.get("element"))
        variable = str(fields.get("variable"))
        if (frame := controller.frame) is None:
            continue
        if table not in _POWERS or variable not in (*_POWERS[table][0], *_FACTORS):
            dropped[f"{variable} of {table}"] += 1
            continue
        if found.index is not None and not frame.index.equals(found.index):
            raise InputError(
                f"The profile for {variable} of {table} has other times than those before it. "
                "Give all the same index."
            )
        found.index = frame.index
        frame = frame.rename(columns=str)
        elements = np.atleast_1d(fields["element_index"]).tolist()
        given = np.atleast_1d(fields["profile_name"]).tolist()
        columns = list(map(str, given * len(elements) if len(given) == 1 else given))
        if len(columns) != len(elements) or not set(columns) <= set(frame):
            raise InputError(
                f"The controller for {variable} of {table} needs one profile, or one for each "
                f"element, from its columns {some(list(frame.columns))}. It names {some(columns)}."
            )
        for element, column in zip(elements, columns, strict=True):
            shape = found.number_of((number, column), frame[column], f"{table} {element}")
            scale = float(fields.get("scale_factor", 1.0))
            found.cells[table, variable, int(element)] = _Value(shape, scale)
    notes += [f"Left out: the profile for {what}. The file's own value holds." for what in dropped]
