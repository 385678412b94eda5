"""The schemes that utilities use today. Homes plan for themselves, and no price is sent.

Both guard the transformers and the substation, and neither looks at voltages or cables.
"""

from dataclasses import replace

import numpy as np

from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, idle_plan, orders_for
from grid_operator.planners.no_plan import NoPlan
from grid_operator.view import GridView
from gridmodel.arrays import Floats

DIMMED_KW = 4.2


class Dimming(NoPlan):
    """Dims all devices behind a limit on import, while their plans would pass it."""

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        bids = view.reports.places
        wished_kw = bids[:, 0] + bids[:, len(view.reference) + 1] + view.margins[0]
        is_full = wished_kw > self.grid.allowed_kw[1]
        if substation := self.grid.substation:
            is_full |= wished_kw.sum() > substation.allowed_kw[1]
        orders = orders_for(view, device_kw=(DIMMED_KW * is_full).tolist())
        return replace(idle_plan(self.grid, view), orders=orders)


class EqualShares(NoPlan):
    """Shares out what the homes' own loads leave of the limits, over the whole horizon."""

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        load_kw = view.reports.places[:, : len(view.reference)]
        margins = view.margins.T
        lowest, highest = self.grid.allowed_kw
        substation = self.grid.substation
        shared_lowest, shared_highest = substation.allowed_kw if substation else (-np.inf, np.inf)
        orders = orders_for(
            view,
            import_share=_left(highest, shared_highest, margins + load_kw, view.reports.homes),
            export_share=_left(-lowest, -shared_lowest, margins - load_kw, view.reports.homes),
        )
        return replace(idle_plan(self.grid, view), orders=orders)


def _left(own_kw: Floats, shared_kw: float, taken_kw: Floats, homes: Floats) -> list[Floats | None]:
    """Returns what is left to each microgrid on one side, or None for one with no limit there."""
    of_shared_kw = np.outer(homes / homes.sum(), shared_kw - taken_kw.sum(axis=0))
    left_kw = np.minimum(own_kw[:, None] - taken_kw, of_shared_kw).clip(min=0)
    return [row if np.isfinite(row).all() else None for row in left_kw]
