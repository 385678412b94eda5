"""How a central entity lets a user's coordinator steer homes that bid.

The coordinator takes the place of the dual step. The operator still prices the limits that
microgrids share, and keeps all limits in the step at hand by the ladders.
"""

from typing import Any

import numpy as np

from central_entity.coordinators.interface import Coordinator
from gridmodel.arrays import Floats
from gridmodel.forecast.estimator import MARGIN_DEVIATIONS
from protocol.messages import Order
from user_input.errors import RunError


class Delegating:
    needs_envelopes = False

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator
        self._fleet = coordinator.fleet

    def opened(self, order: Order) -> dict[str, Any]:
        self._fleet.count_bids()
        self._coordinator.begin()
        return self._fleet.bid() | self._fleet.leeways()

    async def in_a_round(self, order: Order) -> dict[str, Any]:
        fleet = self._fleet
        fleet.shared_order = order
        fleet.room_kw = self._room_kw(order)
        wanted_kw = (
            fleet.power_kw if order.reference is None else order.reference - fleet.forecast_kw
        )
        price_kw = await self._coordinator.solve(wanted_kw.clip(*fleet.room_kw))
        if price_kw is None or not fleet.kw_per_price:
            return fleet.bid() | {"dual": 0 * wanted_kw}
        if np.shape(price_kw) != wanted_kw.shape or not np.isfinite(price_kw).all():
            raise RunError("A coordinator returns None, or a finite price for each step ahead.")
        return fleet.bid() | {"dual": np.asarray(price_kw) / fleet.kw_per_price}

    def _room_kw(self, order: Order) -> Floats:
        fleet = self._fleet
        zeros = 0 * fleet.forecast_kw
        _, silent_kw, doubt_kw = fleet.estimate or (0.0, zeros, zeros)
        export_kw, import_kw, misses_kw = order.limits or (None, None, (0.0, 0.0))
        below_kw, above_kw = np.add.outer(misses_kw, MARGIN_DEVIATIONS * doubt_kw)
        lowest_kw = below_kw - (np.inf if export_kw is None else export_kw)
        highest_kw = (np.inf if import_kw is None else import_kw) - above_kw
        totals_kw = np.array([lowest_kw, highest_kw]) - silent_kw
        return np.asarray(totals_kw / max(fleet.sums.households, 1) - fleet.forecast_kw)
