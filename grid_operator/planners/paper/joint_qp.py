"""Batteries and flows as one sparse QP, for given directions of the lines and signs of the totals.

Each store's power v also costs ε·S/s · v², where s is its swing and S its microgrid's. At the
optimum, v is then the nearest to −s · price that the store can do, and the price is the dual of
its microgrid's balance, over 2·ε·S. So one price takes every battery to its own part of the plan.
"""

from typing import NamedTuple

import numpy as np

from grid_operator.exchange.flow_problem import OVERLOAD_PRICE
from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.assets.sums import THROUGHPUT_WEIGHT, StoreColumns, Stores
from gridmodel.network.grid import Grid
from gridmodel.program import Margin, Program

# An overload that is only forecast weighs less than one that is certain. Within the margin
# the price rises from 0 to that, as the chance of an overload does.
_DOUBT = 0.5


class Problem(NamedTuple):
    """What a joint plan of batteries and lines is made from.

    Powers are in kW, with a row for each instant and a column for each microgrid.
    """

    grid: Grid
    hours: float
    forecast: Floats
    targets: Floats
    margins: Floats
    stores: Stores
    owner: Integers  # Each store's microgrid.
    softness: float  # ε


class JointPlan(NamedTuple):
    """A joint plan.

    `marginal` is what one more kW after the exchange would cost. `binds` is true if a transformer
    is at its limit less the margin.
    """

    objective: float
    totals: Floats
    shares: Floats
    powers: Floats  # A row for each store.
    prices: Floats
    marginal: Floats
    binds: bool


def solve_joint(problem: Problem, is_open: Flags, signs: Floats) -> JointPlan | None:
    """Returns the best plan that uses only the open arcs, or None if the solver fails."""
    grid = problem.grid
    stores = problem.stores
    owner = problem.owner
    qp = Program()
    swings = (stores.max_charge_kw + stores.max_discharge_kw)[:, 0]
    fleet = np.bincount(owner, swings, grid.size)
    unit = max(abs(problem.forecast).max(), abs(problem.targets).max(), fleet.max(), 1e-9)
    targets = problem.targets / unit
    free = np.full(problem.targets.shape, np.inf)

    totals = qp.variables(-free, free)
    after = qp.variables(-free, free, cost=-2 * targets, curvature=2.0)
    balance = qp.equal(-problem.forecast / unit, (totals, -1.0))
    exchange = qp.equal(0 * targets, (totals, 1.0), (after, -1.0))
    weights = problem.softness * (fleet[owner] / swings)[:, None]
    charge, discharge = _add_stores(qp, stores, weights, problem.hours, unit)
    qp.extend_equal(balance.T[owner], charge, 1.0)
    qp.extend_equal(balance.T[owner], discharge, -stores.discharge_efficiency)

    instant, arc = np.nonzero(is_open)
    source, sink = (end[arc] for end in grid.arcs)
    flows = qp.variables(0.0, grid.capacity_kw[arc] / unit, curvature=1e-7)
    sign = signs[instant, source]
    qp.extend_equal(exchange[instant, source], flows, -sign)
    qp.extend_equal(exchange[instant, sink], flows, sign * grid.gains(signs)[instant, arc])
    senders, sender = np.unique(instant * grid.size + source, return_inverse=True)
    supply = qp.at_most(np.zeros(len(senders)), (totals.flat[senders], -signs.flat[senders]))
    qp.extend_at_most(supply[sender], flows, 1.0)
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
    return JointPlan(
        objective=(objective + np.square(targets).sum()) * unit**2,
        totals=total,
        shares=shares,
        powers=(x[charge] - stores.discharge_efficiency * x[discharge]) * unit,
        prices=duals[balance] * unit / (2 * problem.softness * np.where(fleet, fleet, np.inf)),
        marginal=duals[exchange] * unit,
        binds=bool(room.min() < 1e-4 * unit),
    )


def _add_stores(
    qp: Program, stores: Stores, weights: Floats, hours: float, unit: float
) -> StoreColumns:
    """Adds the stores, whose power v = c − γ d costs `weights` · v²."""
    gamma = stores.discharge_efficiency
    curvature = 2 * weights * (np.array([np.ones_like(gamma), gamma**2]) + THROUGHPUT_WEIGHT)
    controls = stores.add_to(qp, hours, unit, *curvature)
    qp.couple(controls.charge, controls.discharge, -2 * weights * gamma)
    return controls


def _add_limits(qp: Program, problem: Problem, after: Integers, unit: float) -> None:
    lowest, highest = problem.grid.allowed_kw
    # A margin that reached past the opposite limit would make an overload there seem cheap.
    margins_kw = np.minimum(problem.margins, highest - lowest)
    for side, limits in ((-1, lowest), (1, highest)):
        limited = np.isfinite(limits)
        margins = margins_kw[:, limited] / unit
        price = 2 * OVERLOAD_PRICE * np.where(margins > 0, _DOUBT, 1.0)
        margin = Margin(margins, curvature=price / np.maximum(margins, 1e-4))
        ceilings = np.broadcast_to(side * limits[limited] / unit, margins.shape)
        qp.at_most_softly(
            ceilings, price, (after[:, limited], side), margin=margin if margins.any() else None
        )
