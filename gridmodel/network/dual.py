"""The grid's side of a round of ADMM: a congestion price for each place and instant."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridmodel.aims import step_size
from gridmodel.arrays import Flags, Floats
from gridmodel.network.feeder_limits import Bounds, Effort, FeederLimits, solved_within
from gridmodel.network.grid import Grid
from gridmodel.network.limits import (
    Penalties,
    add_limits,
    add_totals,
    fits,
    relieving_moves,
)
from gridmodel.program import Program

# In usual prices. A car's goal is worth more than an overload, so no price makes a car leave short.
PENALTIES = Penalties(line=1e-3, margin=3.0, overload=10.0)
_NEGLIGIBLE = 1e-4
_LEAST_SWING_KW = 1.0
_LEAST_SWING_AT_A_PLACE_KW = 0.1
_EFFORT = Effort(tolerance_kw=0.2, most_solves=3)


class _Nearest(NamedTuple):
    demand: Floats


class Dual(NamedTuple):
    """Prices before and after a dual step, with a row for each instant."""

    earlier: Floats
    prices: Floats

    @property
    def coming(self) -> Floats:
        """The price for the homes' next plans: the one that these plans will lead to."""
        return 2 * self.prices - self.earlier


class Bids(NamedTuple):
    """What the homes of each place plan, with a row for each instant, and their swing."""

    demand: Floats
    swings: Floats


def step_sizes(grid: Grid, bids: Bids, usual_price: float) -> Floats:
    least_kw = _LEAST_SWING_AT_A_PLACE_KW if grid.feeder else _LEAST_SWING_KW
    sizes: Floats = step_size(np.maximum(bids.swings, least_kw), usual_price)
    return sizes


def unrest_kw(grid: Grid, before: Bids, bids: Bids, dual: Dual, usual_price: float) -> Floats:
    """Returns by how much each microgrid's plans have moved in a round, or miss the grid's side.

    Both are root mean squares over the horizon.
    """
    excess_kw = step_sizes(grid, bids, usual_price) * (dual.prices - dual.earlier)
    squares = np.square([excess_kw, bids.demand - before.demand]).mean(axis=1)
    return grid.by_microgrid(np.sqrt(squares.max(axis=0)))


def dual_step(
    grid: Grid,
    bids: Bids,
    prices: Floats,
    usual_price: float,
    margins: Floats,
    is_present: Flags,
    feeder: FeederLimits | None = None,
    drawn: Callable[[Floats], Floats] = lambda point: point,
) -> Dual:
    """Takes one dual step. If the solver fails, the prices stay.

    The demand that the homes plan, moved by their last `prices`, is `drawn` towards what the aim
    wants, and then taken to the nearest that keeps the limits. What is left over is the new price.
    """
    sizes = step_sizes(grid, bids, usual_price)
    point = bids.demand + sizes * prices
    found = _within(
        grid, drawn(point), bids.demand, sizes * usual_price, margins, is_present, feeder
    )
    if found is None:
        return Dual(prices, prices)
    left_over = (point - found.demand) / sizes
    return Dual(prices, np.where(abs(left_over) > _NEGLIGIBLE * usual_price, left_over, 0.0))


def _within(
    grid: Grid,
    point: Floats,
    demand: Floats,
    sizes: Floats,
    margins: Floats,
    is_present: Flags,
    feeder: FeederLimits | None,
) -> _Nearest | None:
    is_over = ~fits(grid, grid.by_microgrid(point), margins)

    def nearest(bounds: Bounds | None) -> _Nearest | None:
        tight = is_over | bounds.chosen.any(axis=1) if bounds else is_over
        if not tight.any():
            return _Nearest(point)
        program = Program(is_quick=True)
        moved = program.variables(-np.inf, np.inf, -point[tight] / sizes, 1 / sizes)
        moves = relieving_moves(grid, grid.by_microgrid(demand[tight]), is_present)
        totals = add_totals(program, grid, moved)
        add_limits(program, grid, totals, moves, margins[:, tight], PENALTIES)
        if bounds:
            bounds.at(tight).add_to(program, moved, PENALTIES)
        if (optimum := program.solve()) is None:
            return None
        within = point.copy()
        within[tight] = optimum.values[moved]
        return _Nearest(within)

    return solved_within(feeder, point, nearest, _EFFORT)
