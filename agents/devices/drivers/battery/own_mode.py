"""Whether an inverter's own mode may stand in for setpoints."""

from math import inf

from agents.clock import Clock
from agents.devices.drivers.appliance import Lasting
from gridmodel.assets.battery import Battery

_SOME_KW = 0.15
_DISTRUST_SECONDS = 21_600.0
_MIDDLE = 0.25, 0.8  # Of its capacity. Beyond these, an inverter may rest for reasons of its own.


class OwnMode:
    """Watches a battery that is left to serve its home.

    The inverter may not know the owner's reserve, and what `release` chooses may be a standby.
    """

    def __init__(self, battery: Battery, lag_seconds: float, clock: Clock) -> None:
        self._battery = battery
        self._clock = clock
        self._rests = Lasting(lag_seconds, clock)
        self._rested_at = -inf
        self._ignores_reserve = False
        self._is_out = False  # For the rest of the step, so that the mode does not flap.

    def will_do(self, soc_kwh: float) -> bool:
        is_at_reserve = self._ignores_reserve and soc_kwh <= self._battery.min_soc_kwh
        self._is_out |= (
            is_at_reserve or self._clock.monotonic() < self._rested_at + _DISTRUST_SECONDS
        )
        return not self._is_out

    def watch(self, wanted_kw: float, taken_kw: float, soc_kwh: float, measured_at: float) -> None:
        battery = self._battery
        if 0 < soc_kwh <= battery.min_soc_kwh and taken_kw < -_SOME_KW:
            self._ignores_reserve = True
        low, high = _MIDDLE
        part = soc_kwh / battery.capacity_kwh
        is_wanted = part > low if wanted_kw < 0 else part < high
        is_idle = abs(wanted_kw) > 2 * _SOME_KW and abs(taken_kw) < _SOME_KW / 3
        if self._rests(is_wanted and is_idle, measured_at):
            self._rested_at = measured_at

    def pause(self) -> None:
        """Takes in that the battery has a setpoint."""
        self._rests(False, 0.0)

    def end_step(self) -> None:
        self._is_out = False
