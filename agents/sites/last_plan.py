"""What a home that bids does while it has no orders: it goes on with the last plan that was chosen.

The grid has made room for that plan, so a lost node or link starts no rush.
"""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from gridmodel.assets.car import Car
from gridmodel.assets.interface import Ahead, Assets, Now, States, rooms_of
from gridmodel.connection import NO_LIMITS
from gridmodel.ladder import OWN_RUNGS_DOWN, Ladder, off_or_floor

_SAME_TIME = 1e-3  # In steps.
_PART_IN_A_FULL_STREET = 0.7


class LastPlan(NamedTuple):
    """The demand and each asset's power from a `step` on. It knows the cars that leave by then.

    A step with a `congestion` price is *full*: of import if that is positive, and else of export.
    """

    step: int
    cars_leave_by: float
    demand_kw: Sequence[float]
    congestion: Sequence[float]
    parts: Mapping[str, Sequence[float]]

    def powers(self, assets: Assets, states: States, now: Now, luck: float) -> dict[str, float]:
        """Returns each asset's power in a step. Beyond the plan, the home keeps today's rules.

        All but the car keep the demand between zero and what was planned, as far as they can.
        """
        lead = now.step - self.step
        is_planned = 0 <= lead < len(self.demand_kw)
        powers = {}
        for name, asset in assets.items():
            record = asset.default(states[name], now)
            if isinstance(asset, Car):
                car_kw = self.car_kw(asset, states[name], now, luck)
                record = record if car_kw is None else asset.step(states[name], [car_kw], now)
            elif is_planned:
                record = asset.step(states[name], [self.parts[name][lead]], now)
            powers[name] = asset.power_of(record)
        others = {name: asset for name, asset in assets.items() if name != Car.name}
        fixed_kw = now.net_kw + powers.get(Car.name, 0.0)
        ladder = Ladder(rooms_of(others, states, now), powers, fixed_kw, NO_LIMITS, luck)
        low_kw, high_kw = sorted((0.0, self._allowed_kw(lead) if is_planned else 0.0))
        return powers | ladder.powers_at(ladder.level_within(low_kw, high_kw, OWN_RUNGS_DOWN, 1))

    def car_kw(self, car: Car, state: float, now: Now, luck: float) -> float | None:
        """Returns a car's power, or None unless the plan knows it.

        It gives way to more load or less sun than was foreseen, for as long as it has time. What
        the rest of the plan would leave it short of is spread over the rest of its stay.
        """
        needs = car.needs(state, Ahead(now.step, now.hours, np.zeros(1)))
        if not needs or needs[-1][0].ends > self.cars_leave_by + _SAME_TIME:
            return None
        visit, needs_kwh = needs[0]
        steps_left = visit.ends - now.step
        lead = max(now.step - self.step, 0)
        stay = slice(lead, lead + ceil(steps_left))
        planned_kw = self.parts[Car.name][stay] or [0.0]
        missing_kw = max(needs_kwh / now.hours - sum(planned_kw), 0.0) / max(steps_left, 1.0)
        wanted_kw = min(planned_kw[0], self._left_for_car_kw(lead, now.net_kw))
        if not self._catching_up_can_wait(stay):
            wanted_kw += missing_kw
        room = car.room(state, now)
        return max(off_or_floor(wanted_kw, room.floor, luck), room.needed)

    def _allowed_kw(self, lead: int) -> float:
        """Returns the planned demand, or less of it if it adds to what fills the street."""
        demand_kw = self.demand_kw[lead]
        adds_to_it = demand_kw * self.congestion[lead] > 0
        return demand_kw * _PART_IN_A_FULL_STREET if adds_to_it else demand_kw

    def _catching_up_can_wait(self, steps: slice) -> bool:
        """Whether the first step of a stay is full, and at least half of its steps are not."""
        is_full = [price > 0 for price in self.congestion[steps]]
        return any(is_full[:1]) and 2 * sum(is_full) <= steps.stop - steps.start

    def _left_for_car_kw(self, lead: int, net_kw: float) -> float:
        """Returns what the planned import leaves, if all other assets keep to the plan."""
        if lead >= len(self.demand_kw):
            return 0.0
        others_kw = sum(plan[lead] for name, plan in self.parts.items() if name != Car.name)
        return max(max(self.demand_kw[lead], 0.0) - net_kw - others_kw, 0.0)
