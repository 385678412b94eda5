"""Batteries and flows as one sparse QP, for given directions of the lines and signs of the totals.

Each store's power v also costs ε·S/s · v², where s is its swing and S its microgrid's. At the
optimum, v is then the nearest to −s · price that the store can do, and the price is the dual of
its microgrid's balance, over 2·ε·S. So one price takes every battery to its own part of the plan.
"""

from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from grid_operator.exchange.flow_problem import OVERLOAD_PRICE
from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.assets.sums import Stores
from gridmodel.grid import Grid

_THROUGHPUT_WEIGHT = 1e-6  # As in a household's prox step.
# An overload that is only forecast weighs less than one that is certain. Within the margin
# the price rises from 0 to that, as the chance of an overload does.
_DOUBT = 0.5


class Problem(NamedTuple):
    """Powers are in kW, with a row for each instant and a column for each microgrid."""

    grid: Grid
    hours: float
    forecast: Floats
    targets: Floats
    margins: Floats
    stores: Stores
    owner: Integers  # Each store's microgrid.
    softness: float  # ε


class Solution(NamedTuple):
    """`marginal` is what one more kW after the exchange would cost. `binds`: a limit does."""

    objective: float
    totals: Floats
    shares: Floats
    powers: Floats  # A row for each store.
    prices: Floats
    marginal: Floats
    binds: bool


class _Qp:
    """min Σ (h x²/2 + q x) and cross terms, between bounds, built a block at a time."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: dict[str, list[Floats]] = {"equal": [], "below": []}
        self._entries: dict[str, list[Floats]] = {"equal": [], "below": [], "cross": []}

    def unknowns(self, lower: Any, upper: Any, h: Any = 0.0, q: Any = 0.0) -> Integers:
        block = np.array(np.broadcast_arrays(lower, upper, h, q), dtype=float)
        first = sum(each.shape[1] for each in self._columns)
        self._columns.append(block.reshape(4, -1))
        return np.arange(first, first + block[0].size).reshape(block[0].shape)

    def rows(self, kind: str, right: Floats, *terms: tuple[Integers, Any]) -> Integers:
        rows = sum(map(len, self._rows[kind])) + np.arange(right.size).reshape(right.shape)
        self._rows[kind].append(right.ravel())
        for columns, values in terms:
            self.add(kind, rows, columns, values)
        return rows

    def add(self, kind: str, rows: Integers, columns: Integers, values: Any) -> None:
        block = np.array(np.broadcast_arrays(rows, columns, values), dtype=float)
        self._entries[kind].append(block.reshape(3, -1))

    def solve(self) -> Any:
        """PIQP's result, or None if it fails."""
        lower, upper, h, q = np.hstack(self._columns)
        self.add("cross", np.arange(len(h)), np.arange(len(h)), h)
        equal, below = (np.concatenate([[], *self._rows[kind]]) for kind in ("equal", "below"))

        def matrix(kind: str, height: int) -> "sparse.csc_matrix[np.float64]":
            rows, columns, values = np.hstack([np.zeros((3, 0)), *self._entries[kind]])
            places = rows.astype(int), columns.astype(int)
            return sparse.csc_matrix((values, places), (height, len(h)))

        balances = matrix("equal", len(equal)), equal
        ceilings = matrix("below", len(below)), np.full(len(below), -np.inf), below
        # An interior-point method needs some room between two bounds.
        upper = np.maximum(upper, lower + 1e-9)
        for is_careful in (False, True):  # Slower, but it gets on where the problem is degenerate.
            solver = piqp.SparseSolver()
            solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
            solver.settings.max_iter = 300 if is_careful else 80
            solver.settings.iterative_refinement_always_enabled = is_careful
            solver.setup(matrix("cross", len(h)), q, *balances, *ceilings, lower, upper)
            solver.solve()
            result = solver.result
            info = solver.result.info
            if max(info.primal_res, info.dual_res, info.duality_gap_rel * 1e-2) < 1e-5:
                return result.x.copy(), result.y.copy(), info.primal_obj
        return None


