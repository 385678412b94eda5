"""Works out what each step cost, from what was decided and measured, and keeps the run's sums."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from grid_operator.records.journal import Decision, Measurement
from grid_operator.reference import Reference
from gridmodel.aims import aim_of
from gridmodel.arrays import Floats
from gridmodel.money.account import Books
from gridmodel.network.grid import Layout
from gridmodel.settings import Settings

OVERLOADS = tuple(
    f"{prefix}overload_{measure}"
    for prefix in ("", "no_control_")
    for measure in ("kwh", "hours", "peak_kw")
)
# Those of a run in which the homes keep accounts. Only `extra_kwh` is no sum, but the last value.
_BOOKS = (
    *("bill", "today_bill", "unmet_kwh", "curtailed_kwh", "extra_kwh"),
    *("today_overload_kwh", "today_overload_hours", "today_overload_peak_kw"),
)
_SUMS = (
    "closed_loop_cost",
    "no_control_cost",
    "degraded_steps",
    "fallback_steps",
    "line_loss_kwh",
    "vanished_kwh",
    "wall_seconds",
    "decision_seconds",
    "computing_seconds",
    "waiting_seconds",
    "missed_slots",
    "household_faults",
    "estimated_steps",
    "skipped_steps",
    "unread_homes",
    *OVERLOADS,
    "unmeasured_steps",
    "uncontrolled_steps",
)


@dataclass(frozen=True)
class BookedStep:
    """The figures of one step, with the estimate for silent homes included."""

    reference_kw: float  # The mean of all homes, where parts of the grid have their own.
    levels_kw: list[float]  # The reference of each microgrid.
    cost: float
    no_control_cost: float
    overload_kwh: float
    no_control_overload_kwh: float
    degraded: bool
    shares: Floats  # Of the lines, as they were applied.
    carried_kw: Floats  # By each transformer.


class Accounts:
    """Books a step once it has been measured, at the cost of what was really applied."""

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self._layout = layout
        self._settings = settings
        self._aim = aim_of(settings)
        measure = self._aim.measure
        self.sums: dict[str, float] = dict.fromkeys((*_SUMS, measure.key, measure.idle_key), 0)
        if settings.keeps_accounts:
            self.sums |= dict.fromkeys(_BOOKS, 0)
        if settings.leases:
            self.sums["booked_steps"] = 0
        horizon = settings.time.horizon
        self._reference = Reference(layout.grid, settings)
        self._forecasts: deque[Floats] = deque(maxlen=horizon)  # The newest first.
        self._errors = np.zeros((2, horizon))  # Steps and squares, for each lead.
        kinds = *(layout.grid.limits or ()), layout.grid.substation or ()
        limits = [each for kind in kinds for each in kind if each]
        self._negligible_kw = 1e-3 * min(limits, default=0.0)

    @property
    def forecast_errors_kw(self) -> list[float]:
        """The root mean square of the error of the grid's mean, at each lead."""
        return [float(np.sqrt(squares / steps)) for steps, squares in self._errors.T if steps]

    def saved(self) -> dict[str, Any]:
        """Returns all that a checkpoint must hold of these accounts."""
        return {
            "means": self._reference.saved(),
            "sums": self.sums,
            "errors": self._errors.tolist(),
        }

    def restore(self, books: Mapping[str, Any]) -> None:
        self._reference.restore(books["means"])
        self.sums |= books["sums"]
        self._errors = np.array(books["errors"])

    def skip(self, count: int) -> None:
        """Books so many steps of which nothing is known."""
        self._forecasts.clear()
        for name in ("degraded_steps", "skipped_steps", "unmeasured_steps", "uncontrolled_steps"):
            self.sums[name] += count

    def book(self, decision: Decision, measured: Measurement) -> BookedStep:
        grid = self._layout.grid
        hours = self._settings.time.hours
        sizes = measured.homes_covered(np.array(self._layout.sizes))
        net = measured.whole_net_kw
        demand = net + measured.battery_kw
        (levels,) = self._reference.over(net[None], sizes)
        self._reference.add(net, sizes)
        self._judge_forecasts(decision, sizes, float(net.sum() / max(sizes.sum(), 1)))
        targets = levels * sizes
        reference_kw = float(targets.sum() / sizes.sum() if np.ptp(levels) else levels[0])
        heard = measured.reported or measured.households
        shares = grid.unlisted(decision.shares) * grid.is_usable(np.array(heard) > 0)
        if self._settings.control.knows_present:  # Then a line's converter sees what it sends.
            shares = grid.within_capacity(demand, shares)
        booked = BookedStep(
            reference_kw=reference_kw,
            levels_kw=levels.tolist(),
            cost=grid.cost(demand, targets, shares),
            no_control_cost=grid.cost(net, targets, 0 * shares),
            overload_kwh=self._add_overload("", grid.overload_kw(demand, shares)),
            no_control_overload_kwh=self._add_overload(
                "no_control_", grid.overload_kw(net, 0 * shares)
            ),
            degraded=decision.degraded or tuple(heard) != self._layout.sizes or measured.faults > 0,
            shares=shares,
            carried_kw=grid.after_exchange(demand, shares),
        )
        gained_kwh = grid.flows(demand, shares) * (grid.gains(demand) - 1) * hours
        change_kwh = np.bincount(grid.arcs[0], gained_kwh, grid.size)
        amounts = {
            "closed_loop_cost": booked.cost,
            "no_control_cost": booked.no_control_cost,
            self._aim.measure.key: self._aim.score(booked.carried_kw, targets, hours),
            self._aim.measure.idle_key: self._aim.score(net, targets, hours),
            "degraded_steps": booked.degraded,
            "fallback_steps": decision.fallbacks > 0,
            "line_loss_kwh": float(change_kwh.clip(min=0).sum()),
            "vanished_kwh": float((-change_kwh).clip(min=0).sum()),
            "wall_seconds": decision.wall_seconds,
            "decision_seconds": decision.seconds,
            "computing_seconds": decision.computing_seconds,
            "waiting_seconds": decision.waiting_seconds,
            "missed_slots": decision.seconds > self._settings.time.seconds,
            "household_faults": measured.faults,
            "estimated_steps": measured.estimated_kw is not None,
            "skipped_steps": bool(decision.skipped),
            "unread_homes": decision.unread or 0,
            "uncontrolled_steps": 1,
        }
        for name, amount in amounts.items():
            self.sums[name] += amount
        if not decision.skipped and measured.faults < sum(measured.households):
            self.sums["uncontrolled_steps"] = 0
        if measured.totals:
            self.sums["booked_steps"] += 1
        if measured.books:
            self._add_books(np.array(measured.books), measured)
        return booked

    def _add_books(self, rows: Floats, measured: Measurement) -> None:
        total = Books(*rows.sum(axis=0).tolist())
        self.sums["bill"] += total.bill
        self.sums["today_bill"] += total.today_bill
        self.sums["unmet_kwh"] += max(total.unmet_kwh, 0.0)
        self.sums["curtailed_kwh"] += total.curtailed_kw * self._settings.time.hours
        self.sums["extra_kwh"] = total.extra_kwh
        grid = self._layout.grid
        today_kw = np.add(Books(*rows.T).today_kw, measured.estimated_kw or 0.0)
        self._add_overload("today_", grid.overload_kw(today_kw, np.zeros(2 * len(grid.lines))))

    def _judge_forecasts(self, decision: Decision, sizes: Floats, mean_kw: float) -> None:
        """Books how far the forecasts of the grid's mean net consumption missed this step's."""
        if decision.forecast and sizes.any():
            self._forecasts.appendleft(sizes @ np.array(decision.forecast) / sizes.sum())
            for lead, made in enumerate(self._forecasts):
                self._errors[:, lead] += 1, (made[lead] - mean_kw) ** 2
        else:
            self._forecasts.clear()

    def _add_overload(self, prefix: str, excess_kw: Floats) -> float:
        """Adds a step's excess to the sums with this prefix, and returns its energy."""
        hours = self._settings.time.hours
        energy_kwh = float(excess_kw.sum()) * hours
        peak_kw = float(excess_kw.max())
        self.sums[f"{prefix}overload_kwh"] += energy_kwh
        self.sums[f"{prefix}overload_hours"] += hours * (peak_kw > self._negligible_kw)
        self.sums[f"{prefix}overload_peak_kw"] = max(
            self.sums[f"{prefix}overload_peak_kw"], peak_kw
        )
        return energy_kwh
