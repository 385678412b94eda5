"""Algorithm 1: batteries and lines are optimised in turn, each for what the other has done."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grid_operator.exchange import solve_exchange
from gridmodel.arrays import Floats
from gridmodel.grid import Grid
from gridmodel.settings import Control


class LowerLevel(Protocol):
    sizes: Floats  # The households of each microgrid that take part. 0 for one that is cut off.

    async def demand(self, references: Floats, exact: bool) -> Floats:
        """Each microgrid's mean demand over the horizon when it tracks its own reference."""


@dataclass(frozen=True)
class Exchange:
    """`shares` holds δ for each instant. `relief` is z̄ − z̄⁺: what the lines take off a home.

    `cost_before` is that of the same demand under the last iteration's δ.
    """

    shares: Floats
    relief: Floats
    cost_before: float
    cost: float


async def bidirectional(
    lower: LowerLevel, grid: Grid, reference: Floats, control: Control, guessing: bool
) -> tuple[Exchange, list[Exchange]]:
    """The exchange to apply, and that of each iteration.

    When `guessing`, the iterations get inexact answers. One exact solve and one more exchange
    then follow at the best references found, so that what is applied is feasible.
    """
    references = np.tile(reference, (grid.size, 1))
    tried: list[Floats] = []
    history: list[Exchange] = []
    while len(history) < control.max_iterations:
        demand = await lower.demand(references, exact=not guessing)
        tried.append(references)
        history.append(exchange(grid, lower.sizes, demand, reference, *history[-1:]))
        references = reference + history[-1].relief
        gain = history[-2].cost - history[-1].cost if len(history) > 1 else np.inf
        settled = gain <= control.min_gain or np.array_equal(references, tried[-1])
        if settled and len(history) >= control.min_iterations:
            break
    if not guessing:
        return history[-1], history
    best = min(range(len(history)), key=lambda index: history[index].cost)
    demand = await lower.demand(tried[best], exact=True)
    return exchange(grid, lower.sizes, demand, reference), history


def exchange(
    grid: Grid, sizes: Floats, demand: Floats, reference: Floats, last: Exchange | None = None
) -> Exchange:
    """The best use of the lines at each instant of the horizon, for a given mean demand."""
    grid = grid if sizes.all() else grid.among(sizes > 0)
    totals, targets = demand.T * sizes, np.outer(reference, sizes)
    shares = np.array(
        [solve_exchange(grid, *instant) for instant in zip(totals, targets, strict=True)]
    )
    after = np.array(
        [grid.after_exchange(*instant) for instant in zip(totals, shares, strict=True)]
    )
    earlier = last.shares if last else [np.eye(grid.size)] * len(reference)
    return Exchange(
        shares=shares,
        relief=((totals - after) / np.maximum(sizes, 1)).T,
        cost_before=sum(map(grid.cost, totals, targets, earlier)),
        cost=float(np.square(targets - after).sum()),
    )