def solve_joint(problem: Problem, is_open: Flags, signs: Floats) -> Solution | None:
    grid = problem.grid
    stores = problem.stores
    owner = problem.owner
    qp = _Qp()
    swings = (stores.max_charge_kw + stores.max_discharge_kw)[:, 0]
    fleet = np.bincount(owner, swings, grid.size)
    unit = max(abs(problem.forecast).max(), abs(problem.targets).max(), fleet.max(), 1e-9)
    targets = problem.targets / unit
    free = np.full(problem.targets.shape, np.inf)

    totals = qp.unknowns(-free, free)
    after = qp.unknowns(-free, free, 2.0, -2 * targets)
    balance = qp.rows("equal", -problem.forecast / unit, (totals, -1.0))
    exchange = qp.rows("equal", 0 * targets, (totals, 1.0), (after, -1.0))
    weights = problem.softness * (fleet[owner] / swings)[:, None]
    charge, discharge = _add_stores(qp, stores, weights, problem.hours, unit)
    qp.add("equal", balance.T[owner], charge, 1.0)
    qp.add("equal", balance.T[owner], discharge, -stores.discharge_efficiency)

    instant, arc = np.nonzero(is_open)
    source, sink = (end[arc] for end in grid.arcs)
    flows = qp.unknowns(0.0, grid.capacity_kw[arc] / unit, 1e-7)
    sign = signs[instant, source]
    qp.add("equal", exchange[instant, source], flows, -sign)
    qp.add("equal", exchange[instant, sink], flows, sign * grid.gains(signs)[instant, arc])
    senders, sender = np.unique(instant * grid.size + source, return_inverse=True)
    supply = qp.rows("below", np.zeros(len(senders)), (totals.flat[senders], -signs.flat[senders]))
    qp.add("below", supply[sender], flows, 1.0)
    _add_limits(qp, problem, after, unit)

    if (found := qp.solve()) is None:
        return None
    x, duals, objective = found
    total = x[totals] * unit
    shares = np.zeros(is_open.shape)
    shares[instant, arc] = x[flows].clip(min=0) * (x[flows] > 1e-7)
    sent = np.bincount(sender, shares[instant, arc])[sender]
    shares[instant, arc] /= np.maximum(np.maximum(abs(x[totals])[instant, source], sent), 1e-300)
    lowest, highest = grid.allowed_kw
    room = np.minimum(x[after] * unit - lowest, highest - x[after] * unit) - problem.margins
    return Solution(
        objective=(objective + np.square(targets).sum()) * unit**2,
        totals=total,
        shares=shares,
        powers=(x[charge] - stores.discharge_efficiency * x[discharge]) * unit,
        prices=duals[balance] * unit / (2 * problem.softness * np.where(fleet, fleet, np.inf)),
        marginal=duals[exchange] * unit,
        binds=bool(room.min() < 1e-4 * unit),
    )


def _add_stores(
    qp: _Qp, stores: Stores, weights: Floats, hours: float, unit: float
) -> tuple[Integers, Integers]:
    """The equations are those of `Battery`, with each step's change in charge as an unknown."""
    up, down, alpha, beta, gamma, one_way, *leeway = stores
    least, most, low, high = (part / unit for part in leeway)
    effort = 2 * weights * (np.array([0 * gamma + 1, gamma**2]) + _THROUGHPUT_WEIGHT)
    charge = qp.unknowns(low.clip(min=0), high.clip(min=0), effort[0])
    discharge = qp.unknowns((-high).clip(min=0) / gamma, (-low).clip(min=0) / gamma, effort[1])
    qp.add("cross", charge, discharge, -2 * weights * gamma)

    def accumulate(which: Flags, lower: Any, upper: Floats, drained: Floats) -> None:
        change = qp.unknowns(lower, upper)
        terms = (charge[which], hours * beta[which]), (discharge[which], -hours * drained[which])
        rows = qp.rows("equal", np.zeros(change.shape), (change, -1.0), *terms)
        qp.add("equal", rows[:, 1:], change[:, :-1], alpha[which])

    accumulate(np.ones(len(up), dtype=bool), least, most, 0 * gamma + 1)
    accumulate(one_way, -np.inf, most[one_way], beta * gamma)
    both = ~one_way & (up * down > 0)[:, 0]
    swing = (up + down)[both]
    joint = (charge[both], down[both] / swing), (discharge[both], up[both] / swing)
    qp.rows("below", (up * down)[both] / swing / unit + 0 * least[both], *joint)
    return charge, discharge


def _add_limits(qp: _Qp, problem: Problem, after: Integers, unit: float) -> None:
    for side, limits in zip((-1, 1), problem.grid.allowed_kw, strict=True):
        limited = np.isfinite(limits)
        margins = problem.margins[:, limited] / unit
        price = 2 * OVERLOAD_PRICE * np.where(margins > 0, _DOUBT, 1.0)
        near = qp.unknowns(0.0, margins, price / np.maximum(margins, 1e-4))
        beyond = qp.unknowns(0.0, np.inf, 0.0, price)
        terms = (after[:, limited], side), (near, -1.0), (beyond, -1.0)
        qp.rows("below", side * limits[limited] / unit - margins, *terms)
