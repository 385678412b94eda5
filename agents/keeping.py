"""When a home may keep the plan that it has, in place of solving for a new one in each step.

Most steps turn out much as they were planned, and a new plan would only repeat the old one.
"""

from array import array
from collections.abc import Sequence
from operator import sub
from typing import NamedTuple, Self

import numpy as np

from agents.policies.interface import HomePlan
from agents.sites.interface import Command
from agents.stance import Footing, holds_for_bill
from gridmodel.arrays import Floats, compact
from gridmodel.assets.battery import Battery
from gridmodel.assets.heat_pump import HEAT, HeatPump
from gridmodel.assets.interface import Ahead
from gridmodel.ladder import own_band

_LONGEST_HOURS = 6.0
_LONGEST_PART = 0.25  # Of the horizon.
# What counts as a small change: of a power, of the energy of the next hours, and of a price.
_SMALL_KW = 1.2
_SMALL_PART = 0.3  # Of a home's swing, where that is less.
_SMALL_HOURS = 1.5  # At a small power.
_SMALL_PRICE = 0.1  # In usual prices.
_BALANCED_PART = 0.95  # Of a home's doubt.
_MOST_SOLVES = 3  # With many more at once, homes on one tariff herd.
_IDLE_KW = 0.01


class Premises(NamedTuple):
    """The forecasts and prices from which a plan is made."""

    net_kw: Sequence[float]
    heat_kw: Sequence[float]
    imports: Sequence[float]
    exports: Sequence[float]
    congestion: Sequence[float]

    @classmethod
    def of(cls, ahead: Ahead, congestion: Sequence[float]) -> Self:
        assert ahead.prices
        heat_kw = ahead.series[HEAT] if HEAT in ahead.series else np.zeros(len(congestion))
        rows = ahead.net_kw, heat_kw, ahead.prices.imports, ahead.prices.exports
        net, heat, imports, exports = map(compact, rows)
        return cls(net, heat, imports, exports, congestion)

    def unsteered_kw(self, steps: slice) -> float:
        """Returns the sum over these steps of the net consumption and the thermostat's demand."""
        return sum(self.net_kw[steps]) + sum(self.heat_kw[steps])


