"""The exchange at one instant as a problem in flows, which can be narrowed to some of its lines."""

from dataclasses import dataclass

import numpy as np

from gridmodel.arrays import Floats, Integers

# The price of overload, with powers in units of the largest. Flatness is worth at most about 4 a
# unit, and making room by burning energy ten times that, so above this price limits come first.
OVERLOAD_PRICE = 50.0
OVERLOAD_CURVATURE = 0.01
FLOW_WEIGHT = 1e-7  # Makes the QP strictly convex: of equal exchanges, the least is moved.
NO_FLOW = 1e-7


@dataclass(frozen=True)
class FlowProblem:
    """The exchange at one instant, with a flow on each arc as its unknowns.

    A unit of flow on an arc adds `leaves` to its source's demand, and `arrives` to its sink's.

    Those changes are to come near to `miss`, and to stay between `lowest` and `highest`. No node
    sends more than its `supply`, and no arc carries more than its `capacity`.
    """

    source: Integers
    sink: Integers
    leaves: Floats
    arrives: Floats
    capacity: Floats
    supply: Floats
    miss: Floats
    lowest: Floats
    highest: Floats

    @property
    def lines(self) -> int:
        return len(self.source) // 2

    @property
    def limited(self) -> Integers:
        return np.flatnonzero(np.isfinite(self.lowest) | np.isfinite(self.highest))

    def change(self, flows: Floats) -> Floats:
        size = len(self.miss)
        sent = np.bincount(self.source, self.leaves * flows, size)
        return np.add(sent, np.bincount(self.sink, self.arrives * flows, size), dtype=float)

    def cost(self, flows: Floats) -> float:
        change = self.change(flows)
        over = np.maximum(np.maximum(self.lowest - change, change - self.highest), 0)
        residual = change - self.miss
        return float(residual @ residual + over @ (OVERLOAD_PRICE + OVERLOAD_CURVATURE * over) * 2)

    def feasible(self, flows: Floats) -> Floats:
        """Rounds a solver's flows to ones that run exactly one way, within the supplies."""
        flows = np.minimum(flows, self.capacity)
        flows = np.where((flows > np.roll(flows, self.lines)) & (flows > 1e-8), flows, 0.0)
        sent = np.bincount(self.source, flows, len(self.miss))
        return flows * np.minimum(self.supply / np.maximum(sent, 1e-300), 1)[self.source]

    def narrowed(self, arcs: Integers, flows: Floats) -> "FlowProblem":
        """Returns the problem on these arcs, both of each line, with all other flows held."""
        held = flows.copy()
        held[arcs] = 0.0
        nodes, ends = np.unique([self.source[arcs], self.sink[arcs]], return_inverse=True)
        source, sink = ends.reshape(2, -1)
        change = self.change(held)[nodes]
        supply = (self.supply - np.bincount(self.source, held, len(self.miss)))[nodes].clip(min=0)
        wishes = (each[nodes] - change for each in (self.miss, self.lowest, self.highest))
        ratings = self.leaves[arcs], self.arrives[arcs], self.capacity[arcs]
        return FlowProblem(source, sink, *ratings, supply, *wishes)


def beats(cost: float, best_cost: float) -> bool:
    """Whether a cost is lower than the best so far by more than a solver's noise."""
    return cost < best_cost * (1 - 1e-6) - 1e-14
