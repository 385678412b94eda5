"""A household's battery: its dynamics, its limits and what it can still do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.interface import Ahead, Asset, Now, Power, Rates, Record, Room
from gridmodel.assets.storage import accumulation, add_store, reach
from gridmodel.assets.sums import THROUGHPUT_WEIGHT, Stores
from gridmodel.connection import Connection

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

_NEGLIGIBLE_KWH = 1e-6


class BatteryRecord(NamedTuple):
    """What a battery did in one step. `soc_kwh` is its charge as the step began."""

    charge_kw: float
    discharge_kw: float
    soc_kwh: float


class Leeway(NamedTuple):
    """What a battery may do at each step of a horizon.

    `least` and `most` bound the change in its charge, from where it would drift, in kWh. `low`
    and `high` bound its power, where its home's connection narrows the rates.
    """

    least: Floats
    most: Floats
    low: Floats | None = None
    high: Floats | None = None


@dataclass(frozen=True, slots=True)
class Battery(Asset):
    """A store that takes a charge c ≥ 0 and a discharge d ≥ 0, in kW, for steps of T hours.

        x(n+1) = α x(n) + T (β c(n) − d(n))        0 ≤ x ≤ capacity
        v(n)   = c(n) − γ d(n)                     c / max_charge + d / max_discharge ≤ 1

    x is the state of charge, and v the power that the battery adds to the home's demand.
    α is `retention`, β `charge_efficiency` and γ `discharge_efficiency`. The paper writes
    u⁺ for c and u⁻ for −d.

    Control never draws x below `min_soc_kwh`, and never pushes the home beyond `max_import_kw`
    or `max_export_kw`. With `one_way`, c or d is 0 in each step, as a real inverter has it.
    Each kWh that it delivers costs `wear_per_kwh`.
    """

    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    retention: float = 1.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    initial_soc_kwh: float = 0.0
    min_soc_kwh: float = 0.0
    max_import_kw: float | None = None
    max_export_kw: float | None = None
    one_way: bool = False
    wear_per_kwh: float = 0.0

    columns: ClassVar[tuple[str, ...]] = BatteryRecord._fields

    @property
    def usable(self) -> bool:
        return self.capacity_kwh > 0 and self.max_charge_kw + self.max_discharge_kw > 0

    @property
    def swing_kw(self) -> float:
        """The span from full discharge to full charge: this battery's weight in its fleet."""
        return self.max_charge_kw + self.max_discharge_kw if self.usable else 0.0

    @property
    def has_connection_limits(self) -> bool:
        return self.max_import_kw is not None or self.max_export_kw is not None

    @property
    def connection(self) -> Connection:
        export_kw = np.inf if self.max_export_kw is None else self.max_export_kw
        return Connection(-export_kw, np.inf if self.max_import_kw is None else self.max_import_kw)

    @property
    def initial_state(self) -> float:
        return self.initial_soc_kwh

    @property
    def rates(self) -> Rates:
        return Rates(self.max_charge_kw, self.max_discharge_kw) if self.usable else Rates(0.0, 0.0)

    def add_to(self, program: "Program", state: float, ahead: Ahead) -> Power:
        if not self.usable:
            return []
        if ahead.prices:
            worth = ahead.prices.of_last_charge(self.discharge_efficiency, self.wear_per_kwh)
            return self._add_for_bill(program, state, ahead, worth)
        least, most, low, high = self.leeway(state, ahead.net_kw, ahead.hours)
        if low is None or high is None:
            low, high = np.outer(self.power_range(0.0), np.ones(len(least)))
        ratings = np.array(
            [
                self.max_charge_kw,
                self.max_discharge_kw,
                self.retention,
                self.charge_efficiency,
                self.discharge_efficiency,
            ]
        )
        up, down, alpha, beta, gamma = ratings[:, None, None]
        bounds = np.array([least, most, low, high])[:, None]
        store = Stores(up, down, alpha, beta, gamma, np.array([self.one_way]), *bounds)
        controls = store.add_to(program, ahead.hours, 1.0, THROUGHPUT_WEIGHT, THROUGHPUT_WEIGHT)
        return [(controls.charge[0], 1.0), (controls.discharge[0], -self.discharge_efficiency)]

    def room(self, state: float, now: Now) -> Room:
        if not self.usable:
            return Room(0.0, 0.0)
        kept_kwh = self.retention * state
        discharge = min(max(kept_kwh - self.min_soc_kwh, 0.0) / now.hours, self.max_discharge_kw)
        fits_kw = (self.capacity_kwh - kept_kwh) / now.hours / self.charge_efficiency
        return Room(-self.discharge_efficiency * discharge, min(fits_kw, self.max_charge_kw))

    def wear(self, record: Record, hours: float) -> float:
        """Returns what a step's discharge costs."""
        return self.wear_per_kwh * self.discharge_efficiency * record[1] * hours

    def cycles(self, record: Record, hours: float) -> float:
        """Returns the part of its capacity that it gave in a step."""
        return record[1] * hours / self.capacity_kwh if self.usable else 0.0

    def step(self, state: float, plan: Sequence[float], now: Now) -> BatteryRecord:
        return BatteryRecord(*self.first_control(state, plan, now.hours, now.net_kw), state)

    def default(self, state: float, now: Now) -> BatteryRecord:
        """Leaves the battery idle."""
        return BatteryRecord(0.0, 0.0, state)

    def power_of(self, record: Record) -> float:
        charge_kw, discharge_kw, _ = record
        return self.power(charge_kw, discharge_kw)

    def state_after(self, record: Record, hours: float) -> float:
        charge_kw, discharge_kw, soc_kwh = record
        return self.next_soc(soc_kwh, charge_kw, discharge_kw, hours)

    def power(self, charge: float, discharge: float) -> float:
        return charge - self.discharge_efficiency * discharge

    def next_soc(self, soc: float, charge: float, discharge: float, hours: float) -> float:
        soc = self.retention * soc + hours * (self.charge_efficiency * charge - discharge)
        return min(max(soc, 0.0), self.capacity_kwh)

    def charge_room(self, soc: float, horizon: int) -> tuple[Floats, Floats]:
        """Returns how far control may lower and raise the drifting charge by each step."""
        drift = soc * self.retention ** np.arange(1, horizon + 1)
        return np.minimum(self.min_soc_kwh - drift, 0.0), self.capacity_kwh - drift

    def power_range(self, net_kw: float) -> tuple[float, float]:
        """Returns the power that keeps the home within its connection, or comes nearest to that."""
        down = -self.discharge_efficiency * self.max_discharge_kw
        up = self.max_charge_kw
        low = down if self.max_export_kw is None else -self.max_export_kw - net_kw
        high = up if self.max_import_kw is None else self.max_import_kw - net_kw
        return min(max(low, down), up), min(max(high, down), up)

    def leeway(self, soc: float, net_kw: Floats, hours: float) -> Leeway:
        """Returns what the battery may do, from this charge and under this forecast.

        Where the connection demands more than the battery can give, it is asked for no more.
        """
        least, most = self.charge_room(soc, len(net_kw))
        if not self.has_connection_limits:
            return Leeway(least, most)
        low, high = np.array([self.power_range(net) for net in net_kw.tolist()]).T
        if (low > 0).any() or (high < 0).any():
            power = self._best_effort(soc, low.tolist(), high.tolist(), hours)
            controls = np.append(
                power.clip(min=0), (-power).clip(min=0) / self.discharge_efficiency
            )
            change, second = (self.limit_rows(len(power), hours) @ controls).reshape(2, -1)
            least = np.minimum(least, change)
            most = np.maximum(most, second if self.one_way else change)
            low = np.minimum(low, power)
            high = np.maximum(high, power)
        return Leeway(least, most, low, high)

    def envelope(self, soc: float, horizon: int, hours: float) -> tuple[Floats, Floats]:
        """Returns the part of `charge_room` that the rates can reach."""
        least, most = self.charge_room(soc, horizon)
        hours_kept = reach(self.retention, horizon, hours)
        return (
            np.maximum(least, -hours_kept * self.max_discharge_kw),
            np.minimum(most, hours_kept * self.max_charge_kw * self.charge_efficiency),
        )

    def group(self, soc: float, hours: float) -> tuple[int, int]:
        """Returns how soon it could be full, and empty: 0 within a step, 1 within three, or 2.

        Batteries of one group run into their limits at about the same time, so their sum behaves
        much like one battery.
        """

        def soon(energy: float, rate: float) -> int:
            return (energy > rate * hours) + (energy > 3 * rate * hours)

        return soon(self.capacity_kwh - soc, self.max_charge_kw), soon(
            soc - self.min_soc_kwh, self.max_discharge_kw
        )

    def power_rows(self, horizon: int) -> Floats:
        """Returns the matrix that maps controls (c, d) to the power v."""
        return np.hstack([np.eye(horizon), -self.discharge_efficiency * np.eye(horizon)])

    def limit_rows(self, horizon: int, hours: float) -> Floats:
        """Returns the matrix that maps (c, d) to N changes in charge and N joint rate limits.

        "One way" is not convex. In place of the rate limits, such a battery has N changes in charge
        for which a discharge frees no more room than the same power would fill. They never fall
        short of the true ones, and burning energy gains nothing under them.
        """
        stored = accumulation(self.retention, horizon, hours)
        if self.one_way:
            filled = self.charge_efficiency * stored @ self.power_rows(horizon)
            return np.vstack([np.hstack([self.charge_efficiency * stored, -stored]), filled])
        rates = self.max_charge_kw, self.max_discharge_kw
        joint = [np.eye(horizon) / rate if rate else np.zeros_like(stored) for rate in rates]
        return np.block([[self.charge_efficiency * stored, -stored], joint])

    def limits(self, leeway: Leeway) -> tuple[Floats, Floats]:
        """Returns lower and upper bounds on the controls themselves, and then on `limit_rows`."""
        least, most, low, high = leeway
        lower = np.zeros((4, len(least)))
        upper = np.ones((4, len(least)))
        upper[0] = self.max_charge_kw
        upper[1] = self.max_discharge_kw
        upper[2] = most
        lower[2] = least
        lower[3] = -1.0  # The bounds on c and d already keep this row above 0.
        if self.one_way:
            lower[3] = least - 1.0
            upper[3] = most
        if low is not None and high is not None:
            lower[0] = low.clip(min=0)
            upper[0] = high.clip(min=0)
            lower[1], upper[1] = np.clip([-high, -low], 0, None) / self.discharge_efficiency
        return lower.ravel(), upper.ravel()

    def moving_limits(self, horizon: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Returns (l, u, s, m), which give the `limits` at any charge x without connection limits.

        They are min(l − x s, m) and u − x s, which is several times quicker to work out.
        """
        none = np.zeros(horizon)
        decay = self.retention ** np.arange(1, horizon + 1)
        lower, upper = self.limits(Leeway(none + self.min_soc_kwh, none + self.capacity_kwh))
        slope = np.concatenate([none, none, decay, decay * self.one_way])
        return lower, upper, slope, self.limits(Leeway(none, none))[0]

    def first_control(
        self, soc: float, plan: Sequence[float], hours: float, net_kw: float = 0.0
    ) -> tuple[float, float]:
        """Returns the (c, d) of least throughput that starts plan v and keeps it possible.

        Charging and discharging at once burns energy. That is kept only where the battery would
        otherwise overflow, now or later in the plan, and never for a bare setpoint (a plan of one
        entry). The result meets every limit exactly, whatever the plan asks for.
        """
        if not self.usable:
            return 0.0, 0.0
        beta = self.charge_efficiency
        gamma = self.discharge_efficiency
        power = min(max(plan[0], -gamma * self.max_discharge_kw), self.max_charge_kw)
        if self.has_connection_limits:
            low, high = self.power_range(net_kw)
            power = min(max(power, low), high)
        kept = self.retention * soc
        charge = max(power, 0.0)
        discharge = max(-power, 0.0) / gamma
        stored = kept + hours * (beta * charge - discharge)
        burns = len(plan) > 1 and not self.one_way and beta * gamma < 1
        if burns and stored + hours * (len(plan) - 1) * max(*plan[1:], 0.0) > self.capacity_kwh:
            overflow = stored - self._ceiling(plan, hours)
            if overflow > _NEGLIGIBLE_KWH:
                needed = discharge + overflow / (hours * (1 - beta * gamma))
                discharge = min(needed, self._most_discharge(power))
                charge = max(power + gamma * discharge, 0.0)

        spare = max(kept - self.min_soc_kwh, 0.0)
        if discharge > (available := spare / hours + beta * charge):
            discharge = available
        fits = ((self.capacity_kwh - kept) / hours + discharge) / beta
        return min(charge, fits, self.max_charge_kw), min(discharge, self.max_discharge_kw)

    def _add_for_bill(self, program: "Program", soc: float, ahead: Ahead, worth: float) -> Power:
        """Adds the battery with its wear, and with a `worth` for each kWh that it ends with.

        Nothing here forbids charging and discharging at once. That only pays where a price is
        below zero, and no step is then run so.
        """
        gamma = self.discharge_efficiency
        none = np.zeros(len(ahead.net_kw))
        charge = program.variables(none, self.max_charge_kw)
        discharge = program.variables(none, self.max_discharge_kw, self.wear_per_kwh * gamma)
        least_kwh: Floats | float = 0.0
        if self.min_soc_kwh:
            drift_kwh = soc * self.retention ** np.arange(1, len(none) + 1)
            least_kwh = np.minimum(drift_kwh, self.min_soc_kwh)
        inflow = [(charge, self.charge_efficiency), (discharge, -1.0)]
        bounds = least_kwh, self.capacity_kwh
        add_store(program, inflow, none, soc, *bounds, self.retention, ahead.hours, worth)
        return [(charge, 1.0), (discharge, -gamma)]

    def _best_effort(self, soc: float, low: list[float], high: list[float], hours: float) -> Floats:
        """Returns a possible plan that keeps between `low` and `high` as far as it can."""
        beta = self.charge_efficiency
        gamma = self.discharge_efficiency

        def before(after: float, power: float) -> float:
            earlier = (after - hours * min(beta * power, power / gamma)) / self.retention
            return min(max(earlier, 0.0), self.capacity_kwh)

        aims = [(self.min_soc_kwh, self.capacity_kwh)]  # For the charge after each step.
        for lowest, highest in zip(low[:0:-1], high[:0:-1], strict=True):
            needed, allowed = aims[-1]
            aims.append((max(before(needed, highest), self.min_soc_kwh), before(allowed, lowest)))
        plan = []
        free = replace(self, max_import_kw=None, max_export_kw=None)
        for lowest, highest, (needed, allowed) in zip(low, high, reversed(aims), strict=True):
            kept = self.retention * soc
            gain = (min(max(kept, needed), allowed) - kept) / hours
            power = min(max(gain / beta, gain * gamma, lowest), highest)
            control = free.first_control(soc, [power], hours)
            soc = self.next_soc(soc, *control, hours)
            plan.append(self.power(*control))
        return np.array(plan)

    def _ceiling(self, plan: Sequence[float], hours: float) -> float:
        """Returns the most charge after the first step that keeps the plan possible."""
        beta = self.charge_efficiency
        gamma = self.discharge_efficiency
        ceiling = self.capacity_kwh
        low = -gamma * self.max_discharge_kw
        high = self.max_charge_kw
        for wanted in plan[:0:-1]:
            power = low if wanted < low else high if wanted > high else wanted
            discharge = self._most_discharge(power)
            gained = hours * (beta * (power + gamma * discharge) - discharge)
            ceiling = min(self.capacity_kwh, (ceiling - gained) / self.retention)
        return ceiling

    def _most_discharge(self, power: float) -> float:
        """Returns the d of the (c, d) with this power that lies on the joint rate limit."""
        up = self.max_charge_kw
        down = self.max_discharge_kw
        return down * (up - power) / (up + self.discharge_efficiency * down)
