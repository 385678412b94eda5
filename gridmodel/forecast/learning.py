"""Forecasts that learn as they run, from past readings alone.

Both begin with a daily profile, and then guess how much of the latest departure from it will
last. Days are counted in elapsed time, so a change of the clocks leaves neither a hole nor a
doubled hour: it moves the profile instead. Old readings fade, so the memory never grows.
"""

from collections import deque
from collections.abc import Iterable
from copy import copy
from functools import lru_cache

import numpy as np

from gridmodel.arrays import Flags, Floats
from gridmodel.forecast.day import DAY, MEMORY_DAYS, ClockChange, Day, neighbours

FEW_DAYS = 2  # With less history than this, the profile is not yet worth much.
_HISTORY_DAYS = 21
_MOST_HISTORY_STEPS = 6048
_SMOOTHING_HOURS = 0.7
_BLUR = 0.3  # What a home's profile takes from each neighbouring slot.
_SLOW_HOURS = (3.0, 24.0)
_LASTING_HOURS = 2.0  # How long a departure is taken to last, until the readings say otherwise.
_RIDGE = 20.0  # That assumption counts as much as so many readings.
_FLOOR = 0.2  # No time of day is taken to be calmer than this part of the usual variance.
_TINY = 1e-30


def history_steps(seconds: int) -> int:
    """Returns how many steps before the start are worth learning from."""
    return min(_HISTORY_DAYS * DAY // seconds, _MOST_HISTORY_STEPS)


class HomeForecaster:
    """Forecasts one home from its daily profile, and a part of its last departure from that."""

    def __init__(self, seconds: int) -> None:
        self._day = Day(seconds)
        self._fading = float(np.exp(-seconds / DAY / MEMORY_DAYS))
        self._profile = [0.0] * self._day.slots
        self._weights = [0.0] * self._day.slots
        self._smoothed = np.full(self._day.slots, np.nan)  # `_usual` of each slot that was seen.
        self._unseen = self._day.slots
        self._last = self._departure = self._alike = self._square = 0.0

    def learn(self, step: int, net_kw: float) -> None:
        slot = self._day.slot(step)
        departure = net_kw - self._smoothed.item(slot) if self._weights[slot] else 0.0
        self._unseen -= not self._weights[slot]
        self._weights[slot] = weight = self._day.fading * self._weights[slot] + 1
        self._profile[slot] += (net_kw - self._profile[slot]) / weight
        self._smooth([slot - 1, slot, (slot + 1) % self._day.slots])
        self._alike = self._fading * self._alike + departure * self._departure
        self._square = self._fading * self._square + self._departure**2
        self._last = net_kw
        self._departure = departure

    def learn_days(self, history_kw: Floats) -> bool:
        """Does what `learn` would for the days that end at step 0, many times as fast.

        It returns False, and does nothing, unless they are whole and each step has its own slot.
        """
        slots = self._day.slots
        if not self._day.is_filled_by(len(history_kw)) or slots < 3:
            return False
        days = history_kw.reshape(-1, slots)
        profiles = np.zeros((len(days) + 1, slots))  # Before each day, and after the last.
        weight = 0.0
        for day, readings in enumerate(days):
            weight = self._day.fading * weight + 1
            profiles[day + 1] = profiles[day] + (readings - profiles[day]) / weight
        # In the order of time, a slot's own value is a day old, and the one before it is new.
        series = profiles.ravel()
        own = series[slots:-slots]
        before = series[2 * slots - 1 : -1]
        after = series[slots + 1 : len(series) - slots + 1]
        departures = np.zeros(len(history_kw) + 1)
        departures[slots + 1 :] = history_kw[slots:] - own - _BLUR * (before + after - 2 * own)
        faded = departures[:-1] * self._fading ** np.arange(len(history_kw))[::-1]
        self._alike = float(faded @ departures[1:])
        self._square = float(faded @ departures[:-1])
        self._last = float(history_kw[-1])
        self._departure = float(departures[-1])
        self._profile = profiles[-1].tolist()
        self._weights = [weight] * slots
        self._unseen = 0
        self._smooth(range(slots))
        return True

    def forecast(self, step: int, horizon: int) -> Floats:
        lasting = min(max(self._alike / (self._square + _TINY), 0.0), 1.0)
        slots = self._day.ahead(step, horizon)
        lasts = lasting ** _leads(horizon)
        ahead: Floats = self._smoothed[slots] + lasts * self._departure
        return np.where(np.isnan(ahead), self._last, ahead) if self._unseen else ahead

    def follow_clocks(self, change: ClockChange) -> None:
        profile = np.where(self._weights, self._profile, self._last)
        self._profile = change.moved(profile[:, None])[:, 0].tolist()
        self._smooth(range(self._day.slots))

    def _smooth(self, slots: Iterable[int]) -> None:
        for slot in slots:
            if self._weights[slot]:
                self._smoothed[slot] = self._usual(slot)

    def _usual(self, slot: int) -> float:
        """Returns a slot's profile, smoothed over the slots on either side once they are seen."""
        profile = self._profile
        before = slot - 1
        after = (slot + 1) % self._day.slots
        if not (self._weights[before] and self._weights[after]):
            return profile[slot]
        return profile[slot] + _BLUR * (profile[before] + profile[after] - 2 * profile[slot])


@lru_cache(maxsize=8)
def _leads(horizon: int) -> Floats:
    return np.arange(1.0, horizon + 1)


class MicrogridForecaster:
    """Forecasts the mean net consumption of each microgrid, from those means alone.

    For each lead, a ridge regression maps recent departures from the profile to the coming one. It
    sees the microgrid's own and the whole grid's, since they share a sky. It sees each twice: as it
    was, and scaled to how far readings stray at the coming time of day, since a cloud that costs
    much at noon costs little at dusk.
    """

    def __init__(self, sizes: Floats, seconds: int, horizon: int) -> None:
        self._shares = sizes / sizes.sum()
        self._horizon = horizon
        self._day = Day(seconds)
        count = len(sizes)
        hours = seconds / 3600
        self._fading = np.exp(-seconds / DAY / MEMORY_DAYS)
        self._rates = 1 - np.exp(-hours / np.array(_SLOW_HOURS))[:, None]
        # For each slot: the sums of weights, of readings, and of squared departures.
        self._sums = np.zeros((3, self._day.slots, count))
        self._level = np.zeros(count)
        self._seen = np.zeros(count)
        self._recent = np.zeros((2, 4, count))  # Plain or scaled; two last and two slow means.
        width = 4 * self._recent.shape[1]
        self._gram = np.zeros((horizon, count, width, width))
        self._moment = np.zeros((horizon, count, width))
        self._prior = np.zeros((horizon, 1, width))
        self._prior[:, 0, 0] = np.exp(-hours * np.arange(1, horizon + 1) / _LASTING_HOURS)
        self._open: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=horizon)
        self._look_ahead(0)

    def copy(self) -> "MicrogridForecaster":
        """Returns a twin that can learn a guess at a step, and leave this one as it is."""
        twin = copy(self)
        for name in ("_sums", "_level", "_recent", "_gram", "_moment", "_open"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    @property
    def has_readings(self) -> Flags:
        """Whether each microgrid has been heard at all. Until then its forecast is a bare 0."""
        return self._seen > 0

    def follow_clocks(self, change: ClockChange) -> None:
        weights, totals, _ = self._sums
        profile = (totals + 1e-3 * self._level) / (weights + 1e-3)
        self._sums[1] = weights * change.moved(profile)

    def forecast(self) -> Floats:
        """Returns a row for each microgrid, from the step after the last one learned."""
        inputs, profile, _ = self._open[0]
        ridge = _RIDGE * np.eye(inputs.shape[-1])
        weights = np.linalg.solve(
            self._gram + ridge, (self._moment + _RIDGE * self._prior)[..., None]
        )
        ahead: Floats = (profile + (inputs * weights[..., 0]).sum(axis=-1)).T
        return ahead

    def learn(self, step: int, means: Floats) -> None:
        """Takes in the next step's means. That of a microgrid that was not heard is NaN."""
        heard = np.isfinite(means)
        _, profile, spread = self._open[0]
        means = np.where(heard, means, profile[0] + self._recent[0, 0] * self._prior[0, 0, 0])
        is_known = heard & (self._seen > 0)
        self._fit(means, is_known)
        departure = np.where(self._seen > 0, means - profile[0], 0.0)
        slot = self._sums[:, self._day.slot(step)]
        slot[:, heard] *= self._day.fading
        slot += heard * np.array([np.ones(len(means)), means, departure**2])
        self._seen = self._fading * self._seen + heard
        self._level += heard * (means - self._level) / np.maximum(self._seen, 1)
        now = np.array([departure, departure / np.maximum(spread[0], abs(departure) / 5 + _TINY)])
        self._recent[:, 1] = self._recent[:, 0]
        self._recent[:, 0] = now
        self._recent[:, 2:] += self._rates * (now[:, None] - self._recent[:, 2:])
        self._look_ahead(step + 1)

    def _fit(self, means: Floats, is_known: Flags) -> None:
        """Judges the forecasts that the last N steps made for this one, each at its own lead."""
        inputs, profile, spread = (
            np.array([made[part][lead] for lead, made in enumerate(self._open)])
            for part in range(3)
        )
        miss = means - profile
        scale = is_known / np.maximum(
            spread, np.maximum(abs(miss), abs(inputs).max(-1)) / 5 + _TINY
        )
        leads = len(inputs)
        inputs = inputs * scale[..., None]
        self._gram *= self._fading
        self._moment *= self._fading
        self._gram[:leads] += inputs[..., None] * inputs[..., None, :]
        self._moment[:leads] += inputs * (miss * scale)[..., None]

    def _look_ahead(self, step: int) -> None:
        slots = self._day.ahead(step, self._horizon)
        weight, total = neighbours(self._day.slots, _SMOOTHING_HOURS)[slots] @ self._sums[:2]
        profile = (total + 1e-3 * self._level) / (weight + 1e-3)
        weight, square = neighbours(self._day.slots, 2 * _SMOOTHING_HOURS)[slots] @ self._sums[::2]
        usual = self._sums[2].sum(axis=0) / (self._sums[0].sum(axis=0) + _TINY)
        spread = np.sqrt((square + usual) / (weight + 1) + _FLOOR * usual)
        plain, scaled = (
            np.vstack([own, np.outer(own @ self._shares, np.ones(len(usual)))]).T
            for own in self._recent
        )
        inputs = np.concatenate(np.broadcast_arrays(plain, scaled * spread[..., None]), axis=-1)
        self._open.appendleft((inputs, profile, spread))
