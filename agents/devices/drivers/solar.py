"""The driver of solar panels, whose inverter may take a limit on its output."""

from statistics import fmean

from agents.devices.drivers.appliance import Appliance
from agents.devices.drivers.interface import Allowance, Condition, Slot, Status, StepEnd
from agents.devices.file.appliance_tables import SolarTable
from agents.devices.file.places import Pacing
from agents.devices.gauges.sensors import Sensors
from agents.devices.hubs.interface import Outlet
from gridmodel.assets.interface import Now
from gridmodel.assets.solar import SUN, Solar
from node_io.log import Log

_NEGLIGIBLE_KW = 0.05
_AT_THE_LIMIT = 0.9


class SolarDriver:
    """Limits the output where the plan curtails it, or the home's connection needs that.

    At its limit an inverter hides what the sun offers. That is then taken to be the last free
    output, moved as the forecast has moved since.
    """

    series = (SUN,)

    def __init__(self, table: SolarTable, sensors: Sensors, outlet: Outlet, log: Log) -> None:
        power = sensors.power(table.power, 1 + 2 * table.max_kw)
        pacing = table.setpoint or Pacing()
        self._device = Appliance("solar inverter", power, outlet, pacing, table.max_kw, log)
        self._can_curtail = bool(table.setpoint)
        self._beyond_forecast_kw = 0.0
        self._expected_kw = 0.0
        self._allowance = Allowance()
        self._turns: list[Status] = []  # One for each turn of the loop in this step.

    @property
    def condition(self) -> Condition:
        return self._device.condition

    def asset(self, slot: Slot) -> Solar:
        return Solar(is_fixed=not (self._can_curtail and self._device.is_ours))

    def read(self) -> Status:
        device = self._device
        if device.power.problem:
            return Status(0.0, 0.0, series={SUN: 0.0})
        output_kw = max(device.power.value, 0.0)
        sun_kw = output_kw
        if self._is_limited:
            sun_kw = max(output_kw, self._expected_kw + self._beyond_forecast_kw)
        return Status(0.0, sun_kw - output_kw, series={SUN: sun_kw})

    def allow(self, allowance: Allowance) -> None:
        self._allowance = allowance

    def command(self, kw: float, until: float, now: Now) -> None:
        self._expected_kw = now.series[SUN]
        self._curtail(kw)

    def release(self) -> None:
        self._curtail(0.0)

    def end_step(self, ends: float, began: Status) -> StepEnd:
        _, trouble = self._device.end_step(ends)
        turns = self._turns
        self._turns = []
        if (output_kw := self._device.power.mean(ends)) is None:
            return StepEnd((0.0,), trouble)
        output_kw = max(output_kw, 0.0)
        sun_kw = output_kw
        if any(turn.power_kw for turn in turns):
            # The turns are unevenly spaced, so their mean is sound only for a steady figure. The
            # sun is steady, whereas the curtailed power jumps when a limit is set.
            sun_kw = max(output_kw, fmean(turn.series[SUN] for turn in turns))
        return StepEnd((sun_kw - output_kw,), trouble, {SUN: sun_kw})

    @property
    def _is_limited(self) -> bool:
        limit_kw = self._device.held_kw
        output_kw = self._device.power.value + _NEGLIGIBLE_KW
        return limit_kw is not None and output_kw >= _AT_THE_LIMIT * limit_kw

    def _curtail(self, planned_kw: float) -> None:
        """Limits the output by what the plan or the connection asks, or else lets go of it."""
        status = self._follow()
        kw = max(planned_kw, self._allowance.least_kw)
        if kw < _NEGLIGIBLE_KW or not self._can_curtail:
            self._device.release()
        else:
            self._device.hold(max(status.series[SUN] - kw, 0.0), self._allowance.is_urgent)

    def _follow(self) -> Status:
        status = self.read()
        if not self._is_limited:
            self._beyond_forecast_kw = status.series[SUN] - self._expected_kw
        self._turns.append(status)
        return status
