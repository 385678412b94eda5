"""How a central entity steers homes that bid: it takes the dual step for its own microgrid."""

from typing import Any

import numpy as np

from central_entity.fleet import Fleet
from gridmodel.aims import aim_of
from gridmodel.arrays import Floats
from gridmodel.forecast.estimator import MARGIN_DEVIATIONS
from gridmodel.network.dual import Bids, Dual, dual_step, step_sizes, unrest_kw
from gridmodel.network.grid import Grid, Limits
from protocol.messages import Order, OwnLimits, Span

_UNLIMITED = OwnLimits(None, None, Span(0.0, 0.0))


class Pricing:
    """Prices the aim's cost for the grid, and the limits that are the microgrid's own.

    The operator keeps the dual variable from one step to the next, so a restart loses nothing.
    """

    needs_envelopes = False

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._settings = fleet.settings
        self._aim = aim_of(fleet.settings)
        self._zeros = np.zeros(fleet.settings.time.horizon)

    def opened(self, order: Order) -> dict[str, Any]:
        prices = self._zeros if order.dual is None else order.dual
        return self._step(order, prices[:, None]) | self._fleet.leeways()

    async def in_a_round(self, order: Order) -> dict[str, Any]:
        """Takes one round. For an exact answer it goes on until the plans have come to rest."""
        fleet = self._fleet
        control = self._settings.tuned
        while True:
            before = self._bids
            price = self._dual.coming[:, 0] + (order.price or 0.0)
            await fleet.take_bids(order._replace(price=price.tolist(), weighted=True))
            fields = self._step(order, self._dual.prices)
            unrest = unrest_kw(Grid(1), before, self._bids, self._dual, fleet.usual_price)
            is_at_rest = unrest[0] < control.tolerance_kw * max(fleet.sums.households, 1)
            if is_at_rest or not order.exact or fleet.round >= control.max_rounds:
                return fields

    def _step(self, order: Order, prices: Floats) -> dict[str, Any]:
        """Takes the dual step on the homes' last bids, with an estimate for the silent ones."""
        fleet = self._fleet
        fields = fleet.bid()
        homes = fleet.sums.households
        _, silent_kw, doubt_kw = fleet.estimate or (0.0, self._zeros, self._zeros)
        swing_kw = 0.0 if fields["rungs"] is None else fields["rungs"][0]
        self._bids = Bids((homes * fields["demand"] + silent_kw)[:, None], np.array([swing_kw]))
        self._dual = Dual(prices, prices)
        if not homes or (order.limits is None and order.reference is None):
            return fields
        export_kw, import_kw, misses_kw = order.limits or _UNLIMITED
        grid = Grid(1, limits=Limits((import_kw,), (export_kw,), ()))
        margins = np.add.outer(misses_kw, MARGIN_DEVIATIONS * doubt_kw)[..., None]
        usual_price = fleet.usual_price

        def drawn(point: Floats) -> Floats:
            if order.reference is None:
                return point
            (size,) = step_sizes(grid, self._bids, usual_price)
            mean_kw = (point[:, 0] - silent_kw) / homes
            nearest_kw = self._aim.nearest(order.reference, mean_kw, homes / (2 * size))
            return np.asarray(homes * nearest_kw + silent_kw)[:, None]

        present = np.ones(1, dtype=bool)
        self._dual = dual_step(grid, self._bids, prices, usual_price, margins, present, drawn=drawn)
        return fields | {"dual": self._dual.prices[:, 0]}
