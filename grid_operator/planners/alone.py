"""No plan and no exchange: each microgrid is left to itself."""

from grid_operator.planners.interface import GridPlan, Planner
from gridmodel.arrays import Floats


class NoPlan(Planner):
    exchanges = False

    async def plan(self, reference: Floats) -> GridPlan:
        return GridPlan(self.exchange(reference))


class SelfConsumption(NoPlan):
    """The batteries are told to act, each by its own rule."""

    async def plan(self, reference: Floats) -> GridPlan:
        self.microgrids.apply_all()
        return await super().plan(reference)
