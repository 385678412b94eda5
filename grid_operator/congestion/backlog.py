"""Tells whether the cars could still all be charged within the limits, if they went on waiting.

Prices take many rounds to say that. Sums say it at once: the *latest* demand is that with all put
off that can be. Where its sum over the coming instants passes that of the limits, it is too late.
"""

import numpy as np

from gridmodel.arrays import Flags, Floats
from gridmodel.network.feeder_limits import FeederLimits
from gridmodel.network.grid import Grid
from gridmodel.network.limits import spare_in_all_kw, spare_kw

_NEGLIGIBLE_KW = 0.1


class Backlog:
    """Holds each place's `latest_kw`, which has a row for each instant, against every limit."""

    def __init__(
        self, grid: Grid, latest_kw: Floats, margins: Floats, feeder: FeederLimits | None
    ) -> None:
        self._size = grid.size
        microgrids = np.arange(grid.size)
        totals = grid.by_microgrid(latest_kw)
        _, own = spare_kw(grid, totals, margins)
        _, in_all = spare_in_all_kw(grid, totals, margins)
        over_lines = own + np.bincount(grid.arcs[0], grid.capacity_kw, grid.size)
        in_its_part = np.array([np.bincount(grid.parts, row) for row in own])[:, grid.parts]
        spares = [over_lines, in_its_part, np.repeat(in_all[:, None], grid.size, axis=1)]
        owners = [microgrids] * len(spares)
        if feeder:
            rows = feeder.rows
            spares.append(feeder.spare_kw(latest_kw)[:, rows.is_on_import])
            owners.append(rows.owners[rows.is_on_import])
        self._spare_kw = np.hstack(spares)
        self._owners = np.concatenate(owners)

    def is_too_late(self, lead: int) -> Flags:
        """Whether it is too late for each microgrid to begin only so many instants from now."""
        least_kw = self._spare_kw[lead:].cumsum(axis=0).min(axis=0, initial=0.0)
        return np.bincount(self._owners, least_kw < -_NEGLIGIBLE_KW, self._size) > 0
