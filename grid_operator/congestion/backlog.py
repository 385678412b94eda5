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
_AMPLE_KW = 1e9


class Backlog:
    """Holds each place's `latest_kw`, which has a row for each instant, against every limit."""

    def __init__(
        self, grid: Grid, latest_kw: Floats, margins: Floats, feeder: FeederLimits | None
    ) -> None:
        self._grid = grid
        self._latest_kw = latest_kw
        self._margins = margins
        self._feeder = feeder
        self._owners = np.tile(np.arange(grid.size), 3)
        if feeder:
            self._owners = np.append(self._owners, feeder.rows.owners[feeder.rows.is_on_import])
        self._spare_kw = self._spare_at(latest_kw)

    def overdue_kw(self) -> Floats:
        """Returns how much of its margins each microgrid needs now, even if it uses all later."""
        if not (lacking_kw := self._lacking_kw(self._spare_kw)).any():
            return lacking_kw
        feeder = self._feeder and self._feeder.with_less_margin(np.full(self._grid.size, _AMPLE_KW))
        later_kw = Backlog(self._grid, self._latest_kw, 0 * self._margins, feeder)._spare_kw[1:]
        return self._lacking_kw(np.vstack([self._spare_kw[:1], later_kw]))

    def must_hurry(self, now_kw: Floats) -> Flags:
        """Whether each microgrid needs more of the next instant, if it draws this beside stores."""
        latest_kw = self._latest_kw.copy()
        latest_kw[1] -= now_kw - latest_kw[0]
        spare_kw = self._spare_at(latest_kw)
        spare_kw[0] = -self._spare_kw[1].clip(0, _AMPLE_KW)  # What nobody plans to use is lost.
        return self._lacking_kw(spare_kw) > _NEGLIGIBLE_KW

    def _spare_at(self, demand_kw: Floats) -> Floats:
        """Returns how far each limit on import is, with a column for each of the `_owners`."""
        grid = self._grid
        totals = grid.by_microgrid(demand_kw)
        _, own = spare_kw(grid, totals, self._margins)
        _, in_all = spare_in_all_kw(grid, totals, self._margins)
        over_lines = own + np.bincount(grid.arcs[0], grid.capacity_kw, grid.size)
        in_its_part = np.array([np.bincount(grid.parts, row) for row in own])[:, grid.parts]
        spares = [over_lines, in_its_part, np.repeat(in_all[:, None], grid.size, axis=1)]
        if feeder := self._feeder:
            spares.append(feeder.spare_kw(demand_kw)[:, feeder.rows.is_on_import])
        return np.hstack(spares)

    def _lacking_kw(self, spare_kw: Floats) -> Floats:
        """Returns how far the sum falls below 0. The first two instants' plans can wait."""
        lacking_kw = np.zeros(self._grid.size)
        np.maximum.at(lacking_kw, self._owners, -spare_kw.cumsum(axis=0)[2:].min(axis=0, initial=0))
        return lacking_kw
