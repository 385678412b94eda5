"""The grid's side of a round of ADMM: a congestion price for each place and instant."""

from typing import NamedTuple

import numpy as np

from grid_operator.congestion.feeder_limits import Bounds, Effort, FeederLimits, solved_within
from grid_operator.congestion.limit_rows import (
    Penalties,
    add_limits,
    add_totals,
    fits,
    relieving_moves,
)
from gridmodel.arrays import Flags, Floats
from gridmodel.grid import Grid
from gridmodel.program import Program

# In usual prices. A car's goal is worth more than an overload, so no price makes a car leave short.
PENALTIES = Penalties(line=1e-3, margin=3.0, overload=10.0)
_NEGLIGIBLE = 1e-4
_EFFORT = Effort(tolerance_kw=0.2, most_solves=3)


class _Nearest(NamedTuple):
    demand: Floats


def next_prices(
    grid: Grid,
    demand: Floats,
    prices: Floats,
    step_sizes: Floats,
    margins: Floats,
    is_present: Flags,
    feeder: FeederLimits | None = None,
) -> Floats | None:
    """Takes one dual step, in usual prices. The arrays have a row for each instant.

    The `demand` that the homes plan at each place, moved by their last `prices`, is taken to the
    nearest that keeps the limits. What is left over is the new price. None says that the solver
    failed.
    """
    point = demand + step_sizes * prices
    is_over = ~fits(grid, grid.by_microgrid(point), margins)

    def nearest(bounds: Bounds | None) -> _Nearest | None:
        tight = is_over | bounds.chosen.any(axis=1) if bounds else is_over
        if not tight.any():
            return _Nearest(point)
        program = Program(is_quick=True)
        moved = program.variables(-np.inf, np.inf, -point[tight] / step_sizes, 1 / step_sizes)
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

    if (found := solved_within(feeder, point, nearest, _EFFORT)) is None:
        return None
    left_over = (point - found.demand) / step_sizes
    return np.where(abs(left_over) > _NEGLIGIBLE, left_over, 0.0)
