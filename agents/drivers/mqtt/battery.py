"""A real battery behind an MQTT broker. Whenever anything is in doubt, it is handed back."""

from dataclasses import replace
from math import exp, inf
from threading import Event, Thread
from time import monotonic, sleep, time

from agents.drivers.device_file import DeviceFile
from agents.drivers.interface import Order, Outcome
from agents.drivers.mqtt.read_back import Mismatch, ReadBack
from agents.drivers.mqtt.sensors import Sensors
from agents.drivers.mqtt.writer import SAME_KW, Writer
from gridmodel.assets.battery import Battery
from node_io.log import Log

_LONGEST_GRACE_SECONDS = 5.0
_FIRST_READINGS_SECONDS = 3.0
_LONGEST_KEEP_ALIVE_SECONDS = 20.0
_FIRST_PAUSE_SECONDS = 120.0
_LONGEST_PAUSE_SECONDS = 21_600.0
_LONGEST_STEP = 1.5  # In steps. One that seems to end later than that shows a wrong clock.


class MqttHome:
    """A home's meter and battery. A thread of its own steers, so an order lapses come what may.

    The next order comes a moment after a step has ended. The last one holds for that grace, so
    that the battery does not stop between steps.

    With `watch_only`, or after it has disobeyed, the battery is not ours to plan. `battery` then
    has no rates, and whatever the real one does counts as part of the home's load.
    """

    def __init__(
        self, file: DeviceFile, battery: Battery, seconds: int, watch_only: bool, log: Log
    ) -> None:
        self._watched = replace(battery, max_charge_kw=0, max_discharge_kw=0)
        self.battery = self._ours = self._watched if watch_only else battery
        self.trouble: str | None = None
        self._rules = replace(battery, retention=1.0)
        self._seconds = seconds
        self._log = log
        self._tick = min(seconds / 20, 1.0)
        self._grace = min(seconds / 4, _LONGEST_GRACE_SECONDS)
        self._asking_seconds = min(file.shortest_stale_seconds / 3, _LONGEST_KEEP_ALIVE_SECONDS)
        self._order: tuple[Order, float] | None = None  # With its end, on the monotonic clock.
        self._sensors = Sensors(file, battery, seconds, self.battery.usable, log)
        self._writer = Writer(self._sensors.broker, file.setpoint, battery.swing_kw)
        self._read_back = ReadBack(battery, file.setpoint.lag_seconds)
        self._mismatch: Mismatch | None = None
        self._retry_at = -inf
        self._pause_seconds = _FIRST_PAUSE_SECONDS
        self._closing = Event()
        self._stirred = Event()
        self._steering = Thread(target=self._steer, daemon=True)
        self._sensors.wait(_FIRST_READINGS_SECONDS)
        self._net_kw = self.reading(0)
        self._steering.start()

    @property
    def soc_kwh(self) -> float:
        return self._sensors.charge.value

    def reading(self, step: int) -> float:
        sensors = self._sensors
        return sensors.grid.value - (sensors.power.value if self.battery.usable else 0.0)

    def follow(self, step: int, order: Order, ends: float) -> Outcome | None:
        left = ends - time()
        is_timely = 0 < left <= _LONGEST_STEP * self._seconds
        self.trouble = None if is_timely else "its order is for another time than its clock shows"
        self._order = (order, monotonic() + min(left, self._seconds)) if is_timely else None
        return self._outcome(ends)

    def release(self, step: int, ends: float) -> Outcome | None:
        self.trouble = None
        self._order = None
        return self._outcome(ends)

    def close(self) -> None:
        self._closing.set()
        self._stirred.set()
        self._steering.join()
        self._sensors.broker.close()

    def _outcome(self, ends: float) -> Outcome | None:
        """Waits for the step to end, and returns what was measured in it."""
        self._stirred.set()
        earlier = None if self._sensors.charge.problem else self.soc_kwh
        if (left := ends - time()) > _LONGEST_STEP * self._seconds:
            return None
        sleep(max(left, 0))
        was_ours = self.battery.usable
        self._review_trust()
        began_with = self.soc_kwh if earlier is None else earlier
        grid, power = self._sensors.means(ends)
        if grid is None or power is None or self._sensors.charge.problem:
            return None
        power = power if was_ours else 0.0
        discharge = max(-power, 0.0) / self.battery.discharge_efficiency
        return Outcome(grid - power, max(power, 0.0), discharge, began_with, grid)

    def _review_trust(self) -> None:
        """Takes a battery that disobeys out of the next plans, and back in after its pause."""
        if mismatch := self._mismatch:
            self.trouble = mismatch.cause
            if not self.battery.usable and monotonic() > self._retry_at:
                self._log.info("trying the battery again")
                self._mismatch = None
        self.battery = self._watched if self._mismatch else self._ours

    def _steer(self) -> None:
        known_problem = None
        asked_at = monotonic()
        while not self._closing.is_set():
            now = monotonic()
            problem = self._sensors.problem
            if problem and not known_problem:
                self._log.warning("the readings are lost, so the battery is let go", cause=problem)
            elif known_problem and not problem:
                self._log.info("the readings are back")
            known_problem = problem
            if problem and self._order:
                self.trouble = problem
            if problem or self._mismatch:
                self._writer.let_go()
            else:
                self._carry_out_order(now)
            self._check_obedience(now)
            if now > asked_at + self._asking_seconds:
                asked_at = now
                self._sensors.broker.ask_for_readings()
            self._stirred.wait(self._tick)
            self._stirred.clear()

    def _carry_out_order(self, now: float) -> None:
        # The two meters do not report at one instant, so their difference is smoothed.
        self._net_kw += (1 - exp(-1 / 3)) * (self.reading(0) - self._net_kw)
        order, ends = self._order or (None, 0.0)
        if order is None or now > ends + self._grace:
            self._writer.let_go()
            return
        hours = (max(ends - now, 0) + self._grace) / 3600

        def within_limits(kw: float) -> float:
            control = self._rules.first_control(self.soc_kwh, [kw], hours, self._net_kw)
            return self._rules.power(*control)

        held_kw = self._writer.held_kw or 0.0
        breaks_a_limit = abs(within_limits(held_kw) - held_kw) > SAME_KW
        self._writer.hold(within_limits(order.given(self._net_kw)[0]), now, breaks_a_limit)

    def _check_obedience(self, now: float) -> None:
        power = self._sensors.power
        self._read_back.note_setpoint(now, self._writer.held_kw)
        if not (mismatch := self._read_back.judge(power.heard_at, power.value, self.soc_kwh)):
            return
        self._writer.let_go()
        self._log.warning("the battery does not obey, so it is let go", cause=mismatch.cause)
        is_relapse = now < self._retry_at + _LONGEST_PAUSE_SECONDS
        longer = min(2 * self._pause_seconds, _LONGEST_PAUSE_SECONDS)
        self._pause_seconds = longer if is_relapse else _FIRST_PAUSE_SECONDS
        self._retry_at = inf if mismatch.lasts else now + self._pause_seconds
        self._mismatch = mismatch
