"""Turns pandapower's tables into a circuit, by the models in pandapower's manual."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.network.circuit import Circuit
from tieline.inputs.grids.pandapower_file import PandapowerFile, numbers, tap_changer_types

_STIFF_SOURCE_VA = 1e30
_UNMODELLED = (
    *("gen", "trafo3w", "impedance", "ward", "xward", "dcline", "svc", "ssc", "tcsc", "vsc"),
)
# Of the options that a file saves for its power flow: what a circuit assumes, and those that only
# choose the way to the solution, or that it follows.
_MODELLED_OPTIONS = {"trafo_model": "t", "trafo_loading": "current", "tdpf": False}
_HARMLESS_OPTIONS = (
    *("algorithm", "init", "max_iteration", "tolerance_mva", "numba", "lightsim2grid"),
    *("calculate_voltage_angles", "check_connectivity", "voltage_depend_loads", "enforce_q_lims"),
    "consider_line_temperature",
)


def components(size: int, one: Integers, other: Integers) -> Integers:
    """Returns the number of each node's connected part, in a graph with these edges."""
    graph = sparse.coo_matrix((np.ones(len(one)), (one, other)), shape=(size, size))
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1], dtype=np.int64)


@dataclass(frozen=True)
class Branches:
    """Lines or transformers, with the node at each end, and whether that end is connected."""

    rows: pd.DataFrame
    one: Integers
    other: Integers
    is_one_on: Flags
    is_other_on: Flags

    @property
    def is_closed(self) -> Flags:
        return self.is_one_on & self.is_other_on

    @property
    def ends(self) -> dict[str, Any]:
        return {
            "from_node": self.one,
            "to_node": self.other,
            "from_status": self.is_one_on,
            "to_status": self.is_other_on,
        }


class BusWiring:
    """How a network is connected. Buses that ideal switches join are one *node*."""

    def __init__(self, file: PandapowerFile) -> None:
        self.file = file
        buses = file["bus"]
        self._live = file.in_service("bus").index
        self._switches = file["switch"].reindex(columns=["bus", "element", "et", "closed", "z_ohm"])
        joins = self._switches.query("et == 'b' and closed")
        joins = joins[joins["bus"].isin(self._live) & joins["element"].isin(self._live)]
        has_impedance = numbers(joins, "z_ohm", 0) > 0
        self.switches_with_impedance = joins[has_impedance]
        joins = joins[~has_impedance]
        ends = (buses.index.get_indexer(pd.Index(joins[end])) for end in ("bus", "element"))
        self.node_of = pd.Series(components(len(buses), *ends), buses.index)
        self.node_kv: Floats = np.array(numbers(buses, "vn_kv").groupby(self.node_of).first())
        self.lines = self._branches("line", "l", "from_bus", "to_bus")
        self.transformers = self._branches("trafo", "t", "hv_bus", "lv_bus")
        self.three_winding_transformers = file.in_service("trafo3w")
        self._options: dict[str, Any] = file.value("user_pf_options") or {}

    def nodes(self, buses: Any) -> Integers:
        return self.node_of.loc[list(buses)].to_numpy(np.int64)

    def _branches(self, table: str, letter: str, *ends: str) -> Branches:
        rows = self.file.in_service(table)
        rows = rows if len(rows) else pd.DataFrame(columns=list(ends))
        rows = rows[self.nodes(rows[ends[0]]) != self.nodes(rows[ends[1]])]
        opened = self._switches[
            self._switches["et"].eq(letter) & self._switches["closed"].eq(False)
        ]
        cut = set(zip(opened["element"], opened["bus"], strict=True))
        one_on, other_on = (
            np.array(
                [pair not in cut and pair[1] in self._live for pair in rows[end].items()], bool
            )
            for end in ends
        )
        return Branches(
            rows, self.nodes(rows[ends[0]]), self.nodes(rows[ends[1]]), one_on, other_on
        )

    @cached_property
    def obstacle(self) -> str | None:
        """What the network has that a `Circuit` cannot stand for, if anything."""
        file = self.file
        trafos = self.transformers.rows
        is_tapped = _tap_steps(trafos) != 0
        kinds = tap_changer_types(trafos)
        turns = (numbers(trafos, "tap_step_degree", 0) != 0) | ~(kinds.eq("Ratio") | kinds.isna())
        found: dict[str, object] = {
            f"the table {name}": len(file.in_service(name)) for name in _UNMODELLED
        }
        found |= {f"a {each.kind}": each.kind != "ConstControl" for each in file.controllers()}
        found |= {
            "several external grids": len(file.in_service("ext_grid")) > 1,
            "a phase shifter": (is_tapped & turns).any(),
            "a second tap changer": numbers(trafos, "tap2_pos").notna().any(),
            "a transformer's characteristic": numbers(trafos, "tap_dependency_table", 0).any(),
            "a shunt's characteristic": numbers(file["shunt"], "step_dependency_table", 0).any(),
            "a switch with an impedance": len(self.switches_with_impedance),
            "a line between two voltages": (
                self.node_kv[self.lines.one] != self.node_kv[self.lines.other]
            ).any(),
        }
        found |= {
            f"the option {name!r:.40}": value != _MODELLED_OPTIONS.get(name)
            for name, value in self._options.items()
            if name not in _HARMLESS_OPTIONS
        }
        return next((what for what, is_there in found.items() if is_there), None)

    @cached_property
    def circuit(self) -> Circuit:
        """The network with its taps where they stand, and without what `obstacle` names."""
        hertz = float(self.file.value("f_hz") or 50.0)
        is_warm = bool(self._options.get("consider_line_temperature"))
        sources = self.file.in_service("ext_grid")
        trafos = self.transformers.rows
        high_amperes, low_amperes = (
            np.asarray(rating_kva(trafos) / (3**0.5 * numbers(trafos, f"vn_{side}_kv")))
            for side in ("hv", "lv")
        )
        given = {
            "node": {"u_rated": 1000 * self.node_kv},
            "line": self.lines.ends | _line_columns(self.lines.rows, hertz, is_warm),
            "transformer": self.transformers.ends | _transformer_columns(trafos),
            "source": {
                "node": self.nodes(sources.get("bus", ())),
                "status": 1,
                "u_ref": numbers(sources, "vm_pu", 1),
                "sk": _STIFF_SOURCE_VA,
            },
            "shunt": self._shunt_columns(),
        }
        return Circuit(
            components={
                kind: dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
                for kind, columns in given.items()
            },
            transformer_amperes=(high_amperes, low_amperes),
            hertz=hertz,
        )

    def _shunt_columns(self) -> dict[str, Any]:
        rows = self.file.in_service("shunt")
        nodes = self.nodes(rows.get("bus", ()))
        kv = numbers(rows, "vn_kv").fillna(pd.Series(self.node_kv[nodes], rows.index))
        siemens = numbers(rows, "step", 1) / kv**2
        return {
            "node": nodes,
            "status": 1,
            "g1": siemens * numbers(rows, "p_mw", 0),
            "b1": -siemens * numbers(rows, "q_mvar", 0),
        }


