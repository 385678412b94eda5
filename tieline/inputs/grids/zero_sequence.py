"""What a flow by phase needs beyond a balanced one: the impedance of the path through the neutral.

That is the *zero sequence*. The columns are pandapower's, and so is the model of a transformer.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmodel.arrays import Flags, Series
from gridmodel.network.circuit import Circuit
from tieline.inputs.grids.circuits import BusWiring
from tieline.inputs.grids.pandapower_file import numbers
from tieline.inputs.grids.topology import LOW_VOLTAGE_KV

# With a neutral like the phases, the current of all three returns through one such conductor.
_USUAL_RESISTANCE_RATIO = 4.0
_USUAL_REACTANCE_RATIO = 4.0
_OVERHEAD_REACTANCE_RATIO = 3.0
_ZIGZAG_RATIO = 3**0.5 / 2
_DELTA = 2  # power-grid-model's number for that winding.
_CLOCK = 11


def by_phase(wiring: BusWiring) -> Circuit:
    """Returns the network's circuit for a flow that tells the phases apart."""
    circuit = wiring.circuit
    parts = circuit.components
    shunts = parts["shunt"]
    added = {
        "line": _line_columns(wiring.lines.rows, parts["line"]),
        "transformer": _transformer_columns(wiring, parts["transformer"]),
        "shunt": {"g0": shunts["g1"], "b0": shunts["b1"]},
    }
    components = {kind: columns | added.get(kind, {}) for kind, columns in parts.items()}
    return Circuit.model_validate(dict(circuit) | {"components": components})


def assumptions(wiring: BusWiring) -> Iterator[str]:
    """Names the usual values that stand in for those that the network lacks."""
    lines = wiring.lines.rows
    if count := int((_given(lines, "r0_ohm_per_km") * _given(lines, "x0_ohm_per_km")).isna().sum()):
        yield (
            f"Lines with no zero-sequence impedance: {count:,}. They get that of four like "
            f"conductors: {_USUAL_RESISTANCE_RATIO:g} times their resistance, and "
            f"{_USUAL_REACTANCE_RATIO:g} times their reactance, or {_OVERHEAD_REACTANCE_RATIO:g} "
            "times overhead."
        )
    if count := int(
        numbers(wiring.transformers.rows[_steps_down(wiring)], "vk0_percent").isna().sum()
    ):
        yield (
            f"Transformers with no zero-sequence impedance: {count:,}. They are taken as Dyn, with "
            "that of their short circuit."
        )


def _given(rows: pd.DataFrame, name: str) -> "pd.Series[float]":
    """Returns a column in which 0, too, stands for no value."""
    values = numbers(rows, name)
    return values.where(values > 0)


def _steps_down(wiring: BusWiring) -> Flags:
    is_low = wiring.node_kv <= LOW_VOLTAGE_KV
    return np.asarray(is_low[wiring.transformers.other] & ~is_low[wiring.transformers.one])


def _line_columns(rows: pd.DataFrame, balanced: dict[str, Series]) -> dict[str, Series]:
    km = numbers(rows, "length_km") / numbers(rows, "parallel", 1)
    is_overhead = rows.get("type", pd.Series(None, rows.index, object)).eq("ol")
    reactance_ratio = np.where(is_overhead, _OVERHEAD_REACTANCE_RATIO, _USUAL_REACTANCE_RATIO)
    usual = {"r0": _USUAL_RESISTANCE_RATIO * balanced["r1"], "x0": reactance_ratio * balanced["x1"]}
    given = {name: (km * _given(rows, f"{name}_ohm_per_km")).to_numpy() for name in usual}
    ohms = {name: np.where(np.isnan(given[name]), usual[name], given[name]) for name in usual}
    return ohms | {"c0": balanced["c1"], "tan0": balanced["tan1"]}


def _transformer_columns(wiring: BusWiring, balanced: dict[str, Series]) -> dict[str, Series]:
    """Makes each transformer that feeds a street a Dyn, earthed so as to have its own impedance."""
    rows = wiring.transformers.rows
    base_ohms = balanced["u2"] ** 2 / balanced["sn"]
    short = _impedance(numbers(rows, "vk_percent"), numbers(rows, "vkr_percent", 0))
    neutral_ohms = numbers(rows, "rn_ohm", 0) + 1j * numbers(rows, "xn_ohm", 0).to_numpy()
    earthing_ohms = base_ohms * (_zero_sequence_pu(rows) - short) / 3 + neutral_ohms.to_numpy()
    steps_down = _steps_down(wiring)
    return {
        "winding_from": np.where(steps_down, _DELTA, balanced["winding_from"]),
        "clock": np.where(steps_down, _CLOCK, balanced["clock"]),
        "r_grounding_to": steps_down * earthing_ohms.real,
        "x_grounding_to": steps_down * earthing_ohms.imag,
    }


def _impedance(percent: "pd.Series[float]", real_percent: "pd.Series[float]") -> np.ndarray:
    reactive_percent = np.sqrt((percent**2 - real_percent**2).clip(lower=0))
    return np.asarray((real_percent.to_numpy() + 1j * np.asarray(reactive_percent)) / 100)


def _zero_sequence_pu(rows: pd.DataFrame) -> np.ndarray:
    """Returns the impedance from the low side. An unearthed star passes it to the core alone."""
    short = _impedance(
        _given(rows, "vk0_percent").fillna(numbers(rows, "vk_percent")),
        _given(rows, "vkr0_percent").fillna(numbers(rows, "vkr_percent", 0)),
    )
    high = short * numbers(rows, "si0_hv_partial", 0.9).to_numpy()
    slope = numbers(rows, "mag0_rx", 0).to_numpy()
    core_size = abs(short) * _given(rows, "mag0_percent").to_numpy() / 100
    core = core_size * (slope + 1j) / np.hypot(slope, 1)
    groups = rows.get("vector_group", pd.Series("", rows.index)).astype(str)
    behind = np.where(groups.str.match("Y[yz]n"), core, high * core / (high + core))
    whole = (short - high + behind) * np.where(groups.str.startswith("Yzn"), _ZIGZAG_RATIO, 1.0)
    return np.asarray(np.where(np.isnan(core_size), short, whole))
