"""Solves a program in which export pays more than import costs, in some steps.

The bill of such a step is the lower of two lines, and so is not convex. Each solve takes the line
of one side of zero. The sides are then chosen again from its answer, which never raises the bill.
"""

from collections.abc import Sequence

import numpy as np

from gridmodel.arrays import Integers
from gridmodel.assets.heat_pump import unsteered_kw
from gridmodel.assets.interface import Ahead
from gridmodel.program import Program, Term
from gridmodel.solver import Optimum

_MOST_SOLVES = 3  # From each start.


def solved_on_best_sides(
    program: Program, homes: Sequence[tuple[Integers, Ahead]], *added_costs: Term
) -> Optimum | None:
    """Returns the better of two local optima: from the sides with no control, and from import.

    `homes` has the columns of each home's total power, and its horizon.
    """
    priced = [(power, ahead, ahead.prices) for power, ahead in homes if ahead.prices]
    if not any(prices.export_pays_more for _, _, prices in priced):
        return program.solve(*added_costs)
    columns = np.concatenate([power for power, _, _ in priced])
    net_kw = np.concatenate([ahead.net_kw for _, ahead, _ in priced])
    idle_kw = np.concatenate([unsteered_kw(ahead) for _, ahead, _ in priced])
    bonus = np.concatenate([prices.exports - prices.imports for _, _, prices in priced]).clip(min=0)
    found = []
    tried: list[bytes] = []
    for start_kw in (idle_kw, abs(idle_kw)):
        demand_kw = start_kw
        for _ in range(_MOST_SOLVES):
            slopes = bonus * (demand_kw < 0)
            if slopes.tobytes() in tried:
                break
            tried.append(slopes.tobytes())
            if (optimum := program.solve(*added_costs, (columns, slopes))) is None:
                break
            demand_kw = net_kw + optimum.values[columns]
            cost = optimum.objective - slopes @ optimum.values[columns]
            cost += bonus @ demand_kw.clip(max=0)
            found.append(optimum._replace(objective=cost))
    return min(found, key=lambda optimum: optimum.objective, default=None)
