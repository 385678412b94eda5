"""Solves the exchange at one instant: small grids by a search, and large ones in patches."""

from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grid_operator.exchange.directions import one_way_flows
from grid_operator.exchange.flow_problem import FlowProblem, beats
from grid_operator.exchange.sqp import Sqp
from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.network.grid import Grid, Line

# Each is a number of lines, and of hops from one of them. Lines far apart hardly affect each other.
_WHOLE = 100, 16  # A connected part within these is searched as a whole,
_PATCH = 32, 4  # and any other in overlapping patches.
_FEW_LINES = 12  # So many are searched again even from a warm start.
_MOST_SWEEPS = 3


def solve_exchange(
    grid: Grid,
    totals: Floats,
    targets: Floats,
    usable: Flags | None = None,
    margin: Floats | float = 0.0,
    start: Floats | None = None,
) -> Floats:
    """Returns each arc's share δ, to bring the totals within their limits and near to the targets.

    Limits are kept by `margin`. From the shares of a `start`, a large part of the grid is only
    improved by SQP, and not searched again.

    The unknowns are the flows δ·|total|, in units of the largest total, which keeps the problem
    well scaled whatever the size of the microgrids.
    """
    source, sink = grid.arcs
    scale = float(np.abs(totals).max())
    flows = np.zeros(len(source))
    if not grid.lines or scale == 0:
        return flows
    lowest, highest = grid.allowed_kw
    if grid.limits:
        scale = max(scale, float(np.abs(targets).max()))
    sign = np.sign(totals[source])
    supply = np.abs(totals) / scale
    capacity = grid.capacity_kw if usable is None else np.where(usable, grid.capacity_kw, 0.0)
    wishes = ((each - totals) / scale for each in (targets, lowest + margin, highest - margin))
    whole = FlowProblem(
        source, sink, -sign, sign * grid.gains(totals), capacity / scale, supply, *wishes
    )
    for part in _parts(grid.lines):
        warm = None if start is None else (start * supply[source])[part.arcs]
        flows[part.arcs] = _best_flows(whole.narrowed(part.arcs, flows), part.patches, warm)
    return whole.feasible(flows) / np.maximum(supply[source], 1e-300)


def _best_flows(problem: FlowProblem, patches: list[Integers], warm: Floats | None) -> Floats:
    flows = np.zeros(2 * problem.lines)
    if warm is not None and problem.lines > _FEW_LINES:
        return Sqp(problem).improve(problem.feasible(warm))
    if not patches:
        flows, is_proven = one_way_flows(problem, flows)
        if is_proven:  # SQP would not move from a proven optimum.
            return flows
    sqp = Sqp(problem)
    flows = sqp.improve(problem.feasible(flows))
    stirred = np.ones(len(problem.miss), dtype=bool)
    for _ in range(_MOST_SWEEPS):
        due = [arcs for arcs in patches if stirred[problem.source[arcs]].any()]
        stirred[:] = False
        for arcs in due:
            patch = problem.narrowed(arcs, flows)
            found = patch.feasible(one_way_flows(patch, flows[arcs])[0])
            if beats(patch.cost(found) * (1 + 1e-4), patch.cost(flows[arcs])):
                flows[arcs] = found
                stirred[problem.source[arcs]] = True
        if not stirred.any():
            break
        flows = sqp.improve(flows)
    return flows


class _Part(NamedTuple):
    """A connected part of the grid. Its patches count arcs within it. A small one has none."""

    arcs: Integers
    patches: list[Integers]


@lru_cache(maxsize=4)
def _parts(lines: tuple[Line, ...]) -> list[_Part]:
    at_node: dict[int, list[int]] = {}
    for index, line in enumerate(lines):
        for end in (line.one, line.other):
            at_node.setdefault(end, []).append(index)

    def around(first: int, most: int, hops: int) -> list[int]:
        """Returns the lines nearest to one, in order."""
        found = {first: 0}
        queue = deque([first])
        while queue and len(found) < most and found[queue[0]] < hops:
            line = lines[index := queue.popleft()]
            new = [near for near in at_node[line.one] + at_node[line.other] if near not in found]
            found.update(dict.fromkeys(new, found[index] + 1))
            queue.extend(new)
        return list(found)[:most]

    parts = []
    left = dict.fromkeys(range(len(lines)))
    while left:
        first = next(iter(left))
        patches = []
        members = np.sort(around(first, len(lines), len(lines)))
        is_whole = len(around(first, *_WHOLE)) == len(members)
        for line in members.tolist():
            if is_whole:
                del left[line]
            elif line in left:  # Each line is in the inner half of some patch.
                patch = around(line, *_PATCH)
                for inner in patch[: len(patch) // 2 + 1]:
                    left.pop(inner, None)
                within = np.searchsorted(members, patch)
                patches.append(np.append(within, within + len(members)))
        parts.append(_Part(np.append(members, members + len(lines)), patches))
    return parts
