"""Households that take no rounds. The message that begins a step says all about the last one."""

from agents.drivers.interface import Order
from agents.household import Household
from agents.policies.battery_prox import prox_for
from protocol.messages import HomeTurn, Price, Setpoint


class PriceTaker(Household):
    """It goes against the price in proportion to its rates, and back to what it can do."""

    planned_from_afar = True

    def _set_up(self) -> None:
        self._prox = prox_for(self._device.battery, self._settings)

    def _order(self, turn: HomeTurn) -> Order | None:
        if type(turn) is not Price or not self._prox:
            return None
        self._prox.start_from(self._device.soc_kwh, self._forecast)
        swing = self._device.battery.swing_kw
        if plan := self._prox.solve([swing * price for price in turn.price.tolist()]):
            return self._trimmed(plan, turn.trim)
        self.fault("its solver failed")
        return None


class SetpointTaker(Household):
    planned_from_afar = True

    def _order(self, turn: HomeTurn) -> Order | None:
        return self._trimmed(turn.power.tolist(), turn.trim) if type(turn) is Setpoint else None


class SelfConsumer(Household):
    """Its battery takes the home's surplus and covers its demand, as far as it may know them."""

    def _order(self, turn: HomeTurn) -> Order | None:
        expected_kw = float(self._forecast[0])
        sees_meter = self._settings.control.present != "forecast"
        return Order([-expected_kw], expected_kw, float(sees_meter))
