"""How a central entity steers homes that bid."""

from typing import Any

from central_entity.fleet import Fleet
from protocol.messages import Order


class Pricing:
    needs_envelopes = False

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet

    def opened(self, order: Order) -> dict[str, Any]:
        return self._fleet.bid()

    async def in_a_round(self, order: Order) -> dict[str, Any]:
        await self._fleet.take_bids(order)
        return self._fleet.bid()
