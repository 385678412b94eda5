"""Checks that a battery does as it is told, and says what is likely to be wrong if it does not."""

from collections import deque
from typing import NamedTuple

import numpy as np

from agents.devices.drivers.trust import Mismatch
from gridmodel.arrays import Flags, Floats
from gridmodel.assets.battery import Battery

_WINDOW_SECONDS = 20.0
_LEAST_SECONDS = 10.0  # No verdict rests on less,
_LEAST_READINGS = 3  # nor on fewer.
_LAGS_TRIED = 31
_TOLERATED_PART = 0.4  # Of the setpoint.
_TOLERATED_KW = 0.15  # An inverter's own consumption, and the error of its meter.
_TAPERING_PART = 0.2  # So near to full or to empty, a battery may do less than it is asked.


class _Reading(NamedTuple):
    time: float
    kw: float
    soc_kwh: float


class ReadBack:
    """Compares a battery's measured power with its setpoints, at the lag that fits them best.

    A battery that does less than it is asked is limited, and obeys. One that does nothing obeys
    only where that has a likely cause: it is cold and has reacted before, or the sun shines.
    """

    def __init__(self, battery: Battery, lag_seconds: float) -> None:
        self._battery = battery
        self._lag_seconds = lag_seconds
        self.has_sun = False
        self._has_reacted = False
        self._held_since: float | None = None
        self._setpoints: deque[tuple[float, float]] = deque()  # Each with the time it was sent.
        self._readings: deque[_Reading] = deque()

    def note_setpoint(self, now: float, kw: float | None) -> None:
        """Takes in the setpoint that holds now, or None while the battery is left to itself."""
        if kw is None:
            self._held_since = None
            self._setpoints.clear()
            self._readings.clear()
        elif self._held_since is None or self._setpoints[-1][1] != kw:
            self._held_since = now if self._held_since is None else self._held_since
            self._setpoints.append((now, kw))

    def judge(self, measured_at: float, kw: float, soc_kwh: float) -> Mismatch | None:
        """Takes in the latest reading, and returns what is wrong if the last ones do not fit."""
        readings = self._readings
        if self._held_since is None or measured_at < self._held_since + self._lag_seconds:
            return None
        if readings and measured_at <= readings[-1].time:
            return None
        readings.append(_Reading(measured_at, kw, soc_kwh))
        self._forget_before(measured_at - _WINDOW_SECONDS)
        if len(readings) < _LEAST_READINGS or measured_at < readings[0].time + _LEAST_SECONDS:
            return None
        times, measured_kw, charges_kwh = np.array(readings).T
        asked_kw = self._asked_at(times - np.linspace(0, self._lag_seconds, _LAGS_TRIED)[:, None])
        self._has_reacted |= bool((measured_kw * asked_kw[0] > _TOLERATED_KW**2).any())
        if self._fits(measured_kw, asked_kw, charges_kwh, may_be_limited=True):
            return None
        return _diagnosis(measured_kw, asked_kw)

    def note_own_power(self, kw: float) -> None:
        """Takes in what the battery does by itself. If that stops, it has reacted to us."""
        self._has_reacted |= abs(kw) > _TOLERATED_KW

    def tapers(self, asked_kw: float, soc_kwh: float) -> bool:
        """Whether the battery is so full, or so empty, that it may do less for that reason."""
        is_full, is_empty = self._near_its_ends(np.array([soc_kwh]))
        return bool((is_full if asked_kw > 0 else is_empty)[0])

    def follows(self, kw: float, asked_kw: float, soc_kwh: float) -> bool:
        """Whether one reading fits a setpoint."""
        return self._fits(np.array([kw]), np.array([[asked_kw]]), np.array([soc_kwh]))

    def _forget_before(self, time: float) -> None:
        while len(self._readings) > _LEAST_READINGS and self._readings[0].time < time:
            self._readings.popleft()
        needed = self._readings[0].time - self._lag_seconds
        while len(self._setpoints) > 1 and self._setpoints[1][0] <= needed:
            self._setpoints.popleft()

    def _asked_at(self, times: Floats) -> Floats:
        sent_at, kw = np.array(self._setpoints).T
        asked_kw: Floats = kw[(np.searchsorted(sent_at, times, side="right") - 1).clip(min=0)]
        return asked_kw

    def _near_its_ends(self, charges_kwh: Floats) -> tuple[Flags, Flags]:
        battery = self._battery
        near_kwh = _TAPERING_PART * battery.capacity_kwh
        is_empty = charges_kwh < max(near_kwh, battery.min_soc_kwh + near_kwh / 2)
        return charges_kwh > battery.capacity_kwh - near_kwh, is_empty

    def _fits(
        self,
        measured_kw: Floats,
        asked_kw: Floats,
        charges_kwh: Floats,
        may_be_limited: bool = False,
    ) -> bool:
        """Whether the readings are near enough to one row of `asked_kw`, which has one a lag."""
        may_refuse_charge, may_refuse_discharge = self._near_its_ends(charges_kwh)
        if may_be_limited:
            may_refuse_charge |= (measured_kw > _TOLERATED_KW) | self._has_reacted
            may_refuse_discharge |= (measured_kw < -_TOLERATED_KW) | self.has_sun
        low_kw = np.where(may_refuse_charge, np.minimum(asked_kw, 0), asked_kw)
        high_kw = np.where(may_refuse_discharge, np.maximum(asked_kw, 0), asked_kw)
        error_kw = abs(measured_kw - measured_kw.clip(low_kw, high_kw)).mean(axis=1)
        done_kw = np.minimum(abs(asked_kw), abs(measured_kw)) if may_be_limited else abs(asked_kw)
        allowed_kw = np.maximum(_TOLERATED_PART * done_kw.mean(axis=1), _TOLERATED_KW)
        return bool((error_kw <= allowed_kw).any())


def _diagnosis(measured_kw: Floats, asked_kw: Floats) -> Mismatch:
    """Names the likely cause. `asked_kw` has a row for each lag, from none on."""
    facts = f"it is asked for {asked_kw[0, -1]:+.2f} kW and takes {measured_kw[-1]:+.2f} kW"
    asked = abs(asked_kw).mean()
    measured = abs(measured_kw).mean()
    if abs(measured_kw + asked_kw).mean(axis=1).min() < _TOLERATED_PART * asked:
        advice = "It runs the other way: turn `sign` round in [setpoint] or [battery_power]"
        return Mismatch(f"{facts}. {advice}, and start again", lasts=True)
    if measured < _TOLERATED_KW:
        advice = "It does not react: check the setpoint's place and unit, and the inverter's mode"
    else:
        advice = "Something else may control it: check the inverter's mode, and the sign and unit"
    return Mismatch(f"{facts}. {advice}")
