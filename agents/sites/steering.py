"""Turns a step's command into powers, as the meters change within the step."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from agents.clock import Clock
from agents.sites.interface import Command, Hold, Plans
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.interface import Assets, Now, Room, States, rooms_of
from gridmodel.assets.solar import Solar
from gridmodel.ladder import TOLERATED_PART

# For so long a charger must be wanted on, or off, before it is switched within a step.
_START_SECONDS = 30.0
_STOP_SECONDS = 180.0
_SURPRISES_KW = -1.0, 0.0, 1.0
_SAME_KW = 0.05
_ONLY_THE_CONNECTION = Hold(-inf, inf, 0, 0)


class Standing(NamedTuple):
    """A command, with the end of its step on the monotonic clock, and what it was made for."""

    command: Command
    ends: float
    foreseen: Now
    assets: Assets
    states: States
    luck: float
    serves_home: bool = False  # Whether the battery does no more than an inverter's own mode.


def battery_serves_home(standing: Standing) -> bool:
    """Whether the battery would only take the surplus and cover the load, whatever those are."""
    command, _, foreseen, assets, states, luck, _ = standing
    if Battery.name not in command.plans:
        return False
    battery = assets[Battery.name].room(states[Battery.name], foreseen)
    for surprise_kw in _SURPRISES_KW:
        if command.holds:
            now = foreseen._replace(net_kw=foreseen.net_kw + surprise_kw)
            plans = command.held(rooms_of(assets, states, now), now.net_kw, luck)
            rest_kw = now.net_kw + _total_kw(plans) - plans[Battery.name][0]
        else:
            rest_kw = command.expected_kw + surprise_kw
            plans = command.given(rest_kw)
        planned_kw, own_kw = (
            min(max(kw, battery.needed), battery.highest)
            for kw in (plans[Battery.name][0], -rest_kw)
        )
        if abs(planned_kw - own_kw) > _SAME_KW:
            return False
    return bool(command.holds or command.gain)


class CarPacer:
    """Has the cars take up a surplus within the step, and keeps their chargers from flapping.

    Only a new step, a limit or a peak charge switches a charger at once.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._step: int | None = None
        self._is_on = False
        self._agreed_at = -inf

    def plans(self, standing: Standing, now: Now, for_surplus: Room) -> Plans:
        """Returns the plans of all assets, where the cars have room `for_surplus`."""
        command = standing.command
        rooms = rooms_of(standing.assets, standing.states, now)
        car = rooms[Car.name]
        if for_surplus.highest > car.highest:
            floor_kw = car.floor or for_surplus.floor
            rooms[Car.name] = car = for_surplus._replace(needed=car.needed, floor=floor_kw)
        plans = command.held(rooms, now.net_kw, standing.luck)
        if for_surplus.highest:
            plans = self._with_surplus(plans, command, now.net_kw, car)
        is_wanted = plans[Car.name][0] > 0
        time = self._clock.monotonic()
        has_lasted = time > self._agreed_at + (_START_SECONDS if is_wanted else _STOP_SECONDS)
        if is_wanted == self._is_on or has_lasted or now.step != self._step:
            self._agreed_at = time
        else:
            plans = self._as_it_is(standing, rooms, now.net_kw)
        if self._is_on and not plans[Car.name][0]:
            self._agreed_at = time
        self._step = now.step
        self._is_on = plans[Car.name][0] > 0
        return plans

    def _with_surplus(self, plans: Plans, command: Command, net_kw: float, car: Room) -> Plans:
        powers = {name: plan[0] for name, plan in plans.items()}
        curtailed_kw = powers.pop(Solar.name, 0.0)
        allowed_kw = min(0.0, *(hold.high_kw for hold in command.holds))
        left_kw = allowed_kw - net_kw - sum(max(kw, 0.0) for kw in powers.values())
        car_kw = min(powers[Car.name] + left_kw, car.highest)
        if left_kw <= 0 or car_kw < car.floor * (1 - TOLERATED_PART * self._is_on):
            return plans
        changed = {Car.name: [max(car_kw, car.floor)]}
        if curtailed_kw:
            changed[Solar.name] = [max(curtailed_kw - car_kw + powers[Car.name], 0.0)]
        return {**plans, **changed}

    def _as_it_is(self, standing: Standing, rooms: Mapping[str, Room], net_kw: float) -> Plans:
        """Returns plans in which the charger stays off, or else on unless a limit forbids that."""
        command = standing.command
        car = rooms[Car.name]
        kw = max(car.floor, car.needed) * self._is_on
        plans = command.held({**rooms, Car.name: Room(kw, kw)}, net_kw, standing.luck)
        if not self._is_on:
            return plans
        firm = [_ONLY_THE_CONNECTION, *(hold for hold in command.holds if hold.is_firm)]
        return command._replace(plans=plans, holds=firm).held(rooms, net_kw, standing.luck)


def _total_kw(plans: Plans) -> float:
    return sum(plan[0] for plan in plans.values())
