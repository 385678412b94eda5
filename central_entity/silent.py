"""What a microgrid's silent homes draw, as its central entity estimates it."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from gridmodel.arrays import Flags, Floats
from gridmodel.forecast.estimator import Estimator, Loads
from gridmodel.settings import Settings
from protocol.messages import Estimate

_SWING_DEVIATIONS = 3.0


class SilentHomes:
    """Learns from the `members` that are heard. Each is a home, or a group of so many homes."""

    def __init__(self, members: Sequence[Hashable], sizes: Floats, settings: Settings) -> None:
        self._members = members
        self._horizon = settings.time.horizon
        self._hears_plans = settings.control.bills
        self._estimator = Estimator(sizes, settings.time)

    def loads(
        self, step: int, is_heard: Flags, last_kw: list[float], ahead_kw: list[Floats]
    ) -> Loads:
        """Returns the loads of one home of each member, given those of the ones that are heard."""
        known = np.full((len(is_heard), 1 + self._horizon), np.nan)
        if last_kw:
            known[is_heard] = np.column_stack([last_kw, ahead_kw])
        if self._hears_plans:  # A plan says nothing of what a home does with no order.
            known[:, 1:] = np.nan
        loads = self._estimator.complete(step, known[:, 0], known[:, 1:])
        if not (self._hears_plans and last_kw):
            return loads
        like_others = np.where(np.isnan(loads.ahead_kw), np.mean(ahead_kw, axis=0), loads.ahead_kw)
        return Loads(loads.last_kw, like_others, np.nan_to_num(loads.doubt_kw))

    def estimate(
        self, loads: Loads, silent: Floats, swings_kw: Mapping[Hashable, float]
    ) -> Estimate | None:
        """Sums `loads` over so many `silent` homes of each member, if there are any.

        With no order a car charges at once, at a time that no past foretells. So a member's
        largest swing is spread over its silent homes, and three deviations cover that of one.
        """
        counts = silent[silent > 0]
        if not len(counts):
            return None
        last_kw, ahead_kw, doubt_kw = (part[silent > 0] for part in loads)
        swings = np.array([swings_kw.get(member, 0.0) for member in self._members])[silent > 0]
        variance = counts @ doubt_kw**2 + ((swings / _SWING_DEVIATIONS) ** 2 / counts).sum()
        net_kw = float(counts @ np.nan_to_num(last_kw))
        return Estimate(net_kw, counts @ ahead_kw, np.sqrt(variance))
