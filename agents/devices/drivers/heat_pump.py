"""The driver of a heat pump. Its own thermostat rules, except where the plan departs from it."""

from math import ceil, inf

from agents.devices.drivers.appliance import Appliance
from agents.devices.drivers.interface import Allowance, Condition, Slot, Status, StepEnd
from agents.devices.drivers.paced_heat_pump import PacedHeatPump
from agents.devices.file.appliance_tables import HeatPumpTable
from agents.devices.gauges.sensors import Sensors
from agents.devices.hubs.interface import Outlet
from gridmodel.assets.heat_pump import HEAT, HeatPump, HeatRecord
from gridmodel.assets.interface import Now
from node_io.log import Log

_RUNNING_PART = 0.1  # Of its rating. With less, the compressor is off.
_USUAL_LAG_SECONDS = 300.0


class HeatPumpDriver:
    """Runs a heat pump ahead of its thermostat, and rests it while that heat lasts.

    No meter shows the store. It is what the pump has drawn beyond the forecast of its thermostat,
    and is taken to be empty as soon as the thermostat starts the pump by itself. Since that is an
    estimate, no block outlasts `max_block_minutes`, and none follows such a one for as long again.
    """

    series = (HEAT,)

    def __init__(
        self, table: HeatPumpTable, sensors: Sensors, outlet: Outlet, seconds: int, log: Log
    ) -> None:
        pacing = table.controls.setpoint
        if "lag_seconds" not in pacing.model_fields_set:
            pacing = pacing.model_copy(update={"lag_seconds": _USUAL_LAG_SECONDS})
        power = sensors.power(table.power, 10 + 2 * table.max_kw)  # It may have a heating rod.
        self._table = table
        self._clock = sensors.clock
        self._device = Appliance("heat pump", power, outlet, pacing, table.max_kw, log)
        self._hours = seconds / 3600
        self._stored_kwh = 0.0
        self._expected_kw = 0.0
        self._was_steered = False
        self._asked_kw: float | None = None
        self._asked_since = -inf
        self._is_running = False
        self._switched_at = -inf
        self._blocked_since: float | None = None
        self._no_block_until = -inf
        self._most_kw = inf
        self._cut_at_kw = 0.0  # What it drew as the connection had it stopped, while that lasts.

    @property
    def condition(self) -> Condition:
        return self._device.condition

    def asset(self, slot: Slot) -> HeatPump:
        table = self._table
        if not self._device.is_ours:
            self._stored_kwh = 0.0
            return HeatPump(0.0, 0.0)
        now = self._clock.monotonic()

        def steps_until(time: float) -> int:
            return max(ceil(max(time - now, 0.0) / slot.seconds - 0.5), 0)

        is_boosted = bool(self._asked_kw)
        return PacedHeatPump(
            table.max_kw,
            table.store_kwh,
            table.loss_per_hour,
            held_kw=self._asked_kw or 0.0,
            held_steps=steps_until(self._may_change_at(is_boosted, self._asked_since))
            * (self._asked_kw is not None),
            unblocked_steps=steps_until(self._no_block_until),
            most_blocked_steps=int(60 * table.max_block_minutes / slot.seconds),
            blocked_steps=round((now - (self._blocked_since or now)) / slot.seconds),
        )

    def read(self) -> Status:
        return Status(self._stored_kwh, self._device.power.value if self._device.is_ours else 0.0)

    def allow(self, allowance: Allowance) -> None:
        self._most_kw = allowance.most_kw
        drawn_kw = self._device.power.value
        if allowance.is_urgent and drawn_kw > max(allowance.most_kw, self._running_kw):
            self._cut_at_kw = max(self._cut_at_kw, drawn_kw)
        elif allowance.most_kw >= self._cut_at_kw:
            self._cut_at_kw = 0.0

    def command(self, kw: float, until: float, now: Now) -> None:
        self._follow()
        self._expected_kw = now.series[HEAT]
        if self._cut_at_kw:
            self._stop_for_connection()
            return
        wanted_kw = self._wanted(kw, self._expected_kw)
        if wanted_kw and wanted_kw > self._most_kw:
            wanted_kw = None
        if self._blocks(wanted_kw) and not self._may_block():
            wanted_kw = None
        if _way(wanted_kw) == _way(self._asked_kw):
            self._asked_kw = wanted_kw
        elif self._may_change_to(wanted_kw):
            self._asked_kw = wanted_kw
            self._asked_since = self._clock.monotonic()
        if not self._blocks(self._asked_kw):
            self._blocked_since = None
        elif self._blocked_since is None:
            self._blocked_since = self._clock.monotonic()
        if self._asked_kw is None:
            self._device.release()
            return
        is_boosted = self._table.sg_ready and self._asked_kw
        self._device.hold(self._asked_kw, most_kw=inf if is_boosted else None)
        self._was_steered |= self._device.held_kw is not None

    def release(self) -> None:
        self._follow()
        if self._cut_at_kw:
            self._stop_for_connection()
            return
        self._asked_kw = self._blocked_since = None
        self._device.release()

    def end_step(self, ends: float, began: Status) -> StepEnd:
        mean_kw, trouble = self._device.end_step(ends)
        drawn_kw = max(mean_kw or 0.0, 0.0)
        kept_kw = (1 - self._table.loss_per_hour) ** self._hours * self._stored_kwh / self._hours
        if mean_kw is None or (not self._was_steered and drawn_kw > self._running_kw):
            kept_kw = 0.0
            thermostat_kw = drawn_kw
        elif self._was_steered:
            thermostat_kw = min(self._expected_kw, drawn_kw + kept_kw)
        else:
            thermostat_kw = max(min(self._expected_kw, kept_kw), drawn_kw)
        stored_kwh = self._hours * (kept_kw + drawn_kw - thermostat_kw)
        self._stored_kwh = min(max(stored_kwh, 0.0), self._table.store_kwh)
        self._was_steered = False
        return StepEnd(HeatRecord(drawn_kw, self._stored_kwh), trouble, {HEAT: thermostat_kw})

    @property
    def _running_kw(self) -> float:
        return _RUNNING_PART * self._table.max_kw

    def _stop_for_connection(self) -> None:
        """Stops the pump whatever its least times, since a blown fuse would stop it too."""
        if self._asked_kw != 0:
            self._asked_kw = 0.0
            self._asked_since = self._clock.monotonic()
        self._device.hold(0.0, is_urgent=True)
        self._was_steered |= self._device.held_kw is not None

    def _blocks(self, kw: float | None) -> bool:
        """Whether a setpoint holds the pump behind its thermostat."""
        return kw is not None and kw < max(self._expected_kw, self._running_kw)

    def _may_block(self) -> bool:
        now = self._clock.monotonic()
        seconds = 60 * self._table.max_block_minutes
        if self._blocked_since is not None and now >= self._blocked_since + seconds:
            self._no_block_until = now + seconds
            self._blocked_since = None
            self._stored_kwh = 0.0  # It may never have been there.
        return bool(seconds) and now >= self._no_block_until

    def _may_change_at(self, is_running: bool, since: float) -> float:
        minutes = self._table.min_run_minutes if is_running else self._table.min_rest_minutes
        return since + 60 * minutes

    def _wanted(self, kw: float, thermostat_kw: float) -> float | None:
        """Returns the setpoint that comes nearest to a plan, or None for the thermostat."""
        table = self._table
        if abs(kw - thermostat_kw) < self._running_kw:
            return None
        if kw < (thermostat_kw / 2 if table.sg_ready else self._running_kw):
            rest_hours = 0.0 if self._asked_kw == 0 else table.min_rest_minutes / 60
            lasts = self._stored_kwh >= 0.99 * thermostat_kw * max(self._hours, rest_hours)
            return 0.0 if lasts and self._stored_kwh else None
        if table.sg_ready:
            return table.max_kw if kw > (thermostat_kw + table.max_kw) / 2 else None
        return kw

    def _may_change_to(self, wanted_kw: float | None) -> bool:
        """Whether the least times allow it. A warm house comes first, so an empty store does."""
        asked_kw = self._asked_kw
        if self._blocks(asked_kw) and not self._stored_kwh and wanted_kw is None:
            return True
        now = self._clock.monotonic()
        if asked_kw is not None and now < self._may_change_at(asked_kw > 0, self._asked_since):
            return False
        would_switch = wanted_kw is not None and (wanted_kw > 0) != self._is_running
        return not would_switch or now >= self._may_change_at(self._is_running, self._switched_at)

    def _follow(self) -> None:
        is_running = self._device.power.value > self._running_kw
        if is_running != self._is_running:
            self._is_running = is_running
            self._switched_at = self._clock.monotonic()


def _way(kw: float | None) -> bool | None:
    """Returns whether a setpoint has the pump run, or None where that is left to the thermostat."""
    return None if kw is None else kw > 0
