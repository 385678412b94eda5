"""Plans batteries and lines at once. It chooses directions, solves the QP, and chooses again."""

import numpy as np

from grid_operator.exchange.shares import solve_exchange
from grid_operator.planners.paper.joint_qp import JointPlan, Problem, solve_joint
from gridmodel.arrays import Flags, Floats

_MOST_SOLVES = 6
_LEAST_GAIN = 1e-3


def plan_jointly(problem: Problem, usable: Flags, thorough: bool = False) -> JointPlan | None:
    """Returns the joint plan, or None if the solver fails.

    A `thorough` search also starts from idle batteries.
    """
    closed = np.zeros((len(problem.forecast), len(usable)), dtype=bool)
    signs = _signs(problem.forecast)
    if (alone := solve_joint(problem, closed, signs)) is None:
        # The sums of a group may be unable to do all that its homes' connections demand.
        stores = problem.stores
        eased = stores._replace(low=stores.low.clip(max=0), high=stores.high.clip(min=0))
        alone = solve_joint(problem := problem._replace(stores=eased), closed, signs)
    if alone is None or not usable.any():
        return alone
    idle = alone._replace(totals=problem.forecast, objective=np.inf)
    found = [_descend(problem, usable, start) for start in (alone, idle)[: 1 + thorough]]
    return min(found, key=lambda solution: solution.objective)


def _descend(problem: Problem, usable: Flags, best: JointPlan) -> JointPlan:
    grid = problem.grid
    signs = _signs(problem.forecast)
    shares: list[Floats | None] = [None] * len(problem.forecast)
    source, sink = grid.arcs
    lines = len(grid.lines)
    for _ in range(_MOST_SOLVES):
        # A total at 0 may be held there by its sign, so it gets the other.
        is_held = abs(best.totals) < 1e-5 * abs(problem.forecast).max()
        totals = best.totals * ~is_held
        signs = np.where(is_held, -signs, _signs(best.totals))
        instants = zip(totals, problem.targets, problem.margins, shares, strict=True)
        shares = [
            solve_exchange(grid, t, aim, usable, margin, warm) for t, aim, margin, warm in instants
        ]
        runs = np.array(shares) > 0
        # A line at rest opens in the direction in which a first kW would gain more.
        gain = signs[:, source] * (
            best.marginal[:, source] - grid.gains(signs) * best.marginal[:, sink]
        )
        is_better = (gain > np.roll(gain, lines, axis=1)) & (gain > 0)
        is_open = usable & (runs | (is_better & ~np.roll(runs, lines, axis=1)))
        found = solve_joint(problem, is_open, signs)
        if found is None or found.objective >= best.objective:
            break
        earlier = best
        best = found
        if best.objective > (1 - _LEAST_GAIN) * earlier.objective:
            break
    return best


def _signs(totals: Floats) -> Floats:
    return np.where(totals > 0, 1.0, -1.0)
