"""What a home that bids does while it has no orders: it goes on with the last plan that was chosen.

The grid has made room for that plan, so a lost node or link starts no rush.
"""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from gridmodel.assets.car import Car
from gridmodel.assets.interface import Ahead, Assets, Now, States, rooms_of
from gridmodel.connection import Connection
from gridmodel.ladder import OWN_RUNGS_DOWN, Ladder, off_or_floor

_SAME_TIME = 1e-3  # In steps.


class LastPlan(NamedTuple):
    """The demand and each asset's power from a `step` on. It knows the cars that leave by then."""

    step: int
    cars_leave_by: float
    demand_kw: Sequence[float]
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
        ladder = Ladder(
            rooms_of(others, states, now), powers, fixed_kw, Connection(-inf, inf), luck
        )
        low_kw, high_kw = sorted((0.0, self.demand_kw[lead] if is_planned else 0.0))
        return powers | ladder.powers_at(ladder.level_within(low_kw, high_kw, OWN_RUNGS_DOWN, 1))

    def car_kw(self, car: Car, state: float, now: Now, luck: float) -> float | None:
        """Returns a car's power, or None unless the plan knows it.

        What the rest of the plan would leave it short of is spread over the rest of its stay.
        """
        needs = car.needs(state, Ahead(now.step, now.hours, np.zeros(1)))
        if not needs or needs[-1][0].ends > self.cars_leave_by + _SAME_TIME:
            return None
        visit, needs_kwh = needs[0]
        steps_left = visit.ends - now.step
        lead = max(now.step - self.step, 0)
        planned_kw = self.parts[Car.name][lead : lead + int(np.ceil(steps_left))] or [0.0]
        missing_kw = max(needs_kwh / now.hours - sum(planned_kw), 0.0) / max(steps_left, 1.0)
        room = car.room(state, now)
        return max(off_or_floor(planned_kw[0] + missing_kw, room.floor, luck), room.needed)


def cars_leave_by(car: Car | None, ahead: Ahead) -> float:
    return max((visit.ends for visit, _ in car.needs(0.0, ahead)), default=-inf) if car else -inf
