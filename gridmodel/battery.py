"""A household's battery: its dynamics, its limits and what it can still do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridmodel.arrays import Floats


@dataclass(frozen=True, slots=True)
class Battery:
    """A store that takes a charge c ≥ 0 and a discharge d ≥ 0, in kW, for steps of T hours.

        x(n+1) = α x(n) + T (β c(n) − d(n))        0 ≤ x ≤ capacity
        v(n)   = c(n) − γ d(n)                     c / max_charge + d / max_discharge ≤ 1

    x is the state of charge, and v the power that the battery adds to the home's demand.
    α is `retention`, β `charge_efficiency` and γ `discharge_efficiency`. The paper writes
    u⁺ for c and u⁻ for −d.
    """

    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    retention: float = 1.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    initial_soc_kwh: float = 0.0

    @property
    def usable(self) -> bool:
        return self.capacity_kwh > 0 and self.max_charge_kw + self.max_discharge_kw > 0

    @property
    def swing_kw(self) -> float:
        """The span from full discharge to full charge: this battery's weight in its fleet."""
        return self.max_charge_kw + self.max_discharge_kw if self.usable else 0.0

    def power(self, charge: float, discharge: float) -> float:
        return charge - self.discharge_efficiency * discharge

    def next_soc(self, soc: float, charge: float, discharge: float, hours: float) -> float:
        soc = self.retention * soc + hours * (self.charge_efficiency * charge - discharge)
        return min(max(soc, 0.0), self.capacity_kwh)

    def room(self, soc: float, horizon: int) -> tuple[Floats, Floats]:
        """How far control may lower and raise the charge by each step, from where it drifts."""
        drift = soc * self.retention ** np.arange(1, horizon + 1)
        return -drift, self.capacity_kwh - drift

    def envelope(self, soc: float, horizon: int, hours: float) -> tuple[Floats, Floats]:
        """The part of `room` that the rates can reach."""
        least, most = self.room(soc, horizon)
        reach = accumulation(self.retention, horizon, hours).sum(axis=1)
        return (
            np.maximum(least, -reach * self.max_discharge_kw),
            np.minimum(most, reach * self.max_charge_kw * self.charge_efficiency),
        )

    def group(self, soc: float, hours: float) -> tuple[int, int]:
        """How soon the battery could be full, and empty: 0 within a step, 1 within three, or 2.

        Batteries of one group run into their limits at about the same time, so their sum
        behaves much like one battery.
        """

        def soon(energy: float, rate: float) -> int:
            return (energy > rate * hours) + (energy > 3 * rate * hours)

        return soon(self.capacity_kwh - soc, self.max_charge_kw), soon(soc, self.max_discharge_kw)

    def power_rows(self, horizon: int) -> Floats:
        """Map controls (c, d) to the power v."""
        return np.hstack([np.eye(horizon), -self.discharge_efficiency * np.eye(horizon)])

    def limit_rows(self, horizon: int, hours: float) -> Floats:
        """Map controls (c, d) to the N changes in charge, and then the N joint rate limits."""
        stored = accumulation(self.retention, horizon, hours)
        rates = self.max_charge_kw, self.max_discharge_kw
        joint = [np.eye(horizon) / rate if rate else np.zeros_like(stored) for rate in rates]
        return np.block([[self.charge_efficiency * stored, -stored], joint])

    def limits(self, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Lower and upper bounds on the controls themselves, and then on `limit_rows`."""
        horizon = len(least)
        lower, upper = np.zeros((4, horizon)), np.ones((4, horizon))
        upper[0], upper[1], upper[2] = self.max_charge_kw, self.max_discharge_kw, most
        lower[2], lower[3] = least, -1.0  # The bounds on c and d already keep this row above 0.
        return lower.ravel(), upper.ravel()

    def first_control(self, soc: float, plan: Sequence[float], hours: float) -> tuple[float, float]:
        """The (c, d) of least throughput that starts the plan v and leaves the rest possible.

        Charging and discharging at once burns energy. That is kept only where the battery
        would otherwise overflow, now or later in the plan. The result meets every limit
        exactly, whatever the solver's tolerance left in the plan.
        """
        if not self.usable:
            return 0.0, 0.0
        beta, gamma = self.charge_efficiency, self.discharge_efficiency
        powers = [min(max(v, -gamma * self.max_discharge_kw), self.max_charge_kw) for v in plan]
        ceiling = self.capacity_kwh
        for later in reversed(powers[1:]):
            charge, discharge = self._most_wasteful(later)
            gained = hours * (beta * charge - discharge)
            ceiling = min(self.capacity_kwh, (ceiling - gained) / self.retention)

        kept = self.retention * soc
        charge, discharge = max(powers[0], 0.0), max(-powers[0], 0.0) / gamma
        overflow = kept + hours * (beta * charge - discharge) - ceiling
        if overflow > _NEGLIGIBLE_KWH and beta * gamma < 1:
            needed = discharge + overflow / (hours * (1 - beta * gamma))
            discharge = min(needed, self._most_wasteful(powers[0])[1])
            charge = max(powers[0] + gamma * discharge, 0.0)

        discharge = min(discharge, kept / hours + beta * charge, self.max_discharge_kw)
        fits = ((self.capacity_kwh - kept) / hours + discharge) / beta
        return min(charge, fits, self.max_charge_kw), discharge

    def _most_wasteful(self, power: float) -> tuple[float, float]:
        """The (c, d) with this power that lies on the joint rate limit."""
        gamma, up, down = self.discharge_efficiency, self.max_charge_kw, self.max_discharge_kw
        discharge = down * (up - power) / (up + gamma * down)
        return power + gamma * discharge, discharge


_NEGLIGIBLE_KWH = 1e-6


@lru_cache(maxsize=256)
def accumulation(retention: float, horizon: int, hours: float) -> Floats:
    """The matrix that turns power into the energy still stored after each step."""
    age = np.subtract.outer(np.arange(horizon), np.arange(horizon))
    matrix: Floats = np.tril(hours * retention ** np.abs(age).astype(float))
    matrix.flags.writeable = False
    return matrix
