"""Blends a weather service's forecasts of the sun with a home's own, by how far ahead they look."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp
from operator import attrgetter
from typing import TypeAlias

import numpy as np

from gridmodel.arrays import Floats, Series
from gridmodel.forecast.day import DAY, MEMORY_DAYS, Day, neighbours
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.sun_and_heat import Ratio

# Takes a step and a horizon, and returns what a service says of those steps, or NaN.
Service: TypeAlias = Callable[[int, int], Floats]

OLDEST_SECONDS = 2 * DAY  # A forecast that is older is late, and is not used.
_BLUR_HOURS = 0.3
_SPELL_HOURS = 0.7
_OWN_LASTS_HOURS = 2.0  # For so long a home trusts itself, until its errors say otherwise.
_RIDGE = 3.0  # That assumption counts as much as so many readings of the full sun.
_LEAST_MISS = 0.03  # Of the highest reading.
_PRIOR = 0.02
_ABSURD = 2.5  # Times the highest reading.
_MOST_AT_NIGHT = 0.25  # Of a forecast's energy.
_TINY = 1e-9


@dataclass(frozen=True, slots=True)
class Issue:
    """A forecast that is known from one step on. It has a value for each step from the `first`."""

    known_from: int
    first: int
    values: Series


def replayed(issues: Sequence[Issue], seconds: int, steps_late: int) -> Service:
    """Returns the service that has issued these in order, as it is known so many steps earlier."""

    def says(step: int, horizon: int) -> Floats:
        now = step - steps_late
        found = np.full(horizon, np.nan)
        oldest, newest = (
            bisect_right(issues, each, key=attrgetter("known_from"))
            for each in (now - OLDEST_SECONDS // seconds, now)
        )
        for issue in issues[oldest:newest]:
            values = issue.values[max(step - issue.first, 0) :]
            covered = found[max(issue.first - step, 0) :][: len(values)]
            covered[:] = values[: len(covered)]
        return found

    return says


class BlendedForecaster:
    """Forecasts the output of panels from a `service`, which may speak of power or of irradiance.

    It learns a factor for each time of day, which turns the service's figure into kW. For each
    lead it then learns how far to move towards its `own` forecast, and how much of the service's
    latest error will last. `problem` says why the last forecast was its own alone.
    """

    def __init__(self, own: Forecaster, service: Service, seconds: int, horizon: int) -> None:
        self.problem: str | None = None
        self._own = own
        self._service = service
        self._day = Day(seconds)
        self._fading = exp(-seconds / DAY / MEMORY_DAYS / 2)
        self._blur = neighbours(self._day.slots, _BLUR_HOURS)
        self._sums = np.zeros((self._day.slots, 3))  # Of weights, readings and what was said.
        self._peak_kw = 0.0
        self._steps_learned = 0
        self._knows_peak_after = 2 * DAY // seconds
        self._spell = Ratio(exp(-seconds / 3600 / _SPELL_HOURS))
        self._leads = leads = np.arange(horizon)
        trust = np.exp(-seconds / 3600 * (leads + 0.5) / _OWN_LASTS_HOURS) / 2
        self._assumed = np.column_stack([trust + 0.1, trust])
        self._gram = np.zeros((horizon, 2, 2))
        self._moment = np.zeros((horizon, 2))
        self._misses = np.zeros((2, horizon))  # Of the blend, and of its own forecast.
        # By the step that they are for and by lead: the step, the scaled forecast, two corrections.
        self._open = np.full((horizon, horizon, 4), np.nan)
        self._made_for: int | None = None
        self._said_now = np.nan
        self._is_blended = np.zeros(horizon, dtype=bool)

    def learn(self, step: int, value: float) -> None:
        if self._made_for != step:
            self._parts(step)
        made = self._open[step % len(self._leads)]
        is_open = (made[:, 0] == step) & ~np.isnan(made[:, 1])
        self._peak_kw = max(self._peak_kw, value)
        self._steps_learned += 1
        if is_open[0]:
            self._spell.add(value, made[0, 1])
        if self._peak_kw and is_open.any():
            self._fit(value, np.where(is_open[:, None], made[:, 1:], [value, 0.0, 0.0]))
        if not np.isnan(self._said_now):
            slot = self._day.slot(step)
            self._sums[slot] = self._day.fading * self._sums[slot] + (1.0, value, self._said_now)
        self._own.learn(step, value)

    def forecast(self, step: int, horizon: int) -> Floats:
        own_kw, scaled_kw, corrections = self._parts(step)
        blend_kw = scaled_kw + (corrections * self._weights()).sum(axis=1)
        self._is_blended = ~np.isnan(blend_kw)
        return np.where(self._is_blended, blend_kw.clip(min=0), own_kw)[:horizon]

    def doubt_left(self) -> Floats:
        """Returns for each lead of the last forecast its likely error, as a part of its own's."""
        blend, own = self._misses + self._peak_kw + _TINY
        return np.where(self._is_blended, (blend / own).clip(max=1), 1.0)

    def _parts(self, step: int) -> tuple[Floats, Floats, Floats]:
        """Returns its own forecast, the service's in kW, and the two corrections of that."""
        leads = self._leads
        own_kw = self._own.forecast(step, len(leads))
        said = self._service(step, len(leads))
        scaled_kw = self._scaled(step, said)
        if self._is_absurd(step, said, scaled_kw):
            self.problem = "is absurd"
            said = scaled_kw = np.full(len(leads), np.nan)
        else:
            self.problem = "says nothing of the present" if np.isnan(said[0]) else None
        error = self._spell.value(_PRIOR * self._peak_kw + _TINY) - 1
        corrections = np.column_stack([own_kw - scaled_kw, scaled_kw * min(error, 1.0)])
        made = np.column_stack([step + leads, scaled_kw, corrections])
        self._open[(step + leads) % len(leads), leads] = made
        self._made_for = step
        self._said_now = float(said[0])
        return own_kw, scaled_kw, corrections

    def _scaled(self, step: int, said: Floats) -> Floats:
        _, all_seen, all_said = self._sums.sum(axis=0)
        if not (all_seen and all_said):
            return np.full(len(said), np.nan)
        _, seen, was_said = (self._blur @ self._sums)[self._day.ahead(step, len(said))].T
        prior = _PRIOR / len(self._sums)
        return np.asarray(said * (seen + prior * all_seen) / (was_said + prior * all_said))

    def _is_absurd(self, step: int, said: Floats, scaled_kw: Floats) -> bool:
        """Whether it has far more sun than ever, much of it by night, or none all day."""
        if (said < 0).any():
            return True
        weights, seen, was_said = self._sums[self._day.ahead(step, len(said))].T
        is_known = ~np.isnan(scaled_kw) & (weights > 1)
        if self._steps_learned < self._knows_peak_after or not is_known.any():
            return False
        is_night = is_known & (seen < _LEAST_MISS * seen.max() / 3)
        usual = (was_said / np.maximum(weights, 1))[is_known].sum()
        is_a_day = seen[is_known].sum() > self._sums[:, 1].sum() / 2
        total = said[is_known].sum()
        is_amiss = not total or said[is_night].sum() > _MOST_AT_NIGHT * max(total, usual)
        return bool(np.nanmax(scaled_kw) > _ABSURD * self._peak_kw or (is_a_day and is_amiss))

    def _weights(self) -> Floats:
        right = self._moment + _RIDGE * self._assumed
        weights = np.linalg.solve(self._gram + _RIDGE * np.eye(2), right[..., None])
        return np.asarray(weights[..., 0].clip(0, 1))

    def _fit(self, value: float, made: Floats) -> None:
        """Judges what was forecast of a step at each lead. Large misses count less than squared."""
        lack_kw = value - made[:, 0]
        corrections = made[:, 1:]
        miss_kw = abs(lack_kw - (corrections * self._weights()).sum(axis=1))
        scale = 1 / (np.maximum(miss_kw, _LEAST_MISS * self._peak_kw) * self._peak_kw)
        weighed = corrections * scale[:, None]
        self._gram = self._fading * self._gram + weighed[:, :, None] * corrections[:, None]
        self._moment = self._fading * self._moment + weighed * lack_kw[:, None]
        own_miss_kw = abs(lack_kw - corrections[:, 0])
        self._misses = self._fading * self._misses + [miss_kw, own_miss_kw]
