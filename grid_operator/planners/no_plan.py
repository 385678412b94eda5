"""The planners that make no plan, and leave the lines idle."""

from dataclasses import replace
from itertools import repeat

from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, idle_plan, orders_for
from grid_operator.view import GridView


class NoPlan(Planner):
    """Leaves the batteries idle."""

    exchanges = False

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        return idle_plan(self.grid, view)


class LeftAlone(NoPlan):
    """Tells the homes to act, each by its own plan."""

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        return replace(idle_plan(self.grid, view), orders=orders_for(view))


class SelfConsumption(NoPlan):
    """Tells each battery to serve its own home."""

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        return replace(
            idle_plan(self.grid, view), orders=orders_for(view, self_consume=repeat(True))
        )
