"""Algorithm 1: batteries and lines are optimised in turn, each for what the other has done."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grid_operator.exchange.shares import solve_exchange
from gridmodel.arrays import Floats
from gridmodel.network.grid import Grid
from gridmodel.settings import Control


class LowerLevel(Protocol):
    """The microgrids, as Algorithm 1 asks them."""

    sizes: Floats  # The households of each microgrid that take part. 0 for one that is cut off.
    margins: Floats  # How far to keep from the limits, for each instant and microgrid.

    async def demand(self, references: Floats, exact: bool) -> Floats:
        """Returns each microgrid's mean demand over the horizon as it tracks its reference."""


@dataclass(frozen=True)
class Exchange:
    """A use of the lines over the horizon. `shares` holds δ for each instant and arc.

    `relief` is z̄ − z̄⁺: what the lines take off a home. `cost_before` is that of the same demand
    under the last iteration's δ.
    """

    shares: Floats
    totals: Floats
    relief: Floats
    cost_before: float
    cost: float


async def bidirectional(
    lower: LowerLevel,
    grid: Grid,
    reference: Floats,
    relief: Floats,
    control: Control,
    guessing: bool,
) -> tuple[Exchange, list[Exchange]]:
    """Returns the exchange to apply, and that of each iteration. The first counts on `relief`.

    When `guessing`, the iterations get inexact answers. One exact solve and one more exchange then
    follow at the best references found, so that what is applied is feasible.
    """
    references = reference.T + relief
    tried: list[Floats] = []
    history: list[Exchange] = []
    while len(history) < control.max_iterations:
        demand = await lower.demand(references, exact=not guessing)
        tried.append(references)
        history.append(exchange(grid, lower.sizes, lower.margins, demand, reference, *history[-1:]))
        references = reference.T + history[-1].relief
        gain = history[-2].cost - history[-1].cost if len(history) > 1 else np.inf
        settled = gain <= control.min_gain or np.array_equal(references, tried[-1])
        if settled and len(history) >= control.min_iterations:
            break
    if not guessing:
        return history[-1], history
    best = min(range(len(history)), key=lambda index: history[index].cost)
    demand = await lower.demand(tried[best], exact=True)
    return exchange(grid, lower.sizes, lower.margins, demand, reference, history[best]), history


def exchange(
    grid: Grid,
    sizes: Floats,
    margins: Floats,
    demand: Floats,
    reference: Floats,
    last: Exchange | None = None,
) -> Exchange:
    """Returns the best use of the lines at each instant of the horizon, for a given mean demand."""
    usable = grid.is_usable(sizes > 0)
    totals = demand.T * sizes
    starts = last.shares if last else [None] * len(reference)
    shares = [
        solve_exchange(grid, total, level * sizes, usable, margin, start)
        for total, level, margin, start in zip(totals, reference, margins, starts, strict=True)
    ]
    return outcome(grid, sizes, totals, reference, np.array(shares), last)


def outcome(
    grid: Grid,
    sizes: Floats,
    totals: Floats,
    reference: Floats,
    shares: Floats,
    last: Exchange | None = None,
) -> Exchange:
    """Returns the exchange that these shares make of these totals."""
    targets = reference * sizes
    after = grid.after_exchange(totals, shares)
    return Exchange(
        shares=shares,
        totals=totals,
        relief=((totals - after) / np.maximum(sizes, 1)).T,
        cost_before=grid.cost(totals, targets, last.shares if last else 0 * shares),
        cost=float(np.square(targets - after).sum()),
    )
