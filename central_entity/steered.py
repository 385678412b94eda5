"""A microgrid whose homes answer an order in every step, as its central entity presents it."""

from typing import Any

from central_entity.fleet import Fleet
from central_entity.tracking import Steering
from protocol.messages import Order, Summary


class SteeredStreet:
    def __init__(self, fleet: Fleet, steering: Steering) -> None:
        self._fleet = fleet
        self._steering = steering

    @property
    def step(self) -> int:
        return self._fleet.step

    async def opening(self, order: Order, wait: float) -> Summary:
        fleet = self._fleet
        await fleet.begin(order, self._steering.needs_envelopes, wait)
        silent_kw, silent_forecast, silent_doubt = fleet.estimate or (0.0, None, None)
        return fleet.sums._replace(
            **self._steering.opened(order),
            forecast=fleet.forecast_kw if fleet.settings.needs_forecasts else None,
            silent_kw=silent_kw,
            silent_forecast=silent_forecast,
            silent_doubt=silent_doubt,
        )

    async def in_a_round(self, order: Order) -> dict[str, Any]:
        fields = await self._steering.in_a_round(order)
        return fields | {"apply": self._fleet.round, "degraded": self._fleet.degraded}
