"""A heat pump that may run ahead of its thermostat into a store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.interface import Ahead, Asset, Now, Power, Rates, Room
from gridmodel.assets.storage import add_store

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

HEAT = "heat"  # The series of what the thermostat asks for.
_NEGLIGIBLE_KWH = 1e-9


def unsteered_kw(ahead: Ahead) -> Floats:
    """Returns the net consumption with what the thermostat asks for, as a new array."""
    return ahead.net_kw + ahead.series[HEAT] if HEAT in ahead.series else ahead.net_kw.copy()


class HeatRecord(NamedTuple):
    """What a heat pump drew in one step, and what its store holds as the step ends."""

    heat_kw: float
    heat_stored_kwh: float


@dataclass(frozen=True, slots=True)
class HeatPump(Asset):
    """A heat pump with a store, in electrical kWh, for steps of T hours.

        next = (1 − loss_per_hour)ᵀ · store + T · (power − thermostat's)     0 ≤ store ≤ store_kwh

    Its state is the store. A thermostat that asks for more than `max_kw` gets it. Only its home's
    connection can hold it behind the thermostat. The store is then below 0, until it has caught up.
    """

    max_kw: float
    store_kwh: float
    loss_per_hour: float = 0.0

    name: ClassVar[str] = "heat_pump"
    columns: ClassVar[tuple[str, ...]] = HeatRecord._fields

    @property
    def rates(self) -> Rates:
        return Rates(self.max_kw, 0.0)

    def add_to(self, program: "Program", state: float, ahead: Ahead) -> Power:
        heat_kw = ahead.series[HEAT]
        most_kw = np.maximum(heat_kw, self.max_kw)
        power = [(program.variables(0.0, most_kw), 1.0)]
        least_kwh: Floats | float = 0.0
        if state < 0:
            least_kwh = (state + ahead.hours * np.cumsum(most_kw - heat_kw)).clip(max=0)
        bounds = least_kwh, self.store_kwh
        retention = self._retention(ahead.hours)
        add_store(program, power, heat_kw, state, *bounds, retention, ahead.hours)
        return power

    def room(self, state: float, now: Now) -> Room:
        heat_kw = now.series[HEAT]
        kept_kwh = self._retention(now.hours) * state
        lowest = max(heat_kw - kept_kwh / now.hours, 0.0)
        fits_kw = heat_kw + (self.store_kwh - kept_kwh) / now.hours
        highest = min(fits_kw, max(self.max_kw, heat_kw))
        return Room(min(lowest, highest), highest)

    def step(self, state: float, plan: Sequence[float], now: Now) -> HeatRecord:
        room = self.room(state, now)
        heat_kw = min(max(plan[0], room.needed), room.highest, now.spare_kw)
        stored_kwh = self._retention(now.hours) * state + now.hours * (heat_kw - now.series[HEAT])
        if abs(stored_kwh) < _NEGLIGIBLE_KWH:
            stored_kwh = 0.0
        return HeatRecord(heat_kw, min(stored_kwh, self.store_kwh))

    def default(self, state: float, now: Now) -> HeatRecord:
        """Follows the thermostat."""
        return self.step(state, [now.series[HEAT]], now)

    def power_before(self, step: int, series: Mapping[str, float]) -> float:
        return series[HEAT]

    def _retention(self, hours: float) -> float:
        return float((1 - self.loss_per_hour) ** hours)
