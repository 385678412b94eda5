"""A network's cables and transformers, and its balanced AC power flow by power-grid-model."""

from typing import Any, NamedTuple

import numpy as np

from gridmodel.arrays import Floats, Series
from user_input.schema import Table

_VALUES_AT_ONCE = 500_000  # Nodes times instants, which bounds the memory.
_MOST_ITERATIONS = 30


class Circuit(Table):
    """The components of a network, each as columns with power-grid-model's names and SI units.

    Nodes are numbered in their order. `transformer_amperes` has the current at which each
    transformer is fully loaded: first that of each high side, and then that of each low side.
    """

    components: dict[str, dict[str, Series]]
    transformer_amperes: tuple[Series, Series]
    hertz: float = 50.0

    @property
    def size(self) -> int:
        return len(self.components["node"]["u_rated"])


class Flow(NamedTuple):
    """A power flow, with a row for each instant. All of a row is NaN if it has no solution.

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
        size = circuit.size
        loads = {
            "node": np.arange(size),
            "status": 1,
            "type": 0,
            "p_specified": 0,
            "q_specified": 0,
        }
        given: dict[str, Any] = {**circuit.components, "sym_load": loads}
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
        """Returns the flow for the power drawn at each node, with a row for each instant."""
        count = -(-kw.size // _VALUES_AT_ONCE)
        chunks = zip(np.array_split(kw, count), np.array_split(kvar, count), strict=True)
        flows = [self._solved(*chunk) for chunk in chunks if len(chunk[0])]
        return Flow(*map(np.vstack, zip(*flows, strict=True)))

    def _solved(self, kw: Floats, kvar: Floats) -> Flow:
        wanted = {
            "node": ["u_pu", "energized"],
            "line": ["loading", "p_from"],
            "transformer": ["i_from", "i_to"],
        }
        powers = {"p_specified": 1000 * kw, "q_specified": 1000 * kvar}
        model: Any = self._model
        found = model.calculate_power_flow(
            update_data={"sym_load": {k: np.ascontiguousarray(v) for k, v in powers.items()}},
            output_component_types={k: v for k, v in wanted.items() if k in self._kinds},
            max_iterations=_MOST_ITERATIONS,
            continue_on_batch_error=True,
        )

        def column(kind: str, name: str) -> Floats:
            return np.array(found[kind][name], float) if kind in found else np.zeros((len(kw), 0))

        high_amperes, low_amperes = self._circuit.transformer_amperes
        line_kw = column("line", "p_from") / 1000
        flow = Flow(
            voltage_pu=np.where(column("node", "energized"), column("node", "u_pu"), np.nan),
            line_percent=np.copysign(100 * column("line", "loading"), line_kw),
            transformer_percent=100
            * np.maximum(
                column("transformer", "i_from") / high_amperes,
                column("transformer", "i_to") / low_amperes,
            ),
            line_kw=line_kw,
        )
        if model.batch_error:
            for table in flow:
                table[model.batch_error.failed_scenarios] = np.nan
        return flow
