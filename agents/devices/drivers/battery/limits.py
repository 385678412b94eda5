"""What a battery can do for now. A cold one does less, and so does one that shares its inverter."""

from dataclasses import asdict, dataclass
from math import ceil, inf
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.clock import Clock
from agents.devices.drivers.appliance import Lasting
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Ahead, Power

if TYPE_CHECKING:
    from gridmodel.program import Program

_HOLDS_SECONDS = 3600.0  # A limit that is not seen again for so long is forgotten.
_COLD_HOURS = 6.0  # A plan expects a limit on charging to last so long,
_CLIPPED_HOURS = 1.0  # and one on discharging so long.
_NEARLY = 0.9
_METERS_ERROR_KW = 0.1


@dataclass(frozen=True, slots=True)
class LimitedBattery(Battery):
    """A battery whose rates are lower than they are `rated`, for the next hours."""

    rated: Battery | None = None

    def add_to(self, program: "Program", state: float, ahead: Ahead) -> Power:
        assert self.rated
        power = self.rated.add_to(program, state, ahead)
        down_kw = self.discharge_efficiency * self.max_discharge_kw
        for side, kw, hours in (
            (1, self.max_charge_kw, _COLD_HOURS),
            (-1, down_kw, _CLIPPED_HOURS),
        ):
            steps = min(ceil(hours / ahead.hours), len(ahead.net_kw))
            terms = [(columns[:steps], side * factor) for columns, factor in power]
            program.at_most(np.full(steps, kw), *terms)
        return power


class RateLimit:
    """Learns the most that a battery does in one direction, in which all powers are positive."""

    def __init__(self, rated_kw: float, lag_seconds: float, clock: Clock) -> None:
        self._rated_kw = self._kw = rated_kw
        self._clock = clock
        self._seen_at = -inf
        self._falls_short = Lasting(lag_seconds, clock)

    @property
    def kw(self) -> float:
        is_current = self._clock.monotonic() < self._seen_at + _HOLDS_SECONDS
        return self._kw if is_current and self._kw < _NEARLY * self._rated_kw else self._rated_kw

    @property
    def is_reached(self) -> bool:
        return self.kw < self._rated_kw

    def to_ask_for(self, wanted_kw: float) -> float:
        """Returns a setpoint. At the limit it is a little more, which shows when that has risen."""
        if self.is_reached and wanted_kw > 0 and wanted_kw > self.kw - _METERS_ERROR_KW / 2:
            return max(wanted_kw, self.kw / _NEARLY**2 + 2 * _METERS_ERROR_KW)
        return wanted_kw

    def learn(self, asked_kw: float, taken_kw: float, measured_at: float) -> None:
        if taken_kw > self._kw / _NEARLY + _METERS_ERROR_KW / 2:
            self._kw = self._rated_kw
        is_short = -_METERS_ERROR_KW < taken_kw < _NEARLY * asked_kw - _METERS_ERROR_KW
        if self._falls_short(asked_kw > 0 and is_short, measured_at):
            self._kw = max(taken_kw, _METERS_ERROR_KW)  # So that it is still asked for some.
            self._seen_at = measured_at


def limited(battery: Battery, charging: RateLimit, discharging: RateLimit) -> Battery:
    if not (charging.is_reached or discharging.is_reached):
        return battery
    rates: dict[str, Any] = {
        "max_charge_kw": round(charging.kw, 2),
        "max_discharge_kw": round(discharging.kw / battery.discharge_efficiency, 2),
    }
    return LimitedBattery(**asdict(battery) | rates, rated=battery)
