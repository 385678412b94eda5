"""Estimates the load of those who are not heard, since the transformer carries it all the same."""

from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.day import Day, neighbours
from gridmodel.forecast.screen import Screen, screened
from gridmodel.settings import Time

_SMOOTHING_HOURS = 0.5
_PRIOR_READINGS = 2.0  # The guess that a member moves as its neighbours do counts as so many.
_STEEPEST = 10.0
_UNKNOWN_SPREAD = 0.5  # How unlike homes are taken to be, as a part of their mean.
_TINY = 1e-12
MARGIN_DEVIATIONS = 3.0  # So many of an estimate's or a forecast's are kept from a limit.

# What is summed for each slot and member. The last three are products of departures.
_WEIGHT, _OWN, _OTHERS, _OWN_OWN, _OWN_OTHERS, _OTHERS_OTHERS = range(6)


class Loads(NamedTuple):
    """Net consumption in kW for one home of each member, with a row for each member.

    `last_kw` is that of the step before, and `ahead_kw` the forecast. `doubt_kw` is the standard
    deviation of an estimated forecast. All three are NaN for a member of which nothing is known.
    """

    last_kw: Floats
    ahead_kw: Floats
    doubt_kw: Floats


class Estimator:
    """Learns how each member's load relates to the others', to stand in for it when it is silent.

    A member is a home, a group of homes or a microgrid, with `sizes` homes. The estimate is its
    last forecast, as far as that reaches. Beyond that it is the member's daily profile, moved by
    how far its neighbours now are from theirs. A member with no past is like its neighbours.
    """

    def __init__(self, sizes: Floats, time: Time) -> None:
        self._sizes = sizes
        self._horizon = time.horizon
        self._day = Day(time.seconds)
        self._screens = [Screen() for _ in sizes]
        self._by_slot = np.zeros((self._day.slots, 6, len(sizes)))
        self._overall = np.zeros((6, len(sizes)))
        self._learned_step = -np.inf
        self._forecasts = np.full((len(sizes), time.horizon), np.nan)
        self._forecast_steps = np.zeros(len(sizes), dtype=np.int64)

    def complete(self, step: int, last_kw: Floats, ahead_kw: Floats) -> Loads:
        """Learns from those heard as `step` begins, and fills in the others, whose rows are NaN."""
        is_heard = ~np.isnan(last_kw)
        believed_kw = self.learn(step - 1, last_kw) if step else last_kw
        self._forecasts[is_heard] = ahead_kw[is_heard]
        self._forecast_steps[is_heard] = step
        if is_heard.all():
            return Loads(last_kw, ahead_kw, np.zeros_like(ahead_kw))

        heard = np.column_stack([believed_kw, ahead_kw])
        estimate, doubt = self._estimate(step - 1, heard)
        foretold = self._foretold(step - 1, 1 + self._horizon)
        is_foretold = ~np.isnan(foretold)
        estimate = np.where(is_foretold, foretold, estimate)
        doubt = np.where(is_foretold, 0.0, doubt)
        return Loads(np.where(is_heard, last_kw, estimate[:, 0]), estimate[:, 1:], doubt[:, 1:])

    def learn(self, step: int, means_kw: Floats) -> Floats:
        """Takes in a step's readings, once, and returns those that it believes."""
        if step <= self._learned_step:
            return means_kw
        self._learned_step = step
        believed_kw = screened(self._screens, means_kw * self._sizes) / self._sizes
        own = believed_kw
        if np.isnan(own).any():
            own = np.where(np.isnan(own), self._foretold(step, 1)[:, 0], own)
        is_known = ~np.isnan(own)
        own = np.where(is_known, own, 0.0)
        homes = self._sizes * is_known
        other_homes = homes.sum() - homes
        others = (homes @ own - homes * own) / np.maximum(other_homes, 1)

        slot = self._day.slot(step)
        usual = self._usual(self._by_slot[slot])
        has_past = self._overall[_WEIGHT] > 0
        others = np.where(other_homes > 0, others, usual[_OTHERS])
        mine = (own - usual[_OWN]) * has_past
        theirs = (others - usual[_OTHERS]) * has_past
        news = np.array([np.ones(len(own)), own, others, mine**2, mine * theirs, theirs**2])
        for sums, fading in (
            (self._by_slot[slot], self._day.fading),
            (self._overall, self._day.fading ** (1 / self._day.slots)),
        ):
            np.copyto(sums, fading * sums + news, where=is_known)
        return believed_kw

    def _foretold(self, step: int, count: int) -> Floats:
        """Returns each member's last forecast for these steps, and NaN where it does not reach."""
        leads = np.arange(step, step + count) - self._forecast_steps[:, None]
        values = np.take_along_axis(self._forecasts, leads.clip(0, self._horizon - 1), axis=1)
        return np.where((leads >= 0) & (leads < self._horizon), values, np.nan)

    def _usual(self, sums: Floats) -> Floats:
        """Turns the sums of slots into means. A slot that was never seen gets the overall mean."""
        blended = sums + 1e-3 * self._overall / (self._overall[_WEIGHT] + _TINY)
        means: Floats = blended / (blended[..., _WEIGHT, None, :] + _TINY)
        return means

    def _estimate(self, step: int, heard: Floats) -> tuple[Floats, Floats]:
        """Returns every member's load and its doubt, for the instants that `heard` has."""
        slots = self._day.ahead(step, heard.shape[1])
        near = neighbours(self._day.slots, _SMOOTHING_HOURS)[slots]
        usual = self._usual(self._by_slot[slots]).transpose(1, 2, 0)
        smooth = self._usual(np.tensordot(near, self._by_slot, 1)).transpose(1, 2, 0)
        mean, spread = self._mean_and_spread(heard)

        slope = self._slopes()[:, None] * ~np.isnan(mean)
        own = usual[_OWN] + slope * np.nan_to_num(mean - usual[_OTHERS])
        variance = (
            smooth[_OWN_OWN] - 2 * slope * smooth[_OWN_OTHERS] + slope**2 * smooth[_OTHERS_OTHERS]
        )
        has_past = self._overall[_WEIGHT, :, None] > 0
        return np.where(has_past, own, mean), np.where(has_past, variance.clip(0) ** 0.5, spread)

    def _slopes(self) -> Floats:
        """Returns by how much each member departs from its profile when its neighbours do by 1."""
        sums = self._overall
        prior = _PRIOR_READINGS * sums[_OTHERS_OTHERS] / (sums[_WEIGHT] + _TINY) + _TINY
        slopes: Floats = (sums[_OWN_OTHERS] + prior) / (sums[_OTHERS_OTHERS] + prior)
        return slopes.clip(0, _STEEPEST)

    def _mean_and_spread(self, heard: Floats) -> tuple[Floats, Floats]:
        """Describes the members that were heard at each instant. Both are NaN if none was."""
        homes = self._sizes[:, None] * ~np.isnan(heard)
        count = np.where(homes.any(axis=0), homes.sum(axis=0), np.nan)
        mean = (homes * np.nan_to_num(heard)).sum(axis=0) / count
        variance = (homes * np.nan_to_num(heard - mean) ** 2).sum(axis=0) / count
        is_alone = np.count_nonzero(homes, axis=0) == 1
        return mean, np.where(is_alone, doubt_of_a_stranger(mean), variance**0.5)


def doubt_of_a_stranger(mean_kw: Floats) -> Floats:
    """Returns the standard deviation of a home's load, where only its neighbours' mean is known."""
    return _UNKNOWN_SPREAD * abs(mean_kw)
