"""What a planner is given, and what it decides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from grid_operator.microgrids import Microgrids
from grid_operator.planners.iteration import Exchange, outcome
from grid_operator.planners.joint_qp import Problem, Solution
from grid_operator.planners.joint_search import plan_jointly
from gridmodel.arrays import Floats
from gridmodel.assets.sums import Stores
from gridmodel.grid import Grid
from gridmodel.settings import Settings


@dataclass(frozen=True)
class GridPlan:
    """The exchange to apply, and that of each iteration on the way to it.

    Where households have no plans of their own, each microgrid gets `prices` or `setpoints`.
    """

    exchange: Exchange
    history: list[Exchange] = field(default_factory=list)
    prices: Floats | None = None
    setpoints: list[Floats] | None = None
    skipped: bool = False


class Planner(ABC):
    exchanges = True  # Whether it uses the lines.

    def __init__(self, microgrids: Microgrids, grid: Grid, settings: Settings) -> None:
        self.microgrids = microgrids
        self.grid = grid
        self.settings = settings

    @abstractmethod
    async def plan(self, reference: Floats) -> GridPlan:
        """`reference` is ζ, for one home and each step of the horizon."""

    def exchange(self, reference: Floats, solution: Solution | None = None) -> Exchange:
        """Without a solution, that of idle batteries and lines."""
        sizes = self.microgrids.sizes
        if solution:
            return outcome(self.grid, sizes, solution.totals, reference, solution.shares)
        shares = np.zeros((len(reference), 2 * len(self.grid.lines)))
        return outcome(self.grid, sizes, self.microgrids.forecast_kw.T * sizes, reference, shares)

    def jointly(
        self,
        reference: Floats,
        softness: float,
        thorough: bool = False,
        demand: Floats | None = None,
    ) -> Solution | None:
        """The joint plan. For a given mean `demand`, only the lines are planned."""
        microgrids = self.microgrids
        time = self.settings.time
        sizes = microgrids.sizes
        stores = microgrids.stores
        rows = [
            table[table[:, :2].sum(axis=1) > 0] if demand is None else table[:0] for table in stores
        ]
        problem = Problem(
            self.grid,
            time.hours,
            forecast=(microgrids.forecast_kw if demand is None else demand).T * sizes,
            targets=np.outer(reference, sizes),
            margins=microgrids.margins,
            stores=Stores.of(np.vstack(rows), time.horizon),
            owner=np.repeat(np.arange(len(rows)), list(map(len, rows))),
            softness=softness,
        )
        solution = plan_jointly(problem, self.grid.is_usable(sizes > 0), thorough)
        microgrids.degraded |= solution is None and demand is None
        return solution
