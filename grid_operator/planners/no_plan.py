"""The planners that make no plan, and leave the lines idle."""

from dataclasses import replace

from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, all_that_take_part, idle_plan
from grid_operator.view import GridView


class NoPlan(Planner):
    """Leaves the batteries idle."""

    exchanges = False

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        return idle_plan(self.grid, view)


class LeftAlone(NoPlan):
    """Tells the homes to act, each by its own rule or plan."""

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        return replace(idle_plan(self.grid, view), apply=all_that_take_part(view))
