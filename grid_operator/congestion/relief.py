"""Keeps the limits in the step at hand: first by the lines, and then by the homes' ladders."""

from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.ladder import (
    HARMLESS_RUNGS,
    PAUSES,
    PRESSED_RUNG,
    RUNGS,
    RUNGS_DOWN,
    RUNGS_UP,
    STORING_RUNG,
    level_for,
)
from gridmodel.network.feeder_limits import Bounds, Effort, FeederLimits, solved_within
from gridmodel.network.grid import Grid
from gridmodel.network.limits import (
    Penalties,
    add_limits,
    add_totals,
    fits,
    relieving_moves,
    spare_in_all_kw,
    spare_kw,
)
from gridmodel.program import Program

# What a kW costs along each rung down, and then each rung up: at its start, and how much more at
# its end. A car gives up what it has not planned before a line is used, and that before all else.
_STARTS = np.r_[
    0.004 * np.arange(STORING_RUNG),
    0.1 + np.arange(RUNGS_DOWN - STORING_RUNG),
    0.1 + np.arange(RUNGS_UP),
]
_RISES = np.where(np.arange(RUNGS) < STORING_RUNG, 0.003, 0.8)
_IS_PAUSE = np.isin(np.arange(RUNGS), list(PAUSES))
_IS_HARMFUL = np.isin(np.arange(RUNGS), range(HARMLESS_RUNGS, RUNGS_DOWN))
# No car leaves short for a mere margin.
_PENALTIES = Penalties(
    line=0.05, margin=HARMLESS_RUNGS - STORING_RUNG, overload=2.0 * _STARTS.max()
)
_NEGLIGIBLE_KW = 1e-5
_AMPLE_KW = 1e5
_HARM_ON_A_FEEDER = 200.0
_OVERLOAD_TO_HARM = 10.0  # No car leaves short where a kW of it counts for less than a tenth.
_EFFORT = Effort(tolerance_kw=0.02, most_solves=10)


class Relief(NamedTuple):
    """The means to keep the limits: each place's level and demand, and each arc's share.

    `demand` has one row, for the step at hand.
    """

    levels: Floats
    demand: Floats
    shares: Floats


def relieve(
    grid: Grid,
    planned: Floats,
    ladders: Floats,
    margins: Floats,
    is_present: Flags,
    feeder: FeederLimits | None = None,
    is_hurried: bool = False,
) -> Relief | None:
    """Returns the least that keeps the limits, or comes nearest. None says that the solver failed.

    `planned` and `ladders` are by place. Places that bear alike on a limit go to the same level.
    Where cars hurry, those with little time to spare do not give way for a margin.
    """
    totals = grid.by_microgrid(planned)
    ladders = np.where(ladders > _NEGLIGIBLE_KW, ladders, 0.0)
    # On a feeder a kW counts for less near the transformer, yet all that is harmless comes first.
    harm = _HARM_ON_A_FEEDER if grid.feeder else 0.0
    penalties = _PENALTIES._replace(overload=_PENALTIES.overload + _OVERLOAD_TO_HARM * harm)
    if is_hurried:
        penalties = penalties._replace(margin=PRESSED_RUNG - STORING_RUNG)

    def least(bounds: Bounds | None) -> Relief | None:
        shares = np.zeros(2 * len(grid.lines))
        if not bounds and fits(grid, totals, margins):
            return Relief(np.zeros(len(planned)), planned[None], shares)
        program = Program(is_quick=True)
        demand = _add_ladders(program, planned, ladders, harm)[None]
        moves = relieving_moves(grid, totals[None], is_present)
        carried = add_totals(program, grid, demand)
        flows, _ = add_limits(program, grid, carried, moves, margins[:, None], penalties)
        if bounds:
            bounds.add_to(program, demand, penalties)
        if (optimum := program.solve()) is None:
            return None

        moved = optimum.values[demand[0]] - planned
        moved *= abs(moved) > _NEGLIGIBLE_KW
        pairs = zip(ladders.tolist(), moved.tolist(), strict=True)
        levels = [level_for(rungs, change_kw, _NEGLIGIBLE_KW) for rungs, change_kw in pairs]
        flow_kw = optimum.values[flows[0]]
        source = grid.arcs[0][moves.arc[0]]
        sent_kw = np.bincount(source, flow_kw, grid.size)
        supply_kw = np.maximum(abs(grid.by_microgrid(planned + moved)), sent_kw)[source]
        shares[moves.arc[0]] = np.where(flow_kw > _NEGLIGIBLE_KW, flow_kw / (supply_kw + 1e-12), 0)
        return Relief(np.array(levels), (planned + moved)[None], shares)

    return solved_within(feeder, planned[None], least, _EFFORT)


def _add_ladders(program: Program, planned: Floats, ladders: Floats, harm: float) -> Integers:
    """Adds each place's demand, which its rungs move. Leaving a car short costs `harm` more.

    Places share a rung evenly. A pause cannot be shared, so they take that one after another.
    """
    demand = program.variables(np.full(len(planned), -np.inf), np.inf)
    rows = program.equal(planned, (demand, 1.0))
    place, rung = ladders.nonzero()
    lengths = ladders[place, rung]
    in_line = _IS_PAUSE[rung] * _RISES[rung] * place / len(planned)
    costs = _STARTS[rung] + harm * _IS_HARMFUL[rung] + in_line
    curvatures = ~_IS_PAUSE[rung] * _RISES[rung] / np.maximum(lengths, 1e-3)
    taken = program.variables(0.0, lengths, costs, curvatures)
    program.extend_equal(rows[place], taken, np.where(rung < RUNGS_DOWN, 1.0, -1.0))
    return demand


def slack(
    grid: Grid, relief: Relief, homes: Floats, margins: Floats, feeder: FeederLimits | None = None
) -> Floats:
    """Returns how far each microgrid's homes may stray below and above, in kW for each.

    `homes` has the number at each place.
    """
    carried = grid.after_exchange(grid.by_microgrid(relief.demand[0]), relief.shares)
    own = spare_kw(grid, carried, margins) / np.maximum(grid.by_microgrid(homes), 1.0)
    shared = spare_in_all_kw(grid, carried, margins) / max(homes.sum(), 1.0)
    least = np.minimum(own, shared[:, None])
    if feeder:
        rows = feeder.rows
        by_row = feeder.spare_kw(relief.demand)[0] / np.maximum(abs(rows.matrix) @ homes, 1.0)
        np.minimum.at(least, (rows.is_on_import.astype(int), rows.owners), by_row)
    return least.clip(0, _AMPLE_KW)
