"""The driver of a battery behind an MQTT broker."""

from dataclasses import replace
from math import inf
from time import monotonic

from agents.drivers.device_file import Setpoint
from agents.drivers.interface import Status, StepEnd
from agents.drivers.mqtt.read_back import Mismatch, ReadBack
from agents.drivers.mqtt.sensors import Sensors
from agents.drivers.mqtt.writer import SAME_KW, Writer
from gridmodel.assets.battery import Battery, BatteryRecord
from node_io.log import Log

_FIRST_PAUSE_SECONDS = 120.0
_LONGEST_PAUSE_SECONDS = 21_600.0


class MqttBattery:
    """Sends a battery its setpoints, and lets go of one that does not follow them.

    With `watch_only`, or after it has disobeyed, the battery is not ours to plan. `asset` then
    has no rates, and whatever the real one does counts as part of the home's load.
    """

    def __init__(
        self, sensors: Sensors, setpoint: Setpoint, battery: Battery, watch_only: bool, log: Log
    ) -> None:
        self._watched = replace(battery, max_charge_kw=0, max_discharge_kw=0)
        self.asset = self._trusted = self._watched if watch_only else battery
        self._limits = replace(battery, retention=1.0)  # For a part of a step.
        self._sensors = sensors
        self._log = log
        self._writer = Writer(sensors.broker, setpoint, battery.swing_kw)
        self._read_back = ReadBack(battery, setpoint.lag_seconds)
        self._mismatch: Mismatch | None = None
        self._retry_at = -inf
        self._pause_seconds = _FIRST_PAUSE_SECONDS

    def read(self) -> Status:
        sensors = self._sensors
        power_kw = sensors.power.value if self.asset.usable else 0.0
        problem = sensors.broker.problem or sensors.power.problem or sensors.charge.problem
        return Status(sensors.charge.value, power_kw, problem)

    def command(self, kw: float, until: float, net_kw: float) -> None:
        if self._mismatch:
            self.release()
            return
        now = monotonic()
        soc_kwh = self._sensors.charge.value

        def within_limits(wanted_kw: float) -> float:
            control = self._limits.first_control(soc_kwh, [wanted_kw], (until - now) / 3600, net_kw)
            return self._limits.power(*control)

        held_kw = self._writer.held_kw or 0.0
        breaks_a_limit = abs(within_limits(held_kw) - held_kw) > SAME_KW
        self._writer.hold(within_limits(kw), now, breaks_a_limit)
        self._read_back.note_setpoint(now, self._writer.held_kw)
        power = self._sensors.power
        if mismatch := self._read_back.judge(power.heard_at, power.value, soc_kwh):
            self._distrust(mismatch, now)

    def release(self) -> None:
        self._writer.let_go()
        self._read_back.note_setpoint(monotonic(), None)

    def end_step(self, ends: float, began: Status) -> StepEnd:
        ended = StepEnd(self._record(ends, began), self._mismatch and self._mismatch.cause)
        if self._mismatch and not self.asset.usable and monotonic() > self._retry_at:
            self._log.info("trying the battery again")
            self._mismatch = None
        self.asset = self._watched if self._mismatch else self._trusted
        return ended

    def close(self) -> None:
        self._sensors.broker.close()

    def _record(self, ends: float, began: Status) -> BatteryRecord | None:
        sensors = self._sensors
        power_kw = sensors.mean(sensors.power, ends)
        if power_kw is None or sensors.charge.problem:
            return None
        power_kw = power_kw if self.asset.usable else 0.0
        return BatteryRecord(
            charge_kw=max(power_kw, 0.0),
            discharge_kw=max(-power_kw, 0.0) / self.asset.discharge_efficiency,
            soc_kwh=sensors.charge.value if began.problem else began.state,
        )

    def _distrust(self, mismatch: Mismatch, now: float) -> None:
        """Lets go of the battery, for a pause that doubles each time that it disobeys again."""
        self.release()
        self._log.warning("the battery does not obey, so it is let go", cause=mismatch.cause)
        is_relapse = now < self._retry_at + _LONGEST_PAUSE_SECONDS
        longer = min(2 * self._pause_seconds, _LONGEST_PAUSE_SECONDS)
        self._pause_seconds = longer if is_relapse else _FIRST_PAUSE_SECONDS
        self._retry_at = inf if mismatch.lasts else now + self._pause_seconds
        self._mismatch = mismatch
