"""Shares for a step whose totals are not yet known, chosen for the errors that are likely.

A line takes a share of whatever its source turns out to draw. The best shares for the forecast
alone may hand all of a small total to one neighbour, and so heap the errors there too.
"""

from collections import deque

import numpy as np

from grid_operator.records.journal import Decision, Measurement
from gridmodel.arrays import Flags, Floats
from gridmodel.network.grid import Grid

_REMEMBERED_STEPS = 48
_SWEEPS = 8


class Hedging:
    """Chooses the lines' shares for the amounts by which demand has missed the plan of late."""

    def __init__(self) -> None:
        self._misses: deque[Floats] = deque(maxlen=_REMEMBERED_STEPS)
        self._planned_kw: list[float] | None = None

    def decided(self, decision: Decision) -> None:
        self._planned_kw = None if decision.degraded else decision.planned_kw

    def measured(self, measured: Measurement) -> None:
        if self._planned_kw and measured.estimated_kw is None:
            planned = np.multiply(self._planned_kw, measured.households)
            self._misses.append(np.add(measured.net_kw, measured.battery_kw) - planned)

    def shares(
        self, grid: Grid, totals: Floats, targets: Floats, shares: Floats, usable: Flags
    ) -> Floats:
        """Returns `shares` moved, one line at a time, to the least mean cost over those misses."""
        if not self._misses:
            return shares
        cases = totals + np.vstack([self._misses, np.negative(self._misses)])
        source, sink = grid.arcs
        lines = len(grid.lines)
        shares = shares.copy()
        taken = cases.T[source]
        given = taken * grid.gains(cases).T
        off = (grid.after_exchange(cases, np.tile(shares, (len(cases), 1))) - targets).T
        free = 1 - np.bincount(source, shares, grid.size)
        curvature = (taken**2 + given**2).sum(axis=1) + 1e-30

        def move(arc: int, by: float) -> None:
            shares[arc] += by
            free[source[arc]] -= by
            off[source[arc]] -= by * taken[arc]
            off[sink[arc]] += by * given[arc]

        for line in np.tile(np.flatnonzero(usable[:lines]), _SWEEPS).tolist():
            offers = []
            for arc in (line, line + lines):
                move(arc, -shares[arc])
            for arc in (line, line + lines):
                slope = off[source[arc]] @ taken[arc] - off[sink[arc]] @ given[arc]
                share = max(min(slope / curvature[arc], free[source[arc]]), 0.0)
                offers.append((share * (2 * slope - share * curvature[arc]), arc, share))
            move(*max(offers)[1:])
        return shares
