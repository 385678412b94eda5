"""How much of its own meter's surprise each battery is to meet, learned from the journal.

Surprises that homes share reach the sum, and are worth meeting. Independent ones cancel, and
would only tire the batteries. So the gain follows the part that is left in the sum.

A battery meets every small surprise, but not all of a kettle's, so the fleet drifts from its
plan. What the homes are told to expect is shifted against that drift.
"""

import numpy as np

from grid_operator.records.journal import Decision, Measurement
from gridmodel.arrays import Floats
from gridmodel.forecast.day import DAY

_MEMORY_DAYS = 7.0
_DOUBT_STEPS = 6.0
_FULL_GAIN_SHARE = 0.11
_MOST_GAIN = 0.7
_DRIFT_RATE = 0.35  # The part of a step's drift that is corrected.
_DRIFT_KEPT = 0.85  # The part of the correction that is left a step later.


class TrimTuner:
    """Learns each microgrid's trim: how its batteries answer their own meters within a step."""

    def __init__(self, sizes: Floats, seconds: int) -> None:
        self._sizes = sizes
        self._fading = np.exp(-seconds / DAY / _MEMORY_DAYS)
        self._surprises = np.zeros((3, len(sizes)))  # Steps; squares of the mean's; the homes'.
        self._drift: Floats = np.zeros(len(sizes))
        self._decision: Decision | None = None

    def trims(self, shifts: Floats) -> list[tuple[float, float]]:
        """Returns each microgrid's shift and gain.

        `shifts` take the mean of the homes' own forecasts to the operator's.
        """
        steps, of_mean, of_homes = self._surprises
        shared = np.minimum(of_mean / np.maximum(of_homes, 1e-30) / _FULL_GAIN_SHARE, 1)
        gains = _MOST_GAIN * shared * steps / (steps + _DOUBT_STEPS)
        shifts = shifts - self._drift / np.maximum(gains, 0.1)
        return list(zip(shifts.tolist(), gains.tolist(), strict=True))

    def decided(self, decision: Decision) -> None:
        self._decision = decision

    def measured(self, measured: Measurement, means: Floats) -> None:
        """Learns from a step. `means` has NaN for a microgrid that is silent or in doubt."""
        if not measured.surprise or not (last := self._decision):
            return
        heard = np.maximum(measured.households, 1)
        counts = (np.array(measured.surprise) > 0) & ~np.isnan(means)
        surprise = np.nan_to_num(means - np.array(last.forecast)[:, 0])
        squares = counts, surprise**2, measured.surprise / heard
        self._surprises = self._fading * self._surprises + counts * np.array(squares)
        missed = np.add(measured.net_kw, measured.battery_kw) / heard - np.array(last.planned_kw)
        gains = np.array([order.get("trim", (0.0, 0.0))[1] for order in last.orders])
        drift = missed - (1 - gains) * surprise
        is_sound = counts & np.array(last.apply, dtype=bool) & (heard == self._sizes)
        self._drift = _DRIFT_KEPT * self._drift + _DRIFT_RATE * drift * is_sound * (
            not last.degraded
        )
