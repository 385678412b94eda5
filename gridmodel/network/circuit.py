"""A network's cables and transformers, and its AC power flow by power-grid-model."""

from typing import Any, NamedTuple

import numpy as np

from gridmodel.arrays import Floats, Series
from user_input.schema import Table

PHASES = "abc"
CONNECTIONS = ("abc", "a", "b", "c", "ab", "ac", "bc")  # The phases that a load can be on.
_SHARES = np.array([[(phase in own) / len(own) for phase in PHASES] for own in CONNECTIONS])
_VALUES_AT_ONCE = 500_000  # Points times instants, which bounds the memory.
_BALANCED = {"max_iterations": 30}
# Newton's method would factorise three times as many rows anew in each iteration.
_BY_PHASE = {
    "symmetric": False,
    "calculation_method": "iterative_current",
    "error_tolerance": 1e-7,
    "max_iterations": 100,
}


class Circuit(Table):
    """The components of a network, each as columns with power-grid-model's names and SI units.

    Nodes are numbered in their order. `transformer_amperes` has the current at which each
    transformer is fully loaded: first that of each high side, and then that of each low side.

    Power is drawn at a *point*: a node, with one of the `CONNECTIONS`. Points are numbered by
    connection and then by node. A balanced circuit has only the first, so its points are its nodes.
    """

    components: dict[str, dict[str, Series]]
    transformer_amperes: tuple[Series, Series]
    hertz: float = 50.0

    @property
    def size(self) -> int:
        return len(self.components["node"]["u_rated"])

    @property
    def phases(self) -> int:
        """How many phases its flow tells apart. That takes zero-sequence impedances."""
        return len(PHASES) if "r0" in self.components["line"] else 1

    @property
    def shares(self) -> Floats:
        """The part of its power that each connection draws from each phase."""
        return _SHARES if self.phases > 1 else np.ones((1, 1))

    @property
    def points(self) -> int:
        return len(self.shares) * self.size


class Flow(NamedTuple):
    """A power flow, with a row for each instant. All of a row is NaN if it has no solution.

    Nodes and lines have their columns once for each phase. A transformer has that of its fullest.
    A node without supply has a voltage of NaN. Loadings count current, and a line's has the sign of
    the active power at its first end, which is `line_kw`.
    """

    voltage_pu: Floats
    line_percent: Floats
    transformer_percent: Floats
    line_kw: Floats


class FlowSolver:
    """Solves a circuit for many instants at once."""

    def __init__(self, circuit: Circuit) -> None:
        import power_grid_model  # Only the nodes that solve a flow load it.

        self._circuit = circuit
        self._load_kind = "asym_load" if circuit.phases > 1 else "sym_load"
        loads = {
            "node": np.arange(circuit.size),
            "status": 1,
            "type": 0,
            "p_specified": 0,
            "q_specified": 0,
        }
        given: dict[str, Any] = {**circuit.components, self._load_kind: loads}
        arrays: dict[Any, Any] = {}
        first = 0
        for kind in sorted(given, key=lambda kind: kind != "node"):
            if count := len(next(iter(given[kind].values()))):
                array: Any = power_grid_model.initialize_array("input", kind, count)
                array["id"] = first + np.arange(count)
                for column, values in given[kind].items():
                    array[column] = values
                arrays[kind] = array
                first += count
        self._kinds = set(arrays)
        self._model = power_grid_model.PowerGridModel(arrays, circuit.hertz)

    def solve(self, kw: Floats, kvar: Floats) -> Flow:
        """Returns the flow for the power drawn at each point, with a row for each instant."""
        count = -(-kw.size // _VALUES_AT_ONCE)
        chunks = zip(np.array_split(kw, count), np.array_split(kvar, count), strict=True)
        flows = [self._solved(*chunk) for chunk in chunks if len(chunk[0])]
        return Flow(*map(np.vstack, zip(*flows, strict=True)))

    def _watts(self, kw: Floats) -> Floats:
        """Returns the power of each node's load, and of each of its phases if there are several."""
        circuit = self._circuit
        if circuit.phases > 1:
            kw = kw.reshape(len(kw), -1, circuit.size).swapaxes(1, 2) @ circuit.shares
        return np.ascontiguousarray(1000 * kw)

    def _solved(self, kw: Floats, kvar: Floats) -> Flow:
        circuit = self._circuit
        wanted = {
            "node": ["u_pu", "energized"],
            "line": ["i_from", "i_to", "p_from"],
            "transformer": ["i_from", "i_to"],
        }
        powers = {"p_specified": self._watts(kw), "q_specified": self._watts(kvar)}
        model: Any = self._model
        found = model.calculate_power_flow(
            update_data={self._load_kind: powers},
            output_component_types={k: v for k, v in wanted.items() if k in self._kinds},
            continue_on_batch_error=True,
            **(_BY_PHASE if circuit.phases > 1 else _BALANCED),
        )

        def column(kind: str, name: str) -> Floats:
            """Returns values by instant, phase and component."""
            values = found[kind][name] if kind in found else np.zeros((len(kw), 0))
            return np.atleast_3d(values).swapaxes(1, 2)

        high_amperes, low_amperes = circuit.transformer_amperes
        voltage_pu = np.where(column("node", "energized"), column("node", "u_pu"), np.nan)
        line_kw = column("line", "p_from") / 1000
        line_amperes = np.maximum(column("line", "i_from"), column("line", "i_to"))
        line_percent = np.copysign(100 * line_amperes / circuit.components["line"]["i_n"], line_kw)
        transformer_percent = 100 * np.maximum(
            column("transformer", "i_from") / high_amperes,
            column("transformer", "i_to") / low_amperes,
        )
        tables = voltage_pu, line_percent, transformer_percent.max(axis=1), line_kw
        flow = Flow(*(table.reshape(len(kw), -1) for table in tables))
        if model.batch_error:
            for table in flow:
                table[model.batch_error.failed_scenarios] = np.nan
        return flow
