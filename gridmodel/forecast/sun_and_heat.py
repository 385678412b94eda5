"""A forecast for what follows the weather: the output of panels, or a heat pump's demand."""

from functools import lru_cache
from math import exp
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.day import Day, neighbours

_PRIOR = 0.02  # Beside the readings, this part of the highest is assumed to have been as usual.
_CEILING_FADING = 0.25  # The highest reading of a slot is forgotten so much more slowly.
_ABOVE_THE_PEAK = 1.2  # The ceiling of a slot that has been seen too seldom to have its own.
_TINY = 1e-9


class Climate(NamedTuple):
    """How a series behaves.

    Its daily profile is smoothed over `blur_hours`. The *spell* is the weather of the last
    `spell_hours`, and lasts for about `spell_lasts_hours`. The weather of the last day lasts to
    the next by the part `day_lasts`. A series with a `ceiling` never passes what its time of day
    has seen, as with the sun.
    """

    blur_hours: float
    spell_hours: float
    spell_lasts_hours: float
    day_lasts: float
    has_ceiling: bool


SUN = Climate(0.3, 0.4, 6.0, 0.6, has_ceiling=True)
HEAT = Climate(0.2, 0.3, 0.7, 0.8, has_ceiling=False)


class WeatherForecaster:
    """Scales a daily profile by how the weather has lately compared with it."""

    def __init__(self, seconds: int, climate: Climate) -> None:
        self._climate = climate
        self._day = Day(seconds)
        self._hours = seconds / 3600
        self._blur = neighbours(self._day.slots, climate.blur_hours)
        self._weights = np.zeros(self._day.slots)
        self._totals = np.zeros(self._day.slots)  # Of each slot's readings.
        self._highest = np.full(self._day.slots, np.inf)
        self._spell = Ratio(exp(-self._hours / climate.spell_hours))
        self._last_day = Ratio(exp(-self._hours / 24))
        self._last = self._peak = 0.0

    def learn(self, step: int, value: float) -> None:
        slot = self._day.slot(step)
        fading = self._day.fading
        weight = self._weights.item(slot)
        total = self._totals.item(slot)
        if weight:  # One day alone says too little of what is usual, or possible.
            near = self._blur[slot]
            usual = float(near.dot(self._totals)) / float(near.dot(self._weights))
            self._spell.add(value, usual)
            self._last_day.add(value, usual)
            earlier = total if weight == 1 else self._highest.item(slot)
            self._highest[slot] = max(fading**_CEILING_FADING * earlier, value)
        self._weights[slot] = fading * weight + 1
        self._totals[slot] = fading * total + value
        self._last = value
        self._peak = max(self._peak, value)

    def forecast(self, step: int, horizon: int) -> Floats:
        climate = self._climate
        slots = self._day.ahead(step, horizon)
        # Where nothing has been seen, it is the last reading.
        totals = self._blur.dot(self._totals) + _TINY * self._last
        usual = (totals / (self._blur.dot(self._weights) + _TINY))[slots]
        prior = _PRIOR * self._peak + _TINY
        later = 1 + climate.day_lasts * (self._last_day.value(prior) - 1)
        spell = self._spell.value(prior, usually=later)
        lasting = _decay(self._hours / climate.spell_lasts_hours, horizon)
        ahead: Floats = usual * (later + lasting * (spell - later))
        if climate.has_ceiling:
            ceiling = np.minimum(self._highest[slots], _ABOVE_THE_PEAK * self._peak)
            ahead = np.minimum(ahead, ceiling)
        return ahead


@lru_cache(maxsize=8)
def _decay(rate: float, steps: int) -> Floats:
    return np.exp(-rate * np.arange(1.0, steps + 1))


class Ratio:
    """The fading sum of the readings, against that of what was usual at their times."""

    def __init__(self, fading: float) -> None:
        self._fading = fading
        self._seen = self._usual = 0.0

    def add(self, seen: float, usual: float) -> None:
        self._seen = self._fading * self._seen + seen
        self._usual = self._fading * self._usual + usual

    def value(self, prior: float, usually: float = 1.0) -> float:
        return (self._seen + prior * usually) / (self._usual + prior)
