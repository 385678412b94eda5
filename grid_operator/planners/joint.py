"""The modes that decide a step by one joint plan, with no rounds among the households."""

import numpy as np

from grid_operator.planners.interface import GridPlan, Planner
from gridmodel.arrays import Floats

# ε. A softer plan shares work more evenly, and magnifies the errors of a group less.
PRICE_SOFTNESS = 0.01
_SETPOINT_SOFTNESS = 0.001
_HIGHEST_PRICE = 1e6


class PricePlanner(Planner):
    async def plan(self, reference: Floats) -> GridPlan:
        if (solution := self.jointly(reference, PRICE_SOFTNESS)) is None:
            return GridPlan(self.exchange(reference))
        self.microgrids.apply_all()
        prices = solution.prices.T.clip(-_HIGHEST_PRICE, _HIGHEST_PRICE)
        return GridPlan(self.exchange(reference, solution), prices=prices)


class SetpointPlanner(Planner):
    async def plan(self, reference: Floats) -> GridPlan:
        if (solution := self.jointly(reference, _SETPOINT_SOFTNESS, thorough=True)) is None:
            return GridPlan(self.exchange(reference))
        self.microgrids.apply_all()
        stores = self.microgrids.stores
        swings = np.concatenate([table[:, :2].sum(axis=1) for table in stores])
        powers = np.zeros((len(swings), len(reference)))
        powers[swings > 0] = solution.powers
        setpoints = np.split(powers, np.cumsum(list(map(len, stores)))[:-1])
        return GridPlan(self.exchange(reference, solution), setpoints=setpoints)