class SolvedPlan(NamedTuple):
    """The `plan` that a home solved for in a `step`, from `premises` that had this `doubt_kw`.

    It may stand for so many `steps`, this one included. To make up for the steps in which the plan
    before it was kept, it could move as far as so many `solves` would have moved it.
    """

    step: int
    solves: int
    steps: int
    premises: Premises
    doubt_kw: Sequence[float]
    plan: HomePlan

    @classmethod
    def of(
        cls,
        plan: HomePlan,
        near: Sequence[float],
        solves: int,
        footing: Footing,
        premises: Premises,
    ) -> Self:
        """Takes note of a new plan.

        It is not kept if it has moved far from `near`, and so has yet to come to rest, nor if it
        may be only a local optimum.
        """
        ahead = footing.ahead
        assert ahead.prices
        assert ahead.doubt_kw is not None
        steps = max(round(min(_LONGEST_HOURS / ahead.hours, _LONGEST_PART * len(near))), 1)
        is_moving = _largest_change(plan.power[1:steps], near[1:steps]) > _small_kw(footing)
        if is_moving or ahead.prices.export_pays_more:
            steps = 1
        return cls(ahead.step, solves, steps, premises, compact(ahead.doubt_kw), plan)

    def may_stand_in(self, step: int) -> bool:
        return 0 < step - self.step < self.steps

    def doubt_from(self, step: int) -> Floats:
        """Returns the doubt over a later step's horizon, which ends as this one began."""
        lead = step - self.step
        return np.concatenate([self.doubt_kw[lead:], self.doubt_kw[:lead]])

    def solves_due(self, step: int) -> int:
        """Returns the `solves` of a new plan in this step. They are the same if it is redone."""
        return self.solves if step == self.step else min(max(step - self.step, 1), _MOST_SOLVES)

    def kept(
        self, footing: Footing, premises: Premises, taken_kw: dict[str, float]
    ) -> HomePlan | None:
        """Returns the rest of the plan, fitted to the step at hand, or None if a new one is due.

        `taken_kw` is the power of each asset in the step before.
        """
        lead = footing.ahead.step - self.step
        if self._has_a_car_come(footing):
            return None
        small_kw = _small_kw(footing)
        parts = self.plan.parts
        for name, kw in taken_kw.items():
            if name != HeatPump.name and abs(kw - parts[name][lead - 1]) > small_kw:
                return None
        if not self._still_holds(premises, lead, footing):
            return None
        planned_kw = {name: part[lead] for name, part in parts.items()}
        if planned_kw.get(HeatPump.name, 0.0) > _IDLE_KW:  # It stores as much as was planned.
            planned_kw[HeatPump.name] += premises.heat_kw[0] - self.premises.heat_kw[lead]
        fitted_kw = _fitted(planned_kw, self._aim_kw(lead), footing)
        if any(abs(kw - planned_kw[name]) > small_kw for name, kw in fitted_kw.items()):
            return None
        if _exports_by_choice(fitted_kw, footing, premises.congestion[0]):
            return None
        return self._rest(lead, fitted_kw, premises.heat_kw[-lead:])

    def _aim_kw(self, lead: int) -> float:
        """Returns the demand that the plan means: 0, where it is nearer to that than its doubt."""
        demand_kw = self.premises.net_kw[lead] + self.plan.power[lead]
        return 0.0 if abs(demand_kw) < _BALANCED_PART * self.doubt_kw[lead] else demand_kw

    def _has_a_car_come(self, footing: Footing) -> bool:
        return any(visit.begins >= self.step + 1 for visit, _ in footing.car_needs)

    def _still_holds(self, premises: Premises, lead: int, footing: Footing) -> bool:
        """Whether little has changed: in half a horizon's prices, and in the next hours' energy.

        The energy matters only to a home that can shift some.
        """
        then = self.premises
        ahead = footing.ahead
        half = len(ahead.net_kw) // 2
        same = slice(lead, lead + half)
        if premises.imports[:half] != then.imports[same]:
            return False
        if premises.exports[:half] != then.exports[same]:
            return False
        price_change = _largest_change(premises.congestion[:half], then.congestion[same])
        if price_change > _SMALL_PRICE * ahead.usual_price:
            return False
        stores = (room for room in footing.rooms.values() if not room.is_waste)
        if not any(room.needed or room.highest for room in stores):
            return True
        change_kw = premises.unsteered_kw(slice(self.steps))
        change_kw -= then.unsteered_kw(slice(lead, lead + self.steps))
        return abs(change_kw) * ahead.hours <= _SMALL_HOURS * _small_kw(footing)

    def _rest(
        self, lead: int, first_kw: dict[str, float], last_heat_kw: Sequence[float]
    ) -> HomePlan:
        """Returns the plan from a lead on. Beyond its end, only the thermostat draws anything."""

        def moved(row: Sequence[float], first: float, beyond: Sequence[float]) -> Sequence[float]:
            rest = array("d", row[lead:])
            rest[0] = first
            rest.extend(beyond)
            return rest

        idle_kw = [0.0] * lead
        parts = {
            name: moved(part, first_kw[name], last_heat_kw if name == HeatPump.name else idle_kw)
            for name, part in self.plan.parts.items()
        }
        return HomePlan(moved(self.plan.power, sum(first_kw.values()), last_heat_kw), parts)


def may_keep_plans(footing: Footing) -> bool:
    """Whether a home is simulated, knows or answers its present, and plans for a plain bill.

    A real home has time to spare. A peak charge makes too much hang on a single step.
    """
    settings = footing.settings
    ahead = footing.ahead
    if footing.is_real or footing.is_users or settings.own_method or settings.asset_columns:
        return False
    if not ahead.prices or ahead.prices.peak_per_kw:
        return False
    control = settings.control
    return control.keep_plans and ahead.doubt_kw is not None and control.present != "forecast"


def _fitted(planned_kw: dict[str, float], aim_kw: float, footing: Footing) -> dict[str, float]:
    """Returns powers that the assets can take now, and that keep the home on its side of zero."""
    powers = {
        name: min(max(planned_kw[name], room.needed), room.highest)
        for name, room in footing.rooms.items()
    }
    low_kw, high_kw = own_band(aim_kw)
    if low_kw <= footing.now.net_kw + sum(powers.values()) <= high_kw:
        return powers
    assert footing.ahead.prices
    holds = [*holds_for_bill(footing.ahead.prices, aim_kw)]
    plans = {name: [kw] for name, kw in powers.items()}
    command = Command(plans, holds=holds, connection=footing.connection)
    held = command.held(footing.rooms, footing.now.net_kw, footing.luck)
    return {name: plan[0] for name, plan in held.items()}


def _exports_by_choice(powers: dict[str, float], footing: Footing, congestion: float) -> bool:
    """Whether a home exports what it could store, or into a full street.

    To store a surplus at once is worth more to a plan than it seemed some steps before.
    """
    if footing.now.net_kw + sum(powers.values()) > -_IDLE_KW:
        return False
    return bool(congestion) or powers[Battery.name] < footing.rooms[Battery.name].highest - _IDLE_KW


def _small_kw(footing: Footing) -> float:
    return min(_SMALL_KW, _SMALL_PART * footing.swing_kw)


def _largest_change(new: Sequence[float], old: Sequence[float]) -> float:
    return 0.0 if new == old else max(map(abs, map(sub, new, old)))
