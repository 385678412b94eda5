"""How a central entity answers the paper's planners: its coordinator tracks their reference."""

from typing import Any, Protocol

from central_entity.coordinators.interface import Coordinator
from protocol.messages import Order


class Steering(Protocol):
    """A way to steer a fleet. Each method returns what it adds to the summary for an order."""

    needs_envelopes: bool

    def opened(self, order: Order) -> dict[str, Any]:
        """Takes in a step that has begun, once the households have made their offers."""

    async def in_a_round(self, order: Order) -> dict[str, Any]:
        """Takes as many rounds with the households as one of the operator's needs."""


class Tracking:
    def __init__(self, coordinator: Coordinator) -> None:
        self.needs_envelopes = coordinator.needs_envelopes
        self._coordinator = coordinator

    def opened(self, order: Order) -> dict[str, Any]:
        self._coordinator.begin()
        return {"stores": self._coordinator.stores()}

    async def in_a_round(self, order: Order) -> dict[str, Any]:
        coordinator = self._coordinator
        fleet = coordinator.fleet
        wanted = (
            0 * fleet.forecast_kw
            if order.reference is None
            else order.reference - fleet.forecast_kw
        )
        if order.exact or (power := coordinator.guess(wanted)) is None:
            await coordinator.solve(wanted)
            power = fleet.power_kw
        return {"demand": fleet.forecast_kw + power, "fallback": coordinator.fallback}
