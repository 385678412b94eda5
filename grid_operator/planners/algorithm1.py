"""The paper's modes, which decide a step by Algorithm 1 unless a limit is at stake."""

import numpy as np

from grid_operator.planners.interface import GridPlan, Planner
from grid_operator.planners.iteration import Exchange, bidirectional, exchange
from grid_operator.planners.joint import PRICE_SOFTNESS
from grid_operator.planners.joint_qp import Solution
from gridmodel.arrays import Floats

_MOST_CORRECTIONS = 20
_NEGLIGIBLE = 1e-4  # An overload, as a part of the largest demand.


class Algorithm1(Planner):
    """Each iteration has the households plan anew.

    Households can only track a reference, and know no limit. So where one binds, their
    references come from a joint plan of the batteries' groups.
    """

    guessing = False

    async def plan(self, reference: Floats) -> GridPlan:
        joint = self.jointly(reference, PRICE_SOFTNESS) if self.settings.plans_jointly else None
        if joint and joint.binds:
            return await self._track(reference, joint)
        control = self.settings.tuned
        guessing = self.guessing or control.noise_kw > 0
        relief = self.exchange(reference, joint).relief
        chosen, history = await bidirectional(
            self.microgrids, self.grid, reference, relief, control, guessing
        )
        if joint and self._excess(chosen, joint).any():
            return await self._track(reference, joint)
        return GridPlan(chosen, history)

    async def _track(self, reference: Floats, joint: Solution) -> GridPlan:
        """Whatever the households' answer falls short by is added to what they are asked for."""
        microgrids = self.microgrids
        history = []
        references = wanted = (joint.totals / np.maximum(microgrids.sizes, 1)).T
        negligible_kw = _NEGLIGIBLE * abs(joint.totals).max()
        # Where some overload is certain, energy that is spent too soon adds to it later.
        is_tight = self.grid.overload_kw(joint.totals, joint.shares).max() > negligible_kw
        for _ in range(_MOST_CORRECTIONS):
            demand = await microgrids.demand(references, exact=True)
            if self.grid.lines and (
                flows := self.jointly(reference, PRICE_SOFTNESS, demand=demand)
            ):
                history.append(self.exchange(reference, flows))
            else:
                history.append(exchange(self.grid, microgrids, demand, reference))
            is_off = is_tight and abs(demand - wanted)[:, 0] @ microgrids.sizes > 10 * negligible_kw
            if not (is_off or self._excess(history[-1], joint)[0]):
                break
            references = references + wanted - demand
        return GridPlan(history[-1], history)

    def _excess(self, chosen: Exchange, joint: Solution) -> Floats:
        """For each instant, the overload beyond that of the joint plan."""
        found, planned = (
            self.grid.overload_kw(each.totals, each.shares).sum(axis=1) for each in (chosen, joint)
        )
        excess: Floats = found - planned - _NEGLIGIBLE * abs(joint.totals).max()
        return excess.clip(min=0)


class Algorithm1WithSurrogates(Algorithm1):
    """Surrogates answer the iterations, and the households plan once at the end."""

    guessing = True
