"""The grid's limits as rows of a program, with the lines that may relieve them."""

from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.network.grid import Grid
from gridmodel.program import Margin, Program


class Penalties(NamedTuple):
    """What a kW costs on a line, within a margin, and beyond a limit."""

    line: float
    margin: float
    overload: float


class Moves(NamedTuple):
    """The ways in which the lines may be used, with a row of ways for each instant.

    Each takes up to `most_kw` off the source of its `arc`: demand if its `sign` is 1, and surplus
    if it is −1. The sink gets `gain` times that.
    """

    arc: Integers
    sign: Floats
    gain: Floats
    most_kw: Floats


def relieving_moves(grid: Grid, totals: Floats, is_present: Flags) -> Moves:
    """Returns one way for each line and instant: away from its end that is nearer to a limit."""
    lines = len(grid.lines)
    source, sink = grid.arcs
    lowest, highest = grid.allowed_kw
    loading = np.maximum(totals / highest, totals / np.minimum(lowest, -1e-6))
    is_forward = loading[:, source[:lines]] >= loading[:, sink[:lines]]
    arc = np.arange(lines) + lines * ~is_forward
    supply = np.take_along_axis(totals, source[arc], axis=1)
    most_kw = np.minimum(abs(supply), grid.capacity_kw[arc]) * grid.is_usable(is_present)[arc]
    return Moves(arc, np.sign(supply), np.take_along_axis(grid.gains(totals), arc, axis=1), most_kw)


def add_totals(program: Program, grid: Grid, by_place: Integers) -> Integers:
    """Returns variables for each microgrid's demand, given those for each place's."""
    if not grid.feeder:
        return by_place
    totals = program.variables(np.full((len(by_place), grid.size), -np.inf), np.inf)
    rows = program.equal(np.zeros(totals.shape), (totals, -1.0))
    program.extend_equal(rows[:, grid.owners], by_place, 1.0)
    return totals


def add_limits(
    program: Program,
    grid: Grid,
    demand: Integers,
    moves: Moves,
    margins: Floats,
    penalties: Penalties,
) -> tuple[Integers, Integers]:
    """Keeps each microgrid's `demand` in each instant within the limits.

    It returns the lines' flows, and what each transformer carries. `margins` has what to keep from
    the export limits, and then from the import limits.
    """
    source, sink = (end[moves.arc] for end in grid.arcs)
    instant = np.arange(len(demand))[:, None]
    flows = program.variables(0.0, moves.most_kw, penalties.line)
    carried = program.variables(np.full(demand.shape, -np.inf), np.inf)
    rows = program.equal(np.zeros(demand.shape), (demand, 1.0), (carried, -1.0))
    program.extend_equal(rows[instant, source], flows, -moves.sign)
    program.extend_equal(rows[instant, sink], flows, moves.sign * moves.gain)

    def soft_rows(limit_kw: Floats, margin_kw: Floats) -> Integers:
        margin = Margin(np.minimum(margin_kw, limit_kw), penalties.margin)
        limits_kw = np.broadcast_to(limit_kw, margin.width.shape)
        return program.at_most_softly(limits_kw, penalties.overload, margin=margin)

    in_all = grid.substation.allowed_kw if grid.substation else (-np.inf, np.inf)
    for side, limits, total, margin in zip((-1, 1), grid.allowed_kw, in_all, margins, strict=True):
        limited = np.isfinite(limits)
        rows = soft_rows(side * limits[limited], margin[:, limited])
        program.extend_at_most(rows, carried[:, limited], side)
        if np.isfinite(total):
            rows = soft_rows(np.array(side * total), margin.sum(axis=1))[:, None]
            program.extend_at_most(rows, demand, side)
            # A line's losses count against the substation, but never as its relief.
            program.extend_at_most(rows, flows, (side * moves.sign * (moves.gain - 1)).clip(min=0))
    return flows, carried


def spare_kw(grid: Grid, carried: Floats, margins: Floats) -> Floats:
    """Returns how far each transformer is from its lower and upper limit, less the margins."""
    lowest, highest = grid.allowed_kw
    return np.array([carried - lowest, highest - carried]) - margins


def spare_in_all_kw(grid: Grid, carried: Floats, margins: Floats) -> Floats:
    """Returns the same for the substation."""
    lowest, highest = grid.substation.allowed_kw if grid.substation else (-np.inf, np.inf)
    total = carried.sum(axis=-1)
    spare: Floats = np.array([total - lowest, highest - total]) - margins.sum(axis=-1)
    return spare


def fits(grid: Grid, totals: Floats, margins: Floats) -> Flags:
    """Whether the microgrids keep their limits and margins with no help, in each instant."""
    each = (spare_kw(grid, totals, margins) >= 0).all(axis=(0, -1))
    in_all = (spare_in_all_kw(grid, totals, margins) >= 0).all(axis=0)
    return np.asarray(each & in_all)