def _capacity_factor(rows: pd.DataFrame) -> "pd.Series[float]":
    return numbers(rows, "parallel", 1) * numbers(rows, "df", 1)


def rating_kva(trafos: pd.DataFrame) -> "pd.Series[float]":
    return 1000 * numbers(trafos, "sn_mva") * _capacity_factor(trafos)


def _line_columns(rows: pd.DataFrame, hertz: float, is_warm: bool) -> dict[str, Any]:
    kelvin = is_warm * (numbers(rows, "temperature_degree_celsius", 20) - 20)
    ohms_per_km = numbers(rows, "r_ohm_per_km") * (1 + numbers(rows, "alpha", 0.004) * kelvin)
    km = numbers(rows, "length_km")
    parallel = numbers(rows, "parallel", 1)
    siemens = 1e-6 * numbers(rows, "g_us_per_km", 0) * km * parallel
    # Its conductance is given as a part of its capacitance, which so cannot be quite zero.
    farads = (1e-9 * numbers(rows, "c_nf_per_km", 0) * km * parallel).clip(lower=1e-18)
    return {
        "r1": ohms_per_km * km / parallel,
        "x1": numbers(rows, "x_ohm_per_km") * km / parallel,
        "c1": farads,
        "tan1": siemens / (2 * np.pi * hertz * farads),
        "i_n": 1000 * numbers(rows, "max_i_ka", 1e6) * _capacity_factor(rows),
    }


def _tap_steps(trafos: pd.DataFrame) -> "pd.Series[float]":
    """Returns how far each tap is from its neutral position. With none given, it does not count."""
    return (numbers(trafos, "tap_pos") - numbers(trafos, "tap_neutral")).fillna(0)


def _transformer_columns(rows: pd.DataFrame) -> dict[str, Any]:
    """Returns transformers whose rated voltages include their taps.

    With one source, a phase shift changes no voltage's size and no current, so it is left out.
    """
    change = _tap_steps(rows) * numbers(rows, "tap_step_percent", 0) / 100
    side = rows.get("tap_side", pd.Series(None, rows.index, object))
    parallel = numbers(rows, "parallel", 1)
    va = 1e6 * numbers(rows, "sn_mva") * parallel
    iron_watts = 1000 * numbers(rows, "pfe_kw", 0) * parallel
    return {
        "u1": 1000 * numbers(rows, "vn_hv_kv") * (1 + change * side.eq("hv")),
        "u2": 1000 * numbers(rows, "vn_lv_kv") * (1 + change * side.eq("lv")),
        "sn": va,
        "uk": numbers(rows, "vk_percent") / 100,
        "pk": numbers(rows, "vkr_percent", 0) / 100 * va,
        "i0": np.maximum(numbers(rows, "i0_percent", 0) / 100, iron_watts / va),
        "p0": iron_watts,
        **dict.fromkeys(("winding_from", "winding_to"), 1),  # Both are earthed stars.
        **dict.fromkeys(("clock", "tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0),
    }
