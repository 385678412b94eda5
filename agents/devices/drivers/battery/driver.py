"""The driver of a home battery."""

from dataclasses import replace

from agents.devices.drivers.battery.limits import RateLimit, limited
from agents.devices.drivers.battery.own_mode import OwnMode
from agents.devices.drivers.battery.read_back import ReadBack
from agents.devices.drivers.interface import Allowance, Condition, Slot, Status, StepEnd
from agents.devices.drivers.trust import Mismatch, Trust
from agents.devices.drivers.writer import SAME_KW, Writer
from agents.devices.file.device_file import DeviceFile
from agents.devices.gauges.sensors import Sensors
from agents.devices.hubs.interface import NoOutlet, Outlet
from gridmodel.assets.battery import Battery, BatteryRecord
from gridmodel.assets.interface import Now
from gridmodel.assets.solar import SUN
from node_io.log import Log


def without_rates(battery: Battery) -> Battery:
    """Returns a battery that is not ours to plan. What the real one does is the home's load."""
    return replace(battery, max_charge_kw=0, max_discharge_kw=0)


class BatteryDriver:
    """Sends a battery its setpoints, and lets go of one that does not follow them.

    While it `runs_itself`, the inverter's own mode does what the plan wants.
    """

    series = ()

    def __init__(
        self, file: DeviceFile, sensors: Sensors, outlet: Outlet, battery: Battery, log: Log
    ) -> None:
        assert file.battery_power
        assert file.charge
        assert file.setpoint
        self._battery = battery
        self._limits = replace(battery, retention=1.0)  # For a part of a step.
        self._power = sensors.power(file.battery_power, 1 + 2 * (battery.swing_kw or 25))
        self._charge = sensors.gauge(file.charge, self._charge_kwh)
        self._clock = sensors.clock
        self._outlet = outlet
        self._writer = Writer(outlet, file.setpoint, battery.swing_kw)
        lag_seconds = file.setpoint.lag_seconds
        self.runs_itself = False
        self.was_steered = False  # In the step that has ended.
        self._is_steered = False
        self._read_back = ReadBack(battery, lag_seconds)
        self._own_mode = OwnMode(battery, lag_seconds, self._clock) if file.release else None
        down_kw = battery.discharge_efficiency * battery.max_discharge_kw
        self.charging = RateLimit(battery.max_charge_kw, lag_seconds, self._clock)
        self.discharging = RateLimit(down_kw, lag_seconds, self._clock)
        self._trust = Trust("battery", sensors.clock, log)

    @property
    def condition(self) -> Condition:
        problem = self.read().problem
        power_kw = None if problem else self._power.value
        return Condition(power_kw, self._writer.held_kw, problem or self._trouble)

    @property
    def _is_ours(self) -> bool:
        return self._battery.usable and self._trust.is_planned and not self._outlet.obstacle

    @property
    def _trouble(self) -> str | None:
        return self._outlet.obstacle or self._trust.cause

    def asset(self, slot: Slot) -> Battery:
        if not self._is_ours:
            return without_rates(self._battery)
        return limited(self._battery, self.charging, self.discharging)

    def read(self) -> Status:
        problem = self._power.problem or self._charge.problem or self._outlet.problem
        return Status(self._charge.value, self._power.value if self._is_ours else 0.0, problem)

    def allow(self, allowance: Allowance) -> None:
        """Does nothing, since each of its setpoints keeps the connection already."""

    def serve_home(self, kw: float, until: float, now: Now) -> None:
        """Takes a command that the inverter's own mode can carry out, and far more quickly."""
        own_mode = self._own_mode
        soc_kwh = self._charge.value
        if not (own_mode and own_mode.will_do(soc_kwh) and self._is_ours):
            self.command(kw, until, now)
            return
        self.release()
        self.runs_itself = True
        own_mode.watch(kw, self._power.value, soc_kwh, self._power.heard_at)

    def command(self, kw: float, until: float, now: Now) -> None:
        if self._trust.mismatch or not self._is_ours:
            self.release()
            return
        time = self._clock.monotonic()
        soc_kwh = self._charge.value
        self.runs_itself = False
        if self._own_mode:
            self._own_mode.pause()
            if self._writer.held_kw is None:
                self._read_back.note_own_power(self._power.value)
        kw = self.charging.to_ask_for(kw) if kw > 0 else -self.discharging.to_ask_for(-kw)

        def within_limits(wanted_kw: float) -> float:
            hours = (until - time) / 3600
            control = self._limits.first_control(soc_kwh, [wanted_kw], hours, now.net_kw)
            return self._limits.power(*control)

        held_kw = self._writer.held_kw or 0.0
        breaks_a_limit = abs(within_limits(held_kw) - held_kw) > SAME_KW
        self._writer.hold(within_limits(kw), time, breaks_a_limit)
        if not isinstance(self._outlet, NoOutlet):
            self._is_steered = True
            self._read_back.has_sun = now.net_kw < 0 or now.series.get(SUN, 0.0) > 0
            self._check(time, soc_kwh)

    def _check(self, time: float, soc_kwh: float) -> None:
        """Learns what the battery can do, and lets go of it if it does something else."""
        if self._outlet.is_busy:
            self._read_back.note_setpoint(time, None)
            return
        held_kw = self._writer.held_kw or 0.0
        tested_kw = 0.0 if self._read_back.tapers(held_kw, soc_kwh) else held_kw
        for side, limit in ((1, self.charging), (-1, self.discharging)):
            limit.learn(side * tested_kw, side * self._power.value, self._power.heard_at)
        expected_kw = min(max(held_kw, -self.discharging.kw), self.charging.kw)
        follows = self._read_back.follows(self._power.value, expected_kw, soc_kwh)
        if self._writer.read_back(follows, self._power.heard_at, time):
            self._read_back.note_setpoint(time, None)  # It gets its time to follow anew.
        self._read_back.note_setpoint(time, self._writer.held_kw)
        mismatch = self._read_back.judge(self._power.heard_at, self._power.value, soc_kwh)
        if refusal := self._outlet.refusal:
            mismatch = Mismatch(refusal)
        if mismatch:
            self.release()
            self._trust.lose(mismatch)

    def release(self) -> None:
        self.runs_itself = False
        self._writer.let_go()
        self._read_back.note_setpoint(self._clock.monotonic(), None)

    def end_step(self, ends: float, began: Status) -> StepEnd:
        ended = StepEnd(self._record(ends, began), self._trouble)
        self._trust.end_step()
        self.was_steered, self._is_steered = self._is_steered, False
        if self._own_mode:
            self._own_mode.end_step()
        return ended

    def _record(self, ends: float, began: Status) -> BatteryRecord | None:
        power_kw = self._power.mean(ends)
        if power_kw is None or self._charge.problem:
            return None
        power_kw = power_kw if self._is_ours else 0.0
        return BatteryRecord(
            charge_kw=max(power_kw, 0.0),
            discharge_kw=max(-power_kw, 0.0) / self._battery.discharge_efficiency,
            soc_kwh=self._charge.value if began.problem else began.state,
        )

    def _charge_kwh(self, number: float, unit: str | None) -> float | None:
        capacity = self._battery.capacity_kwh
        kwh = number * capacity / 100 if unit == "%" else number / (1000 if unit == "Wh" else 1)
        return min(kwh, capacity) if 0 <= kwh <= 1.05 * capacity else None
