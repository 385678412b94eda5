"""Tells whether the cars could still all be charged within the limits, if they went on waiting.

Prices take many rounds to say that. Sums say it at once: the *latest* demand is that with all put
off that can be. Where its sum over the coming instants passes that of the limits, it is too late.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridmodel.arrays import Flags, Floats
from gridmodel.network.feeder_limits import FeederLimits
from gridmodel.network.grid import Grid
from gridmodel.network.limits import spare_in_all_kw, spare_kw

_NEGLIGIBLE_KW = 0.1
_AMPLE_KW = 1e9


@dataclass(frozen=True)
class Backlog:
    """Holds each place's `latest_kw`, which has a row for each instant, against every limit.

    Only a microgrid that `has_cars` waiting can have a backlog.
    """

    grid: Grid
    latest_kw: Floats
    margins: Floats
    feeder: FeederLimits | None
    has_cars: Flags

    def overdue_kw(self) -> Floats:
        """Returns how much of its margins each microgrid needs now, even if it uses all later."""
        if not self._is_tight:
            return np.zeros(self.grid.size)
        feeder = self.feeder and self.feeder.with_less_margin(np.full(self.grid.size, _AMPLE_KW))
        later_kw = replace(self, margins=0 * self.margins, feeder=feeder)._spare_kw[1:]
        return self._lacking_kw(np.vstack([self._spare_kw[:1], later_kw]))

    def must_hurry(self, now_kw: Floats) -> Flags:
        """Whether each microgrid needs more of the next instant, if it draws this beside stores."""
        if not self.has_cars.any():
            return self.has_cars
        latest_kw = self.latest_kw.copy()
        latest_kw[1] -= now_kw - latest_kw[0]
        spare_kw = replace(self, latest_kw=latest_kw)._spare_kw
        spare_kw[0] = -self._spare_kw[1].clip(0, _AMPLE_KW)  # What nobody plans to use is lost.
        return self._lacking_kw(spare_kw) > _NEGLIGIBLE_KW

    @property
    def _is_tight(self) -> bool:
        return bool(self.has_cars.any() and self._lacking_kw(self._spare_kw).any())

    @cached_property
    def _spare_kw(self) -> Floats:
        """How far each limit on import is: three for each microgrid, and then the feeder's."""
        grid = self.grid
        totals = grid.by_microgrid(self.latest_kw)
        _, own = spare_kw(grid, totals, self.margins)
        _, in_all = spare_in_all_kw(grid, totals, self.margins)
        over_lines = own + np.bincount(grid.arcs[0], grid.capacity_kw, grid.size)
        in_its_part = np.array([np.bincount(grid.parts, row) for row in own])[:, grid.parts]
        spares = [over_lines, in_its_part, np.repeat(in_all[:, None], grid.size, axis=1)]
        if feeder := self.feeder:
            spares.append(feeder.spare_kw(self.latest_kw)[:, feeder.rows.is_on_import])
        return np.hstack(spares)

    def _lacking_kw(self, spare_kw: Floats) -> Floats:
        """Returns how far the sum falls below 0. The first two instants' plans can wait."""
        owners = np.tile(np.arange(self.grid.size), 3)
        if feeder := self.feeder:
            owners = np.append(owners, feeder.rows.owners[feeder.rows.is_on_import])
        lacking_kw = np.zeros(self.grid.size)
        np.maximum.at(lacking_kw, owners, -spare_kw.cumsum(axis=0)[2:].min(axis=0, initial=0))
        return lacking_kw * self.has_cars
