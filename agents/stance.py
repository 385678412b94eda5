"""What a plan of all of a home's assets means for the step at hand: its ladder and its command."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from agents.policies.interface import HomePlan
from agents.sites.interface import Command, Hold
from agents.urgency import Urgency
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car, Needs
from gridmodel.assets.interface import Ahead, Now, Room
from gridmodel.connection import Connection
from gridmodel.ladder import (
    HARMLESS_RUNGS,
    OWN_RUNGS_DOWN,
    OWN_RUNGS_UP,
    RUNGS_UP,
    TOLERATED_PART,
    Haste,
    Ladder,
    own_band,
)
from gridmodel.money.tariff import Prices
from gridmodel.settings import Settings
from protocol.messages import Span

_IDLE_KW = 0.01


class Footing(NamedTuple):
    """A home's situation as a step begins: its forecast, its assets' rooms and its connection."""

    settings: Settings
    is_real: bool
    ahead: Ahead
    now: Now
    rooms: Mapping[str, Room]
    connection: Connection
    car: Car | None
    car_needs: Needs
    luck: float
    swing_kw: float

    @property
    def is_users(self) -> bool:
        """Whether a user's aim or policy makes the plans, which may have reasons of their own."""
        return bool(self.settings.own_aim or self.settings.own_policy)

    @property
    def car_can_charge(self) -> bool:
        return bool(self.car and self.rooms[Car.name].highest)


class Stance:
    """A home's plan in the step at hand, with the demand, the ladder and the command that follow.

    Each is worked out once, though both the bid and the order need it.
    """

    def __init__(self, footing: Footing, plan: HomePlan) -> None:
        self.footing = footing
        self.plan = plan
        self.demand_kw: Floats = footing.ahead.net_kw + np.asarray(plan.power)
        planned = plan.parts.get(Car.name) if footing.car_needs else None
        self.car_kw = np.zeros(len(plan.power)) if planned is None else np.array(planned)
        self.urgency = Urgency(
            footing.car, footing.car_needs, footing.ahead, self.demand_kw, self.car_kw
        )
        self._ladders: dict[Haste, Ladder] = {}

    @property
    def sure_demand_kw(self) -> Floats:
        """The demand, less what passes the plan's charged peak and is hoped not to come."""
        ahead = self.footing.ahead
        if (peak_kw := ahead.peak_kw(self.demand_kw)) == np.inf:
            return self.demand_kw
        above_kw = self.demand_kw - peak_kw
        sure_kw: Floats = self.demand_kw - above_kw.clip(0.0, ahead.hope_kw)
        return sure_kw

    @property
    def is_held_back(self) -> bool:
        """Whether the home's own connection leaves its car no more time."""
        return self.urgency.is_held_back_by(self.footing.connection.high_kw)

    def haste(self, congestion: Floats, is_urgent: bool) -> Haste:
        """Returns how the car departs from the plan."""
        spare_kw = 0.0 if self.footing.is_users else self.urgency.spare_kw(congestion)
        return Haste(spare_kw, is_urgent or self.is_held_back)

    def ladder(self, haste: Haste) -> Ladder:
        if haste not in self._ladders:
            self._ladders[haste] = self._new_ladder(haste)
        return self._ladders[haste]

    def command(self, haste: Haste, level: float, band: Span | None) -> Command:
        """Returns the command for a level of the ladder, with what the home holds at its meter."""
        footing = self.footing
        ladder = self.ladder(haste)
        plans = {name: [kw] for name, kw in ladder.powers_at(level).items()}
        command = Command(plans, foreseen=footing.now, connection=footing.connection)
        if not (footing.settings.control.sees_own_meter or footing.is_real):
            return command
        demand_kw = ladder.demand_at(level)
        prices = footing.ahead.prices
        holds = [*holds_for_bill(prices, demand_kw)] if prices else []
        # With no band, it keeps to the side that the grid has asked for.
        below, above = band or (np.inf if level <= 0 else 0, np.inf if level >= 0 else 0)
        if band or level:
            down = max(-level, HARMLESS_RUNGS)
            tolerated = TOLERATED_PART if haste.is_urgent else 0.0
            holds.append(Hold(demand_kw - below, demand_kw + above, down, RUNGS_UP, tolerated))
        for name, room in footing.rooms.items() if holds else ():
            if room.needed > 0 and not room.is_car and plans[name][0] < room.needed + _IDLE_KW:
                plans[name] = [0.0]  # It takes what it turns out to need, and stores nothing.
        takes_surplus = footing.is_real and self.urgency.is_surplus_cheaper()
        return command._replace(holds=holds, car_takes_surplus=takes_surplus)

    def _new_ladder(self, haste: Haste) -> Ladder:
        footing = self.footing
        wanted_kw = {name: plan[0] for name, plan in self.plan.parts.items()}
        peak_kw = footing.ahead.peak_kw(self.demand_kw)
        rest = footing.now.net_kw, footing.connection, footing.luck, haste, peak_kw
        ladder = Ladder(footing.rooms, wanted_kw, *rest)
        if not (ladder.demand_kw > 0 and self._battery_covers_now(ladder)):
            return ladder
        wanted_kw[Battery.name] = ladder.powers_at(0)[Battery.name] - ladder.demand_kw
        return Ladder(footing.rooms, wanted_kw, *rest)

    def _battery_covers_now(self, ladder: Ladder) -> bool:
        """Whether the battery is to cover the home as today, since no price ahead differs.

        Where a limit may need its charge later, that holds only for a car that charges.
        """
        footing = self.footing
        prices = footing.ahead.prices
        if footing.is_users or not (prices and prices.is_flat) or prices.peak_per_kw:
            return False
        is_worth_more_at_home = prices.imports[0] > max(prices.exports[0], 0)
        has_no_other_use = is_worth_more_at_home and not footing.settings.limits
        return bool(has_no_other_use or (footing.car and ladder.powers_at(0)[Car.name]))


def holds_for_bill(prices: Prices, planned_kw: float) -> Iterator[Hold]:
    """Yields the bands that a home keeps for its own sake, if the step turns out otherwise."""
    if prices.exports[0] < prices.imports[0]:
        rungs_up = 1 if prices.exports[0] >= 0 else OWN_RUNGS_UP
        yield Hold(*own_band(planned_kw), OWN_RUNGS_DOWN, rungs_up, is_firm=False)
    if prices.peak_per_kw:
        yield Hold(-np.inf, max(prices.peak_kw, planned_kw), OWN_RUNGS_DOWN, 0, tolerated=0.0)
