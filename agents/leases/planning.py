"""What a home plans within a band, and the command that keeps it there."""

from math import ceil
from typing import NamedTuple

import numpy as np

from agents.bidding import Bidding
from agents.policies.interface import HomePlan
from agents.sites.interface import Command
from gridmodel.arrays import Floats
from gridmodel.assets.car import Car, Visit
from gridmodel.assets.heat_pump import unsteered_kw
from gridmodel.assets.interface import Ahead, Bound
from gridmodel.assets.solar import SUN, Solar
from gridmodel.connection import NEGLIGIBLE_KW
from gridmodel.ladder import (
    HARMLESS_RUNGS,
    PLANNED_RUNG,
    RUNGS_DOWN,
    RUNGS_UP,
    Haste,
    off_or_floor,
)
from gridmodel.leases import AMPLE_KW, IMPORT, low_and_high, sides
from protocol.messages import Span

_SURE_HOURS = 6.0  # A home takes it that it will get what it wants later than this.
# In usual prices: a kWh beyond a band, and an hour's wait for a car's kWh, at leisure or hurried.
_BEYOND_PRICE = 4.0
_WAITING_PRICE = 0.001
_HURRIED_PRICE = 0.1
_DRIFT_KW = 0.5  # By so much a forecast may crowd a charger's floor out of a later step.
_SOME_KW = 0.01
_SPREAD_OVER = 0.8  # Of the rest of a stay. Else all cars would catch up in their last hour.


class Intent(NamedTuple):
    """A plan with the demand to book for it, and what of that lies beyond the plan's band."""

    plan: HomePlan
    demand_kw: Floats
    lack_kwh: float


class Reach(NamedTuple):
    """The demand that a home can get to in the step at hand. Below `harmless_kw` a car is short."""

    least_kw: float
    harmless_kw: float
    most_kw: float

    @property
    def unavoidable_kw(self) -> float:
        return max(self.least_kw, 0.0) + min(self.most_kw, 0.0)


