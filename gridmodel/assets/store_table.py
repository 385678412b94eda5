"""Makes the rows that `sums` adds up, from batteries and their charges."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery

_DATA = attrgetter(
    "max_charge_kw",
    "max_discharge_kw",
    "retention",
    "charge_efficiency",
    "discharge_efficiency",
    "one_way",
    "min_soc_kwh",
    "capacity_kwh",
)


class StoreTable:
    """Makes the rows of some batteries, all at once. One that is not usable has zeros."""

    def __init__(
        self, batteries: Sequence[Battery], horizon: int, hours: float, with_power_range: bool
    ) -> None:
        data = np.array([_DATA(battery) for battery in batteries], dtype=float).reshape(-1, 8)
        up, down, alpha, beta, gamma, one_way, self._reserve, self._capacity = data.T[..., None]
        up, down = (rate * (self._capacity > 0) for rate in (up, down))
        ratings = up, down, alpha * (up + down), beta * up, gamma * down, one_way * (up + down)
        self._ratings = np.hstack(ratings)
        self._decay = alpha ** np.arange(1, horizon + 1)
        reach = hours * np.cumsum(alpha ** np.arange(horizon), axis=1)
        self._reach = -reach * down, reach * beta * up
        self._powers = [rate.repeat(horizon, 1) for rate in (-gamma * down, up) if with_power_range]
        self._hours = hours
        self._narrowed = [
            (index, battery)
            for index, battery in enumerate(batteries)
            if with_power_range and battery.usable and battery.has_connection_limits
        ]

    def rows(self, soc_kwh: Sequence[float], net_kw: Sequence[Floats]) -> Floats:
        soc = np.array(soc_kwh)[:, None].clip(0, self._capacity)
        drift = soc * self._decay
        parts = np.array(
            [np.minimum(self._reserve - drift, 0), self._capacity - drift, *self._powers]
        )
        for index, battery in self._narrowed:
            parts[:, index] = battery.leeway(float(soc[index, 0]), net_kw[index], self._hours)
        # What one battery cannot reach must not be lent to another of its group.
        parts[:2] = np.maximum(parts[0], self._reach[0]), np.minimum(parts[1], self._reach[1])
        return np.hstack([self._ratings, *parts])
