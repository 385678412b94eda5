"""What a planner is, and what it decides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grid_operator.microgrids import Microgrids
from grid_operator.planners.iteration import Exchange, outcome
from grid_operator.view import GridView
from gridmodel.arrays import Floats
from gridmodel.network.grid import Grid
from gridmodel.settings import Settings
from protocol.messages import Order


@dataclass(frozen=True)
class GridPlan:
    """All that a planner has decided for a step."""

    exchange: Exchange
    sizes: Floats  # The homes of each microgrid, or 0 for one that has dropped out.
    orders: tuple[Order, ...]  # By which each microgrid is to end the step.
    history: tuple[Exchange, ...] = ()  # The exchange of each iteration on the way.
    # Where homes bid, as in a `Decision`.
    congestion: Floats | None = None
    duals: Floats | None = None
    slack: Floats | None = None
    bookings: Sequence[Sequence[float] | None] | None = None
    leased: Sequence[list[list[float]] | None] | None = None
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
    return GridPlan(exchange, sizes, (Order(view.step + 1),) * len(sizes))


def orders_for(view: GridView, **fields: Iterable[Any]) -> tuple[Order, ...]:
    """Returns an order with its own of these `fields` for each microgrid that takes part.

    Unless they name its round, it applies the first.
    """
    orders = [Order(view.step + 1, apply=int(size > 0)) for size in view.reports.sizes]
    for name, values in fields.items():
        pairs = zip(orders, values, strict=False)
        orders = [
            order._replace(**{name: value}) if order.apply else order for order, value in pairs
        ]
    return tuple(orders)
