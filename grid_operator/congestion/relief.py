"""Keeps the limits in the step at hand: first by the lines, and then by the homes' ladders."""

from typing import NamedTuple

import numpy as np

from grid_operator.congestion.limit_rows import (
    Penalties,
    add_limits,
    fits,
    relieving_moves,
    spare_in_all_kw,
    spare_kw,
)
from gridmodel.arrays import Flags, Floats
from gridmodel.grid import Grid
from gridmodel.ladder import HARMLESS_RUNGS, RUNGS_DOWN, level_for
from gridmodel.program import Program

# In rungs. No car leaves short for a mere margin.
_PENALTIES = Penalties(line=0.01, margin=HARMLESS_RUNGS, overload=2.0 * RUNGS_DOWN)
_FIRST_RUNG_COST = 0.1
_NEGLIGIBLE_KW = 1e-5
_AMPLE_KW = 1e5


class Relief(NamedTuple):
    """The means to keep the limits: each microgrid's level and demand, and each arc's share."""

    levels: Floats
    totals: Floats
    shares: Floats


def relieve(
    grid: Grid, totals: Floats, ladders: Floats, margins: Floats, is_present: Flags
) -> Relief | None:
    """Returns the least that keeps the limits, or comes nearest. None says that the solver failed.

    Microgrids that share a limit go to the same level.
    """
    shares = np.zeros(2 * len(grid.lines))
    if fits(grid, totals, margins):
        return Relief(np.zeros(grid.size), totals, shares)
    program = Program(is_quick=True)
    demand = program.variables(np.full(grid.size, -np.inf), np.inf)
    rows = program.equal(totals, (demand, 1.0))
    sides = [
        np.maximum.accumulate(side.clip(min=0), axis=1)
        for side in np.split(ladders, [RUNGS_DOWN], axis=1)
    ]
    for sign, rungs in zip((1, -1), sides, strict=True):
        lengths = np.diff(rungs, axis=1, prepend=0.0)
        lengths *= lengths > _NEGLIGIBLE_KW
        costs = _FIRST_RUNG_COST + np.arange(lengths.shape[1])
        taken = program.variables(0.0, lengths, costs, 0.8 / np.maximum(lengths, 1e-3))
        program.extend_equal(rows[:, None], taken, sign)
    moves = relieving_moves(grid, totals[None], is_present)
    flows = add_limits(program, grid, demand[None], moves, margins[:, None], _PENALTIES)
    if (optimum := program.solve()) is None:
        return None

    moved = optimum.values[demand] - totals
    moved *= abs(moved) > _NEGLIGIBLE_KW
    pairs = zip(np.hstack(sides).tolist(), moved.tolist(), strict=True)
    levels = [level_for(rungs, change_kw, _NEGLIGIBLE_KW) for rungs, change_kw in pairs]
    flow_kw = optimum.values[flows[0]]
    source = grid.arcs[0][moves.arc[0]]
    supply_kw = np.maximum(abs(totals + moved), np.bincount(source, flow_kw, grid.size))[source]
    shares[moves.arc[0]] = np.where(flow_kw > _NEGLIGIBLE_KW, flow_kw / (supply_kw + 1e-12), 0.0)
    return Relief(np.array(levels), totals + moved, shares)


def slack(grid: Grid, relief: Relief, swings: Floats, margins: Floats) -> Floats:
    """Returns how far each microgrid's homes may stray below and above, for each kW of swing."""
    carried = grid.after_exchange(relief.totals, relief.shares)
    own = spare_kw(grid, carried, margins) / np.maximum(swings, 1.0)
    shared = spare_in_all_kw(grid, carried, margins) / max(swings.sum(), 1.0)
    return np.minimum(own, shared[:, None]).clip(0, _AMPLE_KW)
