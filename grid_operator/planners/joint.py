"""The planners that decide a step by one joint plan of batteries and lines, with no rounds."""

from dataclasses import replace

import numpy as np

from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, all_that_take_part, idle_plan
from grid_operator.planners.iteration import outcome
from grid_operator.planners.joint_qp import Problem, Solution
from grid_operator.planners.joint_search import plan_jointly
from grid_operator.view import GridView
from gridmodel.assets.sums import Stores, swings
from gridmodel.grid import Grid

# ε. A softer plan shares work more evenly, and magnifies the errors of a group less.
PRICE_SOFTNESS = 0.01
_SETPOINT_SOFTNESS = 0.001
_HIGHEST_PRICE = 1e6


class PricePlanner(Planner):
    """Sends each microgrid the price that takes its batteries to their part of the joint plan."""

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        problem = joint_problem(self.grid, self.settings.time.hours, view, PRICE_SOFTNESS)
        solution = plan_jointly(problem, self.grid.is_usable(view.reports.sizes > 0))
        if solution is None:
            return replace(idle_plan(self.grid, view), degraded=True)
        prices = solution.prices.T.clip(-_HIGHEST_PRICE, _HIGHEST_PRICE)
        return replace(_applied(self.grid, view, solution), prices=prices)


class SetpointPlanner(Planner):
    """Sends each battery its own power in the joint plan."""

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        problem = joint_problem(self.grid, self.settings.time.hours, view, _SETPOINT_SOFTNESS)
        usable = self.grid.is_usable(view.reports.sizes > 0)
        solution = plan_jointly(problem, usable, thorough=True)
        if solution is None:
            return replace(idle_plan(self.grid, view), degraded=True)
        stores = view.reports.stores
        has_battery = swings(np.vstack(stores)) > 0
        powers = np.zeros((len(has_battery), len(view.reference)))
        powers[has_battery] = solution.powers
        setpoints = np.split(powers, np.cumsum(list(map(len, stores)))[:-1])
        return replace(_applied(self.grid, view, solution), setpoints=setpoints)


def joint_problem(grid: Grid, hours: float, view: GridView, softness: float) -> Problem:
    """Returns the problem of planning all batteries and lines that a view has."""
    sizes = view.reports.sizes
    rows = [table[swings(table) > 0] for table in view.reports.stores]
    return Problem(
        grid,
        hours,
        forecast=view.forecast_kw.T * sizes,
        targets=np.outer(view.reference, sizes),
        margins=view.margins,
        stores=Stores.of(np.vstack(rows), len(view.reference)),
        owner=np.repeat(np.arange(len(rows)), list(map(len, rows))),
        softness=softness,
    )


def _applied(grid: Grid, view: GridView, solution: Solution) -> GridPlan:
    sizes = view.reports.sizes
    exchange = outcome(grid, sizes, solution.totals, view.reference, solution.shares)
    return GridPlan(exchange, sizes, all_that_take_part(view))
