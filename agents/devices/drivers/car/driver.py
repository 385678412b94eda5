"""The driver of one charger."""

from datetime import tzinfo
from pathlib import Path
from threading import RLock
from typing import NamedTuple

from agents.devices.drivers.appliance import Appliance
from agents.devices.drivers.car.rate import IDLE_KW, CarRate
from agents.devices.drivers.car.stay import LONGEST_BLIP_SECONDS, CarGauges, StayKeeper
from agents.devices.drivers.car.waking import Waking
from agents.devices.drivers.interface import Allowance, Condition, Slot, Status, StepEnd
from agents.devices.file.appliance_tables import LEAST_AMPS, CarTable
from agents.devices.file.places import KW_PER_AMP, Pacing
from agents.devices.hubs.interface import Outlet
from gridmodel.assets.car import Car, CarRecord, Visit
from node_io.log import Log

_SLOWEST_KW = LEAST_AMPS * KW_PER_AMP
_TAKES_ALL = 0.85  # Of an offer.
_BLIP_STEPS = 4  # Where steps are very short, a blip is too.


class Charger(NamedTuple):
    """The readings of a charger and its car, and the way to command it."""

    gauges: CarGauges
    outlet: Outlet
    pacing: Pacing


class CarDriver:
    """Charges a car by its plan, with no current or at least 6 A, until it has what was wished.

    Nobody knows how fast a new car is. So it `is_on_trial` at full current as soon as the slowest
    would have to begin, until it has shown its `rate`. One that is taken to be full is still
    offered 6 A, in case it wants more.
    """

    def __init__(
        self, table: CarTable, charger: Charger, path: Path, zone: tzinfo | None, log: Log
    ) -> None:
        gauges, outlet, pacing = charger
        self.keeper = StayKeeper(table, gauges, path, zone, log)
        self._table = table
        self._pacing = pacing
        self._log = log
        self._clock = gauges.power.clock
        self._device = Appliance(
            "charger",
            gauges.power,
            outlet,
            pacing,
            table.max_kw,
            log,
            lambda: gauges.plugged.problem,
        )
        self._lock = RLock()
        self._unmet_kwh = 0.0
        self._allowance = Allowance()
        self._was_unplanned = False
        self._expect_a_car()

    @property
    def condition(self) -> Condition:
        condition = self._device.condition
        asked_kw = condition.asked_kw and min(
            condition.asked_kw * self.rate.share, self.rate.most_kw
        )
        return condition._replace(asked_kw=asked_kw)

    @property
    def needs_kwh(self) -> float:
        return 0.0 if self.waking.has_stopped else self.keeper.lacks_kwh

    @property
    def is_on_sun_alone(self) -> bool:
        return self._is_there and self.keeper.wish.energy_kwh == 0

    @property
    def is_on_trial(self) -> bool:
        if self._is_tried or not (self._device.is_commanded and self.needs_kwh):
            return False
        return self.needs_kwh > _SLOWEST_KW * self.hours_left

    @property
    def hours_left(self) -> float:
        return max((self.keeper.stay.ready_at or 0.0) - self._clock.unix(), 0.0) / 3600

    @property
    def is_held_back(self) -> bool:
        """Whether the home's connection leaves less than the charger could take."""
        return self._most_kw < self._table.max_kw

    def asset(self, slot: Slot) -> Car:
        """Returns the car with what it still needs. It is to be ready one step early."""
        self.keeper.blip_seconds = min(LONGEST_BLIP_SECONDS, _BLIP_STEPS * slot.seconds)
        self._follow()
        hours = slot.seconds / 3600
        stay = self.keeper.stay
        if stay.ready_at is None or not self._is_there:
            return Car((), hours)
        max_kw = self.rate.most_kw
        needs_kwh = max(self.needs_kwh, max_kw * hours if stay.charge_now else 0.0)
        steps_left = 0.0 if stay.charge_now else (stay.ready_at - slot.begins) / slot.seconds - 1
        ends = slot.step + max(steps_left, needs_kwh / max_kw / hours)
        visits = (Visit(slot.step, ends, needs_kwh, max_kw),) if needs_kwh else ()
        return Car(visits, hours, self.rate.floor_kw)

    def read(self) -> Status:
        if not self._device.is_ours:
            return Status(0.0, 0.0)
        is_hurried = self.keeper.stay.charge_now and self._is_there
        return Status(0.0, self._device.power.value, wanted_kw=self.rate.most_kw * is_hurried)

    def allow(self, allowance: Allowance) -> None:
        self._allowance = allowance

    def command(self, kw: float) -> None:
        self._follow()
        if self.keeper.stay.ready_at is None or self._is_cut:
            self.release()
            return
        is_unplanned = self.waking.is_trying or self.is_on_trial
        offered_kw = self._offer(kw)
        is_done = not (offered_kw or self.needs_kwh) and bool(self._device.held_kw)
        self._hold(offered_kw, is_done or is_unplanned or self._was_unplanned)
        self._was_unplanned = is_unplanned
        self._watch()

    def release(self) -> None:
        """Hands the charger back, unless the connection could not carry what it would then take."""
        self._follow()
        if self._is_cut:
            self._device.stop()
        elif self.keeper.stay.ready_at and self._most_kw < self._table.offline_kw:
            self._hold(self._table.offline_kw)
        else:
            self._device.release()
        self._watch()

    def end_step(self, ends: float) -> StepEnd:
        mean_kw, trouble = self._device.end_step(ends)
        with self._lock:
            charged_kwh = self.keeper.stay.charged_kwh
            record = CarRecord(max(mean_kw or 0.0, 0.0), charged_kwh, self._unmet_kwh)
            self._unmet_kwh = 0.0
        self.keeper.save()
        return StepEnd(record, trouble)

    @property
    def _is_there(self) -> bool:
        """Whether there is a car that we can charge."""
        is_ours = self._device.is_ours and not self.waking.has_stopped
        return is_ours and self.keeper.stay.ready_at is not None

    @property
    def _most_kw(self) -> float:
        """The highest offer that keeps the home's connection."""
        most_kw = self._allowance.most_kw / self.rate.share
        return most_kw if most_kw >= self.rate.least_offer_kw else 0.0

    @property
    def _is_cut(self) -> bool:
        """Whether a charger whose readings are lost must stand still for the connection's sake."""
        has_no_room = self._device.held_kw is not None and self._most_kw < self._table.offline_kw
        return not self._device.is_ours and (self._allowance.is_urgent or has_no_room)

    def _hold(self, offered_kw: float, is_urgent: bool = False) -> None:
        held_kw = self._device.held_kw
        takes_too_much = held_kw is None or held_kw > self._most_kw
        is_urgent |= self._allowance.is_urgent and takes_too_much
        part = 0.0 if self.waking.has_stopped else self.rate.most_kw / self._table.max_kw
        self._device.hold(min(offered_kw, self._most_kw), is_urgent, part=part)

    def _offer(self, kw: float) -> float:
        """Returns what to offer on all the charger's phases, so that the car takes this power."""
        waking = self.waking
        is_wanted = self.keeper.lacks_kwh or (kw > 0 and self.keeper.wish.energy_kwh == 0)
        if waking.is_withdrawn:
            return 0.0
        if self.keeper.stay.charge_now or self.is_on_trial or (waking.is_trying and is_wanted):
            return self._table.max_kw
        if waking.has_stopped and self.keeper.lacks_kwh:
            return self.rate.least_offer_kw
        return self.rate.offer_for(kw) if kw > 1e-3 and is_wanted else 0.0

    def _follow(self) -> None:
        with self._lock:
            if (lacked_kwh := self.keeper.follow()) is not None:
                self._unmet_kwh += 0.0 if self.waking.has_stopped else lacked_kwh
                self._expect_a_car()

    def _expect_a_car(self) -> None:
        self.rate = CarRate(self._table, self._pacing.lag_seconds, self._clock)
        self.waking = Waking(self._pacing.lag_seconds, self._clock)
        self._is_tried = False

    def _watch(self) -> None:
        """Learns from the power how fast the car is, and whether it has stopped."""
        rate, waking = self.rate, self.waking
        power = self._device.power
        offered_kw = (self._device.held_kw or 0.0) * self.keeper.is_plugged
        phases, had_stopped = rate.phases, waking.has_stopped
        is_shown = rate.learn(offered_kw, power.value, power.heard_at)
        if offered_kw >= min(self._most_kw, self._table.max_kw) > 0:
            self._is_tried |= is_shown or power.value > _TAKES_ALL * offered_kw
        percent = self.keeper.percent
        may_be_full = percent is None or self.keeper.wish.target_percent is None
        waking.watch(offered_kw, power.value > IDLE_KW, power.heard_at, may_be_full)
        if waking.too_low_kw >= rate.least_offer_kw:
            rate.stops_at(waking.too_low_kw)
        if rate.phases != phases:
            self._log.info("the car uses other phases than was assumed", phases=rate.phases)
        if waking.has_stopped and not had_stopped and not waking.sleeps:
            self._log.info("the car has stopped by itself, and is taken to be full")