class LeasePlanning(Bidding):
    """Plans as often in a step as there are bands to try, and keeps the last plan in `plan`.

    A home answers for all its demand in the step at hand, but later only for its assets. So a
    forecast that drifts makes nobody speak.
    """

    def take_up(self, ahead: Ahead) -> None:
        """Begins a step, with no plan as yet."""
        self._step = ahead.step
        self._take_up(ahead)
        self._steps = np.arange(float(ahead.step), ahead.step + len(ahead.net_kw))
        self._needs: list[tuple[Visit, float]] = []
        if not self._conduct.is_watching:
            self._needs = [(visit, kwh) for visit, kwh in self._footing.car_needs if kwh > 1e-9]
        self.plan = self._idle()
        self._haste = Haste(is_urgent=bool(self._needs) and self._stance.is_held_back)
        self._own_kw = unsteered_kw(ahead)
        panels = self.assets.get(Solar.name)
        can_curtail = isinstance(panels, Solar) and not panels.is_fixed
        curtailed_kw = self._own_kw + (ahead.series[SUN] if can_curtail else 0.0)
        self._unplanned = np.array([-curtailed_kw, self._own_kw]).clip(min=0)
        self._unplanned[:, 0] = -AMPLE_KW

    @property
    def standing_kw(self) -> float:
        """What the home expects to import beyond the horizon, with no plan."""
        return float(self._own_kw.clip(min=0).mean())

    @property
    def stay_ends(self) -> int:
        """The first step in which the car that needs a charge has left, or else this one."""
        return ceil(self._needs[0][0].ends) if self._needs else self._step

    def car_kwh(self, intent: Intent) -> float:
        """Returns what the car is to take in its stay, after the step at hand."""
        car_kw = intent.plan.parts.get(Car.name, ())[1 : self.stay_ends - self._step]
        return round(sum(car_kw) * self.ahead.hours, 1)

    def for_the_near_future(self, band: Floats) -> Floats:
        """Returns a band that binds only in the next hours, and while a car of those is there."""
        ends = self._step + _SURE_HOURS / self.ahead.hours
        ends = max([ends, *(visit.ends for visit, _ in self._needs if visit.begins < ends)])
        return np.where(np.append(self._steps, np.inf) < ends, band, AMPLE_KW)

    def fits(self, intent: Intent, band: Floats) -> bool:
        return bool((sides(intent.demand_kw) <= self._allowed(band) + NEGLIGIBLE_KW).all())

    def plan_within(self, *bands: Floats, is_hurried: bool) -> Intent:
        """Plans within the first band if it can, and else within the next.

        To leave a band costs more than any bill, and less than a car that leaves short.
        """
        ahead = self.ahead
        allowed = [self._allowed(band) for band in bands if band.min() < AMPLE_KW]
        if self._conduct.is_watching:
            allowed = []
        is_narrow = self._too_narrow(allowed[0]) if allowed else 0 * self._steps > 0
        self.plan = self._idle()
        if self._policy and self.swing_kw and self._step < self._end:
            assert ahead.prices
            further = _BEYOND_PRICE * ahead.usual_price
            beyond = further + 2 * ahead.prices.highest(ahead.hours)
            ahead = ahead._replace(
                bounds=list(map(self._bound, allowed, (beyond, further))),
                car_price=self._waiting_price(is_hurried) + beyond * is_narrow,
            )
            self._policy.start_from(self._site.states, ahead)
            self.plan = self._policy.plan(self._zeros, np.inf, None) or self._after_failure()
        lack_kw = np.zeros(len(self._steps))
        if allowed:
            lack_kw = (sides(self._stance.demand_kw) - allowed[0]).max(axis=0).clip(min=0)
            lack_kw = np.maximum(lack_kw, is_narrow * self._stance.car_kw)
        return Intent(self.plan, self._to_book_kw(), float(lack_kw.sum()) * ahead.hours)

    def reach(self) -> Reach:
        if self._conduct.is_watching:
            return Reach(*[self._watched_kw] * 3)
        ladder = self._stance.ladder(self._haste)
        return Reach(*map(ladder.demand_at, (-RUNGS_DOWN, -HARMLESS_RUNGS, RUNGS_UP)))

    def command_within(self, intent: Intent, band: Floats, is_binding: bool) -> Command:
        """Returns the command for a plan. A band that `is_binding` comes before a car's need."""
        self.plan = intent.plan
        stance = self._stance
        haste = self._haste
        if self._needs and self._footing.car_can_charge:
            haste = stance.haste(0 * self._steps, haste.is_urgent)
        ladder = stance.ladder(haste)
        low_kw, high_kw = low_and_high(band)
        down = RUNGS_DOWN if is_binding else HARMLESS_RUNGS
        level = ladder.level_within(min(low_kw, high_kw), high_kw, down, RUNGS_UP)
        demand_kw = ladder.demand_at(level)
        command = stance.command(haste, level, Span(demand_kw - low_kw, high_kw - demand_kw))
        self.level = level * (abs(demand_kw - float(intent.demand_kw[0])) > _SOME_KW)
        return self._sparing_the_car(command) if self._is_cars_last_whole_step else command

    def command_when_cut_off(self, intent: Intent, band: Floats, luck: float) -> Command:
        """Returns the command that spreads what the car needs beyond the band over its stay."""
        command = self.command_within(intent, band, is_binding=False)
        if not (self._needs and intent.lack_kwh > _SOME_KW):
            return command
        steps_left = max(_SPREAD_OVER * (self._needs[0][0].ends - self._step), 1.0)
        even_kw = intent.lack_kwh / self.ahead.hours / steps_left
        room = self._footing.rooms[Car.name]
        powers = {name: plan[0] for name, plan in command.plans.items()}
        car_kw = off_or_floor(powers[Car.name] + even_kw, room.floor, luck)
        powers[Car.name] = min(max(car_kw, room.needed), room.highest)
        parts = {name: np.append(powers[name], kw[1:]) for name, kw in intent.plan.parts.items()}
        wider = band.copy()
        wider[IMPORT, 0] = max(band[IMPORT, 0], self.ahead.net_kw[0] + sum(powers.values()))
        return self.command_within(intent._replace(plan=HomePlan.of(parts)), wider, False)

    @property
    def _is_cars_last_whole_step(self) -> bool:
        return bool(self._needs) and 1 < self._needs[0][0].ends - self._step < 2

    def _sparing_the_car(self, command: Command) -> Command:
        """Returns a command under which a load that turns out higher does not put the car off.

        The car's last minutes may get no lease, whereas room is kept back for such a load.
        """
        if not command.plans[Car.name][0]:
            return command
        holds = [
            hold._replace(rungs_down=PLANNED_RUNG) if hold.is_firm else hold
            for hold in command.holds
        ]
        return command._replace(holds=holds)

    @property
    def _floor_kw(self) -> float:
        """The least that the car can take, which is less for one that is nearly done."""
        most_kwh = max((kwh for _, kwh in self._needs), default=0.0)
        car = self._footing.car
        return min(car.min_kw, most_kwh / self.ahead.hours) if car else 0.0

    @property
    def _watched_kw(self) -> float:
        last = self._ledger.last
        return last.demand_kw if last else float(self._own_kw[0])

    def _allowed(self, band: Floats) -> Floats:
        return np.asarray(np.maximum(band[:, :-1], self._unplanned))

    def _bound(self, allowed: Floats, price: float) -> Bound:
        """Returns a band for the solver, which wants no number far beyond the home's own."""
        reach_kw = abs(self._own_kw).max() + abs(self.ahead.net_kw).max() + self.swing_kw + 1
        export_kw, import_kw = np.minimum(allowed, reach_kw)
        return Bound(-export_kw, import_kw, price)

    def _too_narrow(self, allowed: Floats) -> Floats:
        """Returns the steps in which a band has no room for the charger's floor."""
        others_kw = self._own_kw - _DRIFT_KW
        others = (room.needed for name, room in self._footing.rooms.items() if name != Car.name)
        others_kw[0] = self.ahead.net_kw[0] + sum(others)
        is_narrow = allowed[IMPORT] - others_kw < self._floor_kw - NEGLIGIBLE_KW
        return np.asarray(is_narrow * (self._floor_kw > 0))

    def _waiting_price(self, is_hurried: bool) -> Floats:
        """Returns what makes a car charge early. In a hurry it takes the place of the tariff."""
        ahead = self.ahead
        assert ahead.prices
        earlier = ahead.usual_price * ahead.hours * (self._steps - self._steps[-1])
        if is_hurried or self._haste.is_urgent:
            imports = ahead.prices.imports
            return np.asarray(_HURRIED_PRICE * earlier + imports.min() - imports)
        return np.asarray(_WAITING_PRICE * earlier)

    def _to_book_kw(self) -> Floats:
        """Returns the plan's demand, with a charger that is off or at least at its floor."""
        if self._conduct.is_watching:
            return np.append(self._watched_kw, self._own_kw[1:])
        demand_kw = self._stance.demand_kw.copy()
        ladder = self._stance.ladder(self._haste)
        demand_kw[0] = ladder.demand_kw
        if floor_kw := self._floor_kw:
            car_kw = self._stance.car_kw
            ahead_kw = ladder.powers_at(0)[Car.name] - car_kw[0]
            for lead in np.flatnonzero(car_kw[1:] > _SOME_KW) + 1:
                wanted_kw = car_kw[lead] - ahead_kw
                on_kw = max(wanted_kw, floor_kw) * (wanted_kw > _SOME_KW)
                ahead_kw = on_kw - wanted_kw
                demand_kw[lead] += on_kw - car_kw[lead]
                if on_kw:
                    demand_kw[lead] = max(demand_kw[lead], self._own_kw[lead] + floor_kw)
        return np.asarray(demand_kw - np.sign(demand_kw) * np.minimum(abs(demand_kw), 1e-5))
