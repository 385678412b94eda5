"""What a planner is, and what it decides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grid_operator.microgrids import Microgrids
from grid_operator.planners.iteration import Exchange, outcome
from grid_operator.view import GridView
from gridmodel.arrays import Floats
from gridmodel.grid import Grid
from gridmodel.settings import Settings


class PlacePlan(NamedTuple):
    """The coming prices, the dual variables and the level, with a row for each place."""

    prices: Floats | None
    congestion: Floats
    levels: Floats


@dataclass(frozen=True)
class GridPlan:
    """All that a planner has decided for a step."""

    exchange: Exchange
    sizes: Floats  # The homes of each microgrid, or 0 for one that has dropped out.
    apply: tuple[int, ...]  # For each microgrid, the round whose plans apply. 0 leaves it idle.
    history: tuple[Exchange, ...] = ()  # The exchange of each iteration on the way.
    prices: Floats | None = None  # For households that answer a price instead of a round.
    setpoints: list[Floats] | None = None  # For households that are told their power.
    congestion: Floats | None = None  # The dual variables, where homes minimise their bills.
    bands: Floats | None = None  # There, each microgrid's level, and its slack below and above.
    places: PlacePlan | None = None  # On a feeder, of which the three above are a summary.
    degraded: bool = False  # Whether some node or solver failed while the step was planned.
    fallbacks: int = 0  # How many microgrids set their surrogate aside.
    skipped: bool = False


class Planner(ABC):
    """Decides a step. The operator makes one for its whole run."""

    exchanges = True  # Whether it uses the lines.

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self.grid = grid
        self.settings = settings

    @abstractmethod
    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        """Returns the decision. On the way it may ask the `microgrids` to track references."""


def idle_plan(grid: Grid, view: GridView) -> GridPlan:
    """Returns the plan that leaves all batteries and lines idle."""
    sizes = view.reports.sizes
    shares = np.zeros((len(view.reference), 2 * len(grid.lines)))
    exchange = outcome(grid, sizes, view.forecast_kw.T * sizes, view.reference, shares)
    return GridPlan(exchange, sizes, apply=(0,) * len(sizes))


def all_that_take_part(view: GridView) -> tuple[int, ...]:
    """Returns the `apply` of a mode without rounds, in which each microgrid that was heard acts."""
    return tuple(int(size > 0) for size in view.reports.sizes)
