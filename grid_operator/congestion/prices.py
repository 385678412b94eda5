"""The grid's side of a round of ADMM: a congestion price for each microgrid and instant."""

import numpy as np

from grid_operator.congestion.limit_rows import Penalties, add_limits, fits, relieving_moves
from gridmodel.arrays import Flags, Floats
from gridmodel.grid import Grid
from gridmodel.program import Program

# In usual prices. A car's goal is worth more than an overload, so no price makes a car leave short.
PENALTIES = Penalties(line=1e-3, margin=3.0, overload=10.0)
_NEGLIGIBLE = 1e-4


def next_prices(
    grid: Grid,
    totals: Floats,
    prices: Floats,
    step_sizes: Floats,
    margins: Floats,
    is_present: Flags,
) -> Floats | None:
    """Takes one dual step, in usual prices. The arrays have a row for each instant.

    The `totals` that the homes plan, moved by their last `prices`, are taken to the nearest demand
    that keeps the limits. What is left over is the new price. None says that the solver failed.
    """
    point = totals + step_sizes * prices
    if fits(grid, point, margins):
        return np.zeros_like(prices)
    program = Program(is_quick=True)
    nearest = program.variables(-np.inf, np.inf, -point / step_sizes, 1 / step_sizes)
    add_limits(
        program, grid, nearest, relieving_moves(grid, totals, is_present), margins, PENALTIES
    )
    if (optimum := program.solve()) is None:
        return None
    found = (point - optimum.values[nearest]) / step_sizes
    return np.where(abs(found) > _NEGLIGIBLE, found, 0.0)
