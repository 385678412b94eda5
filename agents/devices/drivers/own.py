"""The driver of a user's own asset, which takes a power as its setpoint."""

from agents.devices.drivers.appliance import Appliance
from agents.devices.drivers.interface import Allowance, Condition, Slot, Status, StepEnd
from agents.devices.file.appliance_tables import OwnTable
from agents.devices.gauges.sensors import Sensors
from agents.devices.hubs.interface import Outlet
from gridmodel.assets.interface import Asset, Now
from node_io.log import Log


class OwnDriver:
    """Holds a device to its asset's plan. The asset's own `step` writes what it did."""

    def __init__(
        self, asset: Asset, table: OwnTable, sensors: Sensors, outlet: Outlet, log: Log
    ) -> None:
        largest_kw = 10 + 2 * asset.rates.swing_kw
        self._asset = asset
        self._state = sensors.gauge(table.state)
        self.series = {name: sensors.power(each, 1e3) for name, each in table.series.items()}
        power = sensors.power(table.power, largest_kw)
        self._device = Appliance(
            asset.name, power, outlet, table.setpoint, asset.rates.swing_kw, log, self._problem
        )
        self._slot = Slot(0, 0.0, 1)
        self._allowance = Allowance()

    @property
    def condition(self) -> Condition:
        return self._device.condition

    def asset(self, slot: Slot) -> Asset:
        self._slot = slot
        return self._asset

    def read(self) -> Status:
        """Returns its state. While that or its power is lost, the home's load is not known."""
        power = self._device.power
        return Status(self._state.value, power.value, power.problem or self._problem())

    def allow(self, allowance: Allowance) -> None:
        self._allowance = allowance

    def command(self, kw: float, until: float, now: Now) -> None:
        self._device.hold(min(kw, max(self._allowance.most_kw, 0.0)), self._allowance.is_urgent)

    def release(self) -> None:
        """Hands the device back, unless the connection could not carry what it may then take."""
        if self._allowance.most_kw < self._asset.rates.up_kw:
            self._device.stop()
        else:
            self._device.release()

    def end_step(self, ends: float, began: Status) -> StepEnd:
        _, trouble = self._device.end_step(ends)
        mean_kw = self._device.power.mean(ends)
        if mean_kw is None or began.problem:
            return StepEnd(None, trouble)
        series = {name: gauge.mean(ends) or 0.0 for name, gauge in self.series.items()}
        now = Now(self._slot.step, self._slot.seconds / 3600, 0.0, series)
        return StepEnd(self._asset.step(began.state, [mean_kw], now), trouble, series)

    def _problem(self) -> str | None:
        return self._state.problem
