"""When a home's car should charge ahead of its plan, and how long it could wait at the most."""

import numpy as np

from gridmodel.arrays import Floats, clipped
from gridmodel.assets.car import RESERVE, Car, Needs, Visit
from gridmodel.assets.heat_pump import unsteered_kw
from gridmodel.assets.interface import Ahead

_RESERVE_FOR_FLOORS = 1.2  # With a known future, only a charger with a floor needs one.
_RESERVE_AT_HOME = 1.4  # Behind its home's own connection, only the forecast can err.
_WAITING_PRICE = 0.001  # In usual prices, for a kWh and an hour.
_SOME_KW = 0.05
_MOST_LEEWAY_KW = 6e4  # What the wire can carry.
_LEEWAY_UNIT_KW = 1 / 16  # Rounding gives zeros and repeats, which take no bytes.


class Urgency:
    """How pressed a home's car is, under a plan that has this `demand_kw` and `car_kw`."""

    def __init__(
        self, car: Car | None, needs: Needs, ahead: Ahead, demand_kw: Floats, car_kw: Floats
    ) -> None:
        self._needs = [(visit, kwh) for visit, kwh in needs if kwh > 1e-6]
        self._reserve = RESERVE
        if ahead.knows_future:
            self._reserve = _RESERVE_FOR_FLOORS if car and car.min_kw else 1.0
        self._ahead = ahead
        self._parts = {visit: visit.parts(self._steps) for visit, _ in self._needs}
        self._demand_kw = demand_kw
        self._car_kw = car_kw

    @property
    def _steps(self) -> Floats:
        return np.arange(float(self._ahead.step), self._ahead.step + len(self._ahead.net_kw))

    @property
    def _least_kw(self) -> Floats:
        """The demand with no car, and with nothing stored."""
        return np.minimum(unsteered_kw(self._ahead), self._demand_kw - self._car_kw)

    def spare_kw(self, congestion: Floats) -> float:
        """Returns what the car could take now, of all that it plans to buy later for no less."""
        ahead = self._ahead
        if not (self._needs and (prices := ahead.prices)):
            return 0.0
        visit, needs_kwh = self._needs[0]
        planned_kw = self._car_kw * (self._parts[visit] > 0)
        waiting = _WAITING_PRICE * ahead.usual_price * ahead.hours * (self._steps - ahead.step)
        now = max(prices.imports[0], prices.exports[0] if self._demand_kw[0] < 0 else -np.inf)
        is_as_dear = prices.imports + congestion + waiting >= now
        sure_import_kw = self._demand_kw - (0.0 if ahead.doubt_kw is None else ahead.doubt_kw)
        spare_kw = np.maximum(np.minimum(planned_kw, sure_import_kw), 0.0)[1:] @ is_as_dear[1:]
        if prices.cheap >= now:
            spare_kw += max(needs_kwh / ahead.hours - planned_kw.sum(), 0.0)
        return float(min(spare_kw, ahead.peak_kw(self._demand_kw) - self._demand_kw[0]))

    def is_surplus_cheaper(self) -> bool:
        """Whether export earns no more now than the dearest of the car's planned energy costs."""
        if not (prices := self._ahead.prices):
            return False
        costs = np.where(self._demand_kw > _SOME_KW, prices.imports, prices.exports)
        planned = costs[self._car_kw > _SOME_KW]
        return bool(prices.exports[0] <= (planned.max() if len(planned) else prices.cheap))

    def is_held_back_by(self, high_kw: float) -> bool:
        """Whether the home's own connection, which carries so much, leaves its car no more time."""
        if not self._needs or high_kw == np.inf:
            return False
        visit, needs_kwh = self._needs[0]
        held, free = (
            self._latest_kw(visit, _RESERVE_AT_HOME * needs_kwh, kw) for kw in (high_kw, np.inf)
        )
        return bool(held[0] > free[0] and not self._ahead.knows_future)

    def leeway(self, high_kw: float) -> Floats:
        """Returns the plan, less the demand if nothing were stored and cars charged at the last.

        In this instant and the next, a car keeps to its plan.
        """
        latest_kw = self._least_kw
        for visit, needs_kwh in self._needs:
            soon_kw = self._car_kw * (self._parts[visit] > 0)
            soon_kw[2:] = 0.0
            left_kwh = self._reserve * needs_kwh - self._ahead.hours * soon_kw.sum()
            latest_kw += np.maximum(soon_kw, self._latest_kw(visit, left_kwh, high_kw))
        leeway_kw = clipped(self._demand_kw - latest_kw, -_MOST_LEEWAY_KW, _MOST_LEEWAY_KW)
        return np.asarray(np.rint(leeway_kw / _LEEWAY_UNIT_KW) * _LEEWAY_UNIT_KW)

    def _latest_kw(self, visit: Visit, asked_kwh: float, high_kw: float) -> Floats:
        """Returns the car's power if it waited until it could just take so much.

        Of a stay that outlasts the horizon, the horizon has its part in proportion.
        """
        parts = self._parts[visit]
        seen = parts.sum() / (visit.ends - max(visit.begins, self._ahead.step))
        most_kw = visit.max_kw * parts
        if high_kw < np.inf:
            most_kw = clipped(high_kw - self._least_kw, 0.0, most_kw)
        later_kw = most_kw.sum() - most_kw.cumsum()
        asked_kw = seen * asked_kwh / self._ahead.hours
        return clipped(asked_kw - later_kw, 0.0, most_kw)
