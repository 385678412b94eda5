"""The planners that decide a step by one joint plan of batteries and lines, with no rounds."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, idle_plan, orders_for
from grid_operator.planners.iteration import outcome
from grid_operator.planners.paper.joint_qp import JointPlan, Problem
from grid_operator.planners.paper.joint_search import plan_jointly
from grid_operator.view import GridView
from gridmodel.arrays import Floats
from gridmodel.assets.sums import Stores, swings, twins_summed
from gridmodel.network.grid import Grid

# ε. A softer plan shares work more evenly, and magnifies the errors of a group less.
_PRICE_SOFTNESS = 0.01
_SETPOINT_SOFTNESS = 0.001
_HIGHEST_PRICE = 1e6
_LEAST_MARGIN_KW = 1e-6


class PricePlanner(Planner):
    """Sends each microgrid the price that takes its batteries to their part of the joint plan."""

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        solution = plan_for_prices(self.grid, self.settings.time.hours, view)
        if solution is None:
            return replace(idle_plan(self.grid, view), degraded=True)
        prices = solution.prices.T.clip(-_HIGHEST_PRICE, _HIGHEST_PRICE)
        return _applied(
            self.grid,
            view,
            solution,
            price=prices.tolist(),
            fresh=repeat(True),
            weighted=repeat(True),
        )


class SetpointPlanner(Planner):
    """Sends each battery its own power in the joint plan."""

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        hours = self.settings.time.hours
        problem = _joint_problem(self.grid, hours, view, _with_batteries(view), _SETPOINT_SOFTNESS)
        usable = self.grid.is_usable(view.reports.sizes > 0)
        solution = plan_jointly(problem, usable, thorough=True)
        if solution is None:
            return replace(idle_plan(self.grid, view), degraded=True)
        stores = view.reports.stores
        has_battery = swings(np.vstack(stores)) > 0
        powers = np.zeros((len(has_battery), len(view.reference)))
        powers[has_battery] = solution.powers
        setpoints = np.split(powers, np.cumsum(list(map(len, stores)))[:-1])
        return _applied(self.grid, view, solution, setpoints=setpoints)


def plan_for_prices(grid: Grid, hours: float, view: GridView) -> JointPlan | None:
    """Returns the joint plan whose prices the homes can follow, or None if the solver fails.

    Batteries that differ only in size are planned as one, which is quicker and errs by a few parts
    in a thousand. That will not do where a limit binds and no margin allows for errors.
    """
    usable = grid.is_usable(view.reports.sizes > 0)
    stores = _with_batteries(view)
    summed = list(map(twins_summed, stores))
    solution = plan_jointly(_joint_problem(grid, hours, view, summed, _PRICE_SOFTNESS), usable)
    is_exact = list(map(len, summed)) == list(map(len, stores))
    has_margins = view.margins[0].min() > _LEAST_MARGIN_KW
    if is_exact or (solution and (has_margins or not solution.binds)):
        return solution
    return plan_jointly(_joint_problem(grid, hours, view, stores, _PRICE_SOFTNESS), usable)


def _with_batteries(view: GridView) -> list[Floats]:
    return [table[swings(table) > 0] for table in view.reports.stores]


def _joint_problem(
    grid: Grid, hours: float, view: GridView, rows: list[Floats], softness: float
) -> Problem:
    """Returns the problem of planning the lines, and each microgrid's `rows` of batteries."""
    sizes = view.reports.sizes
    return Problem(
        grid,
        hours,
        forecast=view.forecast_kw.T * sizes,
        targets=view.reference * sizes,
        margins=view.margins,
        stores=Stores.of(np.vstack(rows), len(view.reference)),
        owner=np.repeat(np.arange(len(rows)), list(map(len, rows))),
        softness=softness,
    )


def _applied(grid: Grid, view: GridView, solution: JointPlan, **fields: Iterable[Any]) -> GridPlan:
    sizes = view.reports.sizes
    exchange = outcome(grid, sizes, solution.totals, view.reference, solution.shares)
    return GridPlan(exchange, sizes, orders_for(view, **fields))
