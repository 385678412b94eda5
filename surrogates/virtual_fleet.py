"""A few virtual batteries that stand for a microgrid's many, built from sums alone."""

from collections.abc import Iterable

import daqp
import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery, Leeway
from gridmodel.assets.storage import accumulation
from gridmodel.assets.sums import RATINGS, grouped, row_width
from protocol.messages import Offer, Ratings

# ε below. Smaller values track the reference more tightly, and magnify errors in the envelopes.
_SOFTNESS = 0.01
_THROUGHPUT_WEIGHT = 1e-4
# How far outside the fleet's limits an answer is still a guess, as a part of the fleet's swing.
_TOLERATED_EXCESS = 0.5


class VirtualFleet:
    """A few batteries that stand for a microgrid's many.

    All figures are means over the microgrid's households, in kW and kWh.

    `least_kwh` and `most_kwh` bound the change in stored energy by each step of the horizon.
    It takes over the solver of the fleet `before`, if that had the same batteries.
    """

    def __init__(
        self,
        groups: Iterable[Floats],
        households: int,
        horizon: int,
        hours: float,
        before: "VirtualFleet | None" = None,
    ) -> None:
        self._horizon = horizon
        self._hours = hours
        sums = [group / households for group in groups]
        self._groups = [_virtual(each) for each in sums]
        self._whole, self.least_kwh, self.most_kwh = _virtual(
            sum(sums, np.zeros(row_width(horizon, False)))
        )
        self.max_charge_kw = self._whole.max_charge_kw
        self.max_discharge_kw = self._whole.max_discharge_kw
        self._problem: tuple[daqp.Model, Floats] | None = None
        if before and before._problem and before._batteries == self._batteries:
            self._problem = before._problem
            before._problem = None
            self._problem[0].update(None, None, None, *self._bounds())

    def nearest(self, wanted_kw: Floats) -> Floats:
        """Returns the power p nearest to the wanted d that the virtual batteries can give together.

        It minimises ‖p − d‖² + ε Σ ‖v‖² / m over each group's power v, where m is the group's part
        of the fleet's swing. The small second term shares the work out as real batteries do when
        they all hear one `price`.
        """
        if not self._groups:
            return np.zeros(self._horizon)
        model, power = self._problem = self._problem or self._set_up(np.zeros(self._horizon))
        model.update(None, -(wanted_kw @ power))
        controls, _, status, _ = model.solve()
        if status < 1:  # A warm active set can be degenerate where a cold one is not.
            model, power = self._problem = self._set_up(wanted_kw)
            controls, _, status, _ = model.solve()
        return power @ controls if status >= 1 else np.full(self._horizon, np.nan)

    def price(self, wanted_kw: Floats) -> Floats:
        """Returns the one signal that takes the virtual batteries from rest to `nearest`."""
        return (self.nearest(wanted_kw) - wanted_kw) / _SOFTNESS

    def is_plausible(self, power_kw: Floats) -> bool:
        """Whether a power is finite, and near enough to what the rates and envelopes allow."""
        if power_kw.shape != (self._horizon,):
            return False
        slack = _TOLERATED_EXCESS * self._whole.swing_kw + 1e-3
        lowest = -self.max_discharge_kw - slack
        highest = self.max_charge_kw + slack
        if not lowest <= power_kw.min() <= power_kw.max() <= highest:
            return False
        stored = accumulation(self._whole.retention, self._horizon, self._hours)
        fits = (stored @ (power_kw - slack) <= self.most_kwh).all()
        return bool(fits and (stored @ (power_kw + slack) >= self.least_kwh).all())

    @property
    def _batteries(self) -> list[Battery]:
        return [battery for battery, _, _ in self._groups]

    def _bounds(self) -> tuple[Floats, Floats]:
        """Returns the upper and the lower bounds: on all controls, and then on all rows."""
        limits = [battery.limits(Leeway(least, most)) for battery, least, most in self._groups]
        lower, upper = np.reshape(limits, (len(limits), 2, 2, -1)).transpose(1, 2, 0, 3)
        return upper.ravel() + 1e-9, lower.ravel()

    def _set_up(self, wanted_kw: Floats) -> tuple[daqp.Model, Floats]:
        horizon = self._horizon
        width = 2 * self._horizon
        power = np.hstack([battery.power_rows(horizon) for battery in self._batteries])
        hessian = power.T @ power
        rows = np.zeros((power.shape[1],) * 2)
        for index, battery in enumerate(self._batteries):
            own = slice(index * width, (index + 1) * width)
            effort = power[:, own].T @ power[:, own] + _THROUGHPUT_WEIGHT * np.eye(width)
            hessian[own, own] += _SOFTNESS * self._whole.swing_kw / battery.swing_kw * effort
            rows[own, own] = battery.limit_rows(horizon, self._hours)
        model = daqp.Model()
        model.setup(hessian, -(wanted_kw @ power), rows, *self._bounds())
        return model, power


def by_group(members: Iterable[tuple[Ratings, Offer]], horizon: int) -> list[Floats]:
    """Returns the sums of the groups that the households name."""
    groups: dict[int, list[Floats]] = {}
    for ratings, offer in members:
        if offer.least is not None and offer.most is not None:
            group = groups.setdefault(_coarsened(offer.group, horizon), [])
            group.append(_summands(ratings, offer.least, offer.most))
    return [np.sum(groups[group], axis=0) for group in sorted(groups)]


def of_stores(rows: Floats, horizon: int) -> Floats:
    """Returns the sums of a table of stores, in no more groups than households would name."""
    rows = grouped(rows, _coarsened(8, horizon) + 1)
    return rows[:, : row_width(horizon, with_power_range=False)]


def _coarsened(group: int, horizon: int) -> int:
    """Merges groups for a long horizon, since the dense QP grows as (groups × horizon)³."""
    to_full, to_empty = divmod(min(group, 8), 3)
    if horizon <= 24:
        return 3 * to_full + to_empty
    return 2 * (to_full > 0) + (to_empty > 0) if horizon <= 48 else 0


def _summands(ratings: Ratings, least: Floats, most: Floats) -> Floats:
    """Returns a household's row of a table of stores, from its ratings and its envelope."""
    up, down, retention, beta, gamma = ratings
    weighted = up, down, retention * (up + down), beta * up, gamma * down, 0.0
    return np.concatenate([weighted, np.minimum(least, 0), np.maximum(most, 0)])


def _virtual(sums: Floats) -> tuple[Battery, Floats, Floats]:
    up, down, retained, stored, delivered, _ = sums[:RATINGS].tolist()
    alpha, beta, gamma = [
        part / whole if whole else 1.0
        for part, whole in ((retained, up + down), (stored, up), (delivered, down))
    ]
    least, most = sums[RATINGS:].reshape(2, -1)
    return Battery(np.inf, up, down, alpha, beta, gamma), least, most
