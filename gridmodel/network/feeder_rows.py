"""Voltages and cables as linear rows over the places' demands:  matrix · demand ≤ ceiling.

Each row is scaled to kW at the place that moves it most. The matrix is the slope of the AC power
flow with no load. The ceilings come from an AC flow of the demand at hand, so they take in losses,
reactive power and the grid above, and a row is exact at that demand.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.network.circuit import Flow, FlowSolver
from gridmodel.network.feeder import Feeder
from user_input.errors import RunError

_FAINT = 2e-3  # A slope below this part of its row's largest is left to the AC flow.
_LEAST_SLOPE = 1e-9
# A flow is solved no further beyond a limit than this, since it soon has no solution at all.
_REACH_SQUARED_PU = 0.06
_REACH_PERCENT = 50.0


class _Kind(NamedTuple):
    """Rows that keep `side` times some columns of the flow's values below `side` times a limit."""

    columns: Integers
    side: int
    limit: float
    reach: float


class FeederRows:
    """The rows of a feeder. Those of one `group` share a lane, a phase and a limit.

    With single phases a row has slopes of both signs, as load on one phase raises the others.
    """

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._solver = FlowSolver(feeder.circuit)
        self._circuit = circuit = feeder.circuit
        self._owner, self._points, self._homes = np.array(feeder.places, dtype=np.int64).T
        lines = circuit.components["line"]
        ends = np.array([lines["from_node"], lines["to_node"]], dtype=np.int64)
        streets = np.array(feeder.streets)
        lanes = np.array(feeder.lanes)
        self._place_streets = streets[self._points % circuit.size]
        value_streets = self._by_value(streets, streets[ends].max(axis=0, initial=-1))
        # A cable from the transformer is in the lane of its far end, which has fewer cables.
        cables = np.bincount(ends.ravel(), minlength=circuit.size)
        far_ends = np.where(cables[ends[0]] < cables[ends[1]], ends[0], ends[1])
        value_lanes = self._by_value(lanes, lanes[far_ends])
        phases = np.arange(circuit.phases)
        value_phases = np.append(phases.repeat(circuit.size), phases.repeat(len(far_ends)))
        idle, slopes = self._linearised(value_streets)
        largest = abs(slopes).max(axis=1).toarray()[:, 0]

        kinds = list(self._kinds(np.flatnonzero(largest > _LEAST_SLOPE)))
        counts = [len(kind.columns) for kind in kinds]
        self._columns = np.concatenate([kind.columns for kind in kinds])
        sides, self._limits, reaches = np.repeat([kind[1:] for kind in kinds], counts, axis=0).T
        self._scales = sides / largest[self._columns]
        self._streets = value_streets[self._columns]
        self._phases = value_phases[self._columns]
        strands = value_lanes[self._columns] * circuit.phases + self._phases
        self.groups = strands * len(kinds) + np.arange(len(kinds)).repeat(counts)
        matrix = sparse.csr_matrix(slopes[self._columns].multiply(self._scales[:, None]))
        matrix.data[abs(matrix.data) < _FAINT] = 0.0
        matrix.eliminate_zeros()
        self.matrix = matrix
        self.idle_ceilings = self._scales * (self._limits - idle[self._columns])
        self._reach = self.idle_ceilings.clip(min=0) + abs(self._scales) * reaches
        strongest = np.asarray(abs(matrix).argmax(axis=1)).ravel()
        self.owners = self._owner[strongest]
        self.is_on_import = np.asarray(matrix[np.arange(len(strongest)), strongest]).ravel() > 0

    def ceilings(self, demand: Floats, steps: list[int]) -> Floats:
        """Returns each row's ceiling near this demand, with each instant's step for background."""
        near = demand * self._within_reach(demand)
        kw, kvar = self._feeder.background.at(steps, self._circuit.points)
        np.add.at(kw.T, self._points, near.T)
        values = _values(self._solver.solve(kw, kvar))[:, self._columns]
        ceilings = self.loads(near) + self._scales * (self._limits - values)
        return np.asarray(np.where(np.isnan(ceilings), self.idle_ceilings, ceilings))

    def ceilings_within(self, bands: Floats, step: int) -> Floats:
        """Returns each row's ceiling at its worst, between each place's lowest and highest demand.

        That is with the places on its own phase at one end, and all others at the other.
        """
        circuit = self._circuit
        is_on = circuit.shares[self._points // circuit.size].T > 0
        lowest, highest = bands
        cases = np.vstack([np.where(is_on, lowest, highest), np.where(is_on, highest, lowest)])
        ceilings = self.ceilings(cases, [step] * len(cases))
        worst = self.is_on_import * circuit.phases + self._phases
        return np.asarray(ceilings[worst, np.arange(len(worst))])

    def loads(self, demand: Floats) -> Floats:
        """Returns the left side of each row, for each instant."""
        return np.asarray(self.matrix @ demand.T).T

    def margins(self, doubt_kw: Floats, misses: Floats, is_silent: Flags) -> Floats:
        """Turns each microgrid's margins into those of its rows.

        The doubt is of the silent homes, and may all be at the worst of their places. The misses,
        towards export and towards import, are of all homes alike.
        """
        silent = abs(self.matrix).multiply(is_silent).max(axis=1).toarray()[:, 0]
        homes = np.bincount(self._owner, self._homes)[self.owners]
        spread = np.sqrt(self.matrix.power(2) @ self._homes / homes)
        missed = misses[self.is_on_import.astype(int), self.owners]
        margins = doubt_kw[:, self.owners] * silent + spread * missed
        return np.asarray(np.minimum(margins, self.idle_ceilings.clip(min=0)))

    def _within_reach(self, demand: Floats) -> Floats:
        """Returns the part of its demand that keeps each place's street near its limits."""
        parts = np.ones((self._circuit.size, len(demand)))
        beyond = self._reach / np.maximum(self.loads(demand), self._reach)
        np.minimum.at(parts, self._streets, beyond.T)
        return np.asarray(parts[self._place_streets].T)

    def _by_value(self, by_node: Integers, by_line: Integers) -> Integers:
        """Returns these for each of the flow's values: squared voltages, and then loadings."""
        phases = self._circuit.phases
        return np.append(np.tile(by_node, phases), np.tile(by_line, phases))

    def _kinds(self, movable: Integers) -> list[_Kind]:
        low, high, percent = self._feeder.limits
        is_voltage = movable < self._circuit.phases * self._circuit.size
        nodes = movable[is_voltage]
        lines = movable[~is_voltage]
        voltages = [(-1, low), (1, high)]
        return [
            *(_Kind(nodes, side, pu**2, _REACH_SQUARED_PU) for side, pu in voltages if pu),
            *(_Kind(lines, side, side * percent, _REACH_PERCENT) for side in (-1, 1) if percent),
        ]

    def _linearised(
        self, value_streets: Integers
    ) -> tuple[Floats, "sparse.csr_matrix[np.float64]"]:
        """Returns the flow's values with no load, and their slope for a kW at each place.

        One place of each street is tried at a time. Streets import and export in turns, so that
        they hardly move one another through the grid above.
        """
        members = [np.flatnonzero(self._place_streets == s) for s in np.unique(self._place_streets)]
        kw = np.zeros((1 + max(map(len, members)), self._circuit.points))
        for number, places in enumerate(members):
            kw[1 + np.arange(len(places)), self._points[places]] = (-1) ** number
        flow = self._solver.solve(kw, np.zeros_like(kw))
        if np.isnan(flow.voltage_pu).all(axis=1).any():
            raise RunError("The network's power flow has no solution even with no load.")
        parts = self._circuit.components
        phases = self._circuit.phases
        volts = parts["node"]["u_rated"][parts["line"]["from_node"].astype(int)]
        full_kw = np.tile(3**0.5 * volts * parts["line"]["i_n"] / 1000 / phases, phases)
        values = _values(flow._replace(line_percent=100 * flow.line_kw / full_kw))
        changes = np.nan_to_num(values[1:] - values[0])
        slopes = sparse.lil_matrix((values.shape[1], len(self._points)))
        for number, places in enumerate(members):
            own = np.flatnonzero(value_streets == self._place_streets[places[0]])
            slopes[own[:, None], places] = (-1) ** number * changes[: len(places), own].T
        return values[0], sparse.csr_matrix(slopes)


def _values(flow: Flow) -> Floats:
    return np.hstack([flow.voltage_pu**2, flow.line_percent])
