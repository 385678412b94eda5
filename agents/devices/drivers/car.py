"""The driver of a car's charger."""

from datetime import tzinfo
from pathlib import Path
from threading import RLock
from typing import NamedTuple

from agents.devices.drivers.appliance import Appliance, Lasting
from agents.devices.drivers.interface import Allowance, Condition, Slot, Status, StepEnd
from agents.devices.drivers.stay import Stay, next_time, save_stay, saved_stay
from agents.devices.file.appliance_tables import LEAST_AMPS, CarTable, Wish
from agents.devices.file.places import KW_PER_AMP, Pacing
from agents.devices.gauges.gauge import Gauge
from agents.devices.hubs.interface import Outlet
from gridmodel.assets.car import Car, CarRecord, Visit
from gridmodel.assets.interface import Now
from node_io.log import Log

_IDLE_KW = 0.2  # A charger's own electronics take less.


class Charger(NamedTuple):
    """The two readings of a charger, and the way to command it."""

    power: Gauge
    plugged: Gauge
    outlet: Outlet
    pacing: Pacing


class CarDriver:
    """Charges a car by its plan, with no current or at least 6 A, until it has what was wished.

    A charger is told a current for each of its phases, and the car decides how many it uses. So
    `phases` follows from the power that a steady current gives. A car that `has_stopped` by itself
    is taken to be full, and is still offered 6 A in case it wants more.
    """

    series = ()

    def __init__(
        self, table: CarTable, charger: Charger, path: Path, zone: tzinfo | None, log: Log
    ) -> None:
        power, plugged, outlet, pacing = charger
        self.stay = saved_stay(path, power.clock.unix())
        self.phases = table.phases
        self.has_stopped = False
        self._table = table
        self._plugged = plugged
        self._path = path
        self._zone = zone
        self._log = log
        self._device = Appliance(
            "charger", power, outlet, pacing, table.max_kw, log, lambda: plugged.problem
        )
        self._takes_nothing = Lasting(pacing.lag_seconds, power.clock)
        self._uses = {
            phases: Lasting(pacing.lag_seconds, power.clock)
            for phases in range(1, table.phases + 1)
        }
        self._lock = RLock()
        self._saved = self.stay
        self._counted_kwh = 0.0
        self._unmet_kwh = 0.0
        self._allowance = Allowance()

    @property
    def condition(self) -> Condition:
        condition = self._device.condition
        asked_kw = condition.asked_kw and condition.asked_kw * self._share
        return condition._replace(asked_kw=asked_kw)

    @property
    def wish(self) -> Wish:
        return self.stay.wish or self._table

    @property
    def needs_kwh(self) -> float:
        if self.stay.ready_at is None or self.has_stopped:
            return 0.0
        return max(self.wish.energy_kwh - self.stay.charged_kwh, 0.0)

    def change(self, wish: Wish | None = None, charge_now: bool = False) -> None:
        """Takes the owner's word for this stay, or for the next if no car is there."""
        with self._lock:
            ready_at = self.stay.ready_at
            if wish and ready_at:
                ready_at = self._ready_at(wish)
            self._update(wish=wish or self.stay.wish, charge_now=charge_now, ready_at=ready_at)
            self._save()

    def asset(self, slot: Slot) -> Car:
        """Returns the car with what it still needs. It is to be ready one step early."""
        self._follow()
        hours = slot.seconds / 3600
        stay = self.stay
        if stay.ready_at is None or self.has_stopped or not self._device.is_ours:
            return Car((), hours)
        max_kw = self._table.max_kw * self._share
        needs_kwh = max(self.needs_kwh, max_kw * hours if stay.charge_now else 0.0)
        steps_left = 0.0 if stay.charge_now else (stay.ready_at - slot.begins) / slot.seconds - 1
        ends = slot.step + max(steps_left, needs_kwh / max_kw / hours)
        visits = (Visit(slot.step, ends, needs_kwh, max_kw),) if needs_kwh else ()
        return Car(visits, hours, self._least_kw * self._share)

    def read(self) -> Status:
        if not self._device.is_ours:
            return Status(0.0, 0.0)
        is_hurried = self.stay.charge_now and self.stay.ready_at and not self.has_stopped
        wanted_kw = self._table.max_kw * self._share if is_hurried else 0.0
        return Status(0.0, self._device.power.value, wanted_kw=wanted_kw)

    def allow(self, allowance: Allowance) -> None:
        self._allowance = allowance

    def command(self, kw: float, until: float, now: Now) -> None:
        self._follow()
        device = self._device
        if self.stay.ready_at is None or self._is_cut:
            self.release()
            return
        offered_kw = self._offer(kw)
        is_done = not (offered_kw or self.needs_kwh) and bool(device.held_kw)
        self._hold(offered_kw, is_done)
        self._watch()

    def release(self) -> None:
        """Hands the charger back, unless the connection could not carry what it would then take."""
        self._follow()
        if self._is_cut:
            self._device.stop()
        elif self.stay.ready_at and self._most_kw < self._table.offline_kw:
            self._hold(self._table.offline_kw)
        else:
            self._device.release()
        self._watch()

    def end_step(self, ends: float, began: Status) -> StepEnd:
        mean_kw, trouble = self._device.end_step(ends)
        with self._lock:
            record = CarRecord(max(mean_kw or 0.0, 0.0), self.stay.charged_kwh, self._unmet_kwh)
            self._unmet_kwh = 0.0
            self._save()
        return StepEnd(record, trouble)

    @property
    def _share(self) -> float:
        """The part of an offer that the car takes."""
        return self.phases / self._table.phases

    @property
    def _least_kw(self) -> float:
        return LEAST_AMPS * KW_PER_AMP * self._table.phases

    @property
    def is_held_back(self) -> bool:
        """Whether the home's connection leaves less than the charger could take."""
        return self._most_kw < self._table.max_kw

    @property
    def _most_kw(self) -> float:
        """The highest offer that keeps the home's connection."""
        most_kw = self._allowance.most_kw / self._share
        return most_kw if most_kw >= self._least_kw else 0.0

    @property
    def _is_cut(self) -> bool:
        """Whether a charger whose readings are lost must stand still for the connection's sake."""
        has_no_room = self._device.held_kw is not None and self._most_kw < self._table.offline_kw
        return not self._device.is_ours and (self._allowance.is_urgent or has_no_room)

    def _hold(self, offered_kw: float, is_urgent: bool = False) -> None:
        held_kw = self._device.held_kw
        takes_too_much = held_kw is None or held_kw > self._most_kw
        is_urgent |= self._allowance.is_urgent and takes_too_much
        part = 0.0 if self.has_stopped else self._share
        self._device.hold(min(offered_kw, self._most_kw), is_urgent, part=part)

    def _offer(self, kw: float) -> float:
        """Returns what to offer on all the charger's phases, so that the car takes this power."""
        if self.stay.charge_now:
            return self._table.max_kw
        if self.has_stopped:
            return self._least_kw
        if kw < 1e-3 or not self.needs_kwh:
            return 0.0
        return max(min(kw / self._share, self._table.max_kw), self._least_kw)

    def _follow(self) -> None:
        """Notes a car that comes or goes, and the energy that it has taken."""
        with self._lock:
            total_kwh = self._device.power.total_kwh()
            taken_kwh = max(total_kwh - self._counted_kwh, 0.0)
            self._counted_kwh = total_kwh
            if self.stay.ready_at:
                self._update(charged_kwh=self.stay.charged_kwh + taken_kwh)
            if self._plugged.problem or bool(self._plugged.value) == bool(self.stay.ready_at):
                return
            if self._plugged.value:
                self._update(ready_at=self._ready_at(self.wish))
                self._log.info("a car has come", needs_kwh=self.needs_kwh, by=self.wish.ready_by)
                return
            self._log.info("the car has left", charged_kwh=round(self.stay.charged_kwh, 2))
            self._unmet_kwh += self.needs_kwh
            self.stay = Stay()
            self.phases = self._table.phases
            self.has_stopped = False

    def _watch(self) -> None:
        """Learns from the power whether the car has stopped, and how many phases it uses."""
        power = self._device.power
        offered_kw = self._device.held_kw or 0.0
        is_charging = power.value > _IDLE_KW
        if self._takes_nothing(bool(offered_kw) and not is_charging, power.heard_at):
            if not self.has_stopped:
                self._log.info("the car has stopped by itself, and is taken to be full")
            self.has_stopped = True
        elif is_charging:
            self.has_stopped = False
        seen = 0
        if offered_kw and is_charging:
            seen = max(round(self._table.phases * power.value / offered_kw), 1)
        for phases, has_lasted in self._uses.items():
            if has_lasted(phases == seen, power.heard_at) and phases != self.phases:
                self._log.info("the car uses other phases than was assumed", phases=phases)
                self.phases = phases

    def _ready_at(self, wish: Wish) -> float:
        return next_time(wish.ready_by, self._zone, self._device.power.clock.unix())

    def _update(self, **changes: object) -> None:
        self.stay = self.stay.model_copy(update=changes)

    def _save(self) -> None:
        if self.stay != self._saved:
            save_stay(self.stay, self._path)
            self._saved = self.stay
