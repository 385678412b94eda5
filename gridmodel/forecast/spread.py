"""How far a series strays from what is usual at each time of day."""

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.day import Day, neighbours

_BLUR_HOURS = 0.7


class SpreadForecaster:
    """Forecasts the mean distance of a series from its daily profile."""

    def __init__(self, seconds: int) -> None:
        self._day = Day(seconds)
        self._blur = neighbours(self._day.slots, _BLUR_HOURS)
        self._profile = [0.0] * self._day.slots
        self._weights = np.zeros(self._day.slots)
        self._distances = np.zeros(self._day.slots)

    def learn(self, step: int, value: float) -> None:
        slot = self._day.slot(step)
        fading = self._day.fading
        departure = value - self._profile[slot]
        weight = self._weights.item(slot)
        if weight:
            self._distances[slot] = fading * self._distances.item(slot) + abs(departure)
        self._weights[slot] = weight = fading * weight + 1
        self._profile[slot] += departure / weight

    def learn_at_once(self, history_kw: Floats) -> bool:
        """Does what `learn` would for the days that end at step 0, and returns whether it could."""
        slots = self._day.slots
        if not self._day.is_filled_by(len(history_kw)):
            return False
        fading = self._day.fading
        profile = np.zeros(slots)
        for day, readings in enumerate(history_kw.reshape(-1, slots)):
            departures = readings - profile
            if day:
                self._distances = fading * self._distances + abs(departures)
            self._weights = fading * self._weights + 1
            profile += departures / self._weights
        self._profile = profile.tolist()
        return True

    def forecast(self, step: int, horizon: int) -> Floats:
        spread: Floats = self._blur.dot(self._distances) / (self._blur.dot(self._weights) + 1e-9)
        return spread[self._day.ahead(step, horizon)]
