"""What a home's device reports over MQTT, in kW and kWh."""

from threading import Lock
from time import monotonic, sleep

from agents.drivers.device_file import DeviceFile
from agents.drivers.mqtt.broker import Broker
from agents.drivers.mqtt.gauge import Gauge
from gridmodel.assets.battery import Battery
from gridmodel.errors import RunError
from node_io.log import Log

_LARGEST_HOME_KW = 50.0
_CONNECTING_SECONDS = 15.0


class Sensors:
    """The readings of a device file, over one connection to its broker.

    With no `battery` to judge by, no power is absurd, and the charge keeps its unit.
    """

    def __init__(
        self, file: DeviceFile, battery: Battery | None, seconds: int, commands: bool, log: Log
    ) -> None:
        self._file = file
        self._battery = battery
        self._lock = Lock()
        converters = self._grid_kw, self._battery_kw, self._charge_kwh
        self.grid, self.power, self.charge = self._gauges = [
            Gauge(quantity, convert, file.stale_seconds_of(quantity), seconds)
            for quantity, convert in zip(file.readings.values(), converters, strict=True)
        ]
        self._connections = 0
        self.broker = Broker(file, commands, self._hear, log)
        self.broker.start()

    @property
    def problem(self) -> str | None:
        """Why the readings cannot be relied on now."""
        return self.broker.problem or next(filter(None, (g.problem for g in self._gauges)), None)

    def wait(self, seconds: float) -> None:
        """Waits until all readings are there, or for so long."""
        limit = monotonic() + seconds
        while self.problem and monotonic() < limit:
            sleep(0.05)

    def mean(self, gauge: Gauge, ends: float) -> float | None:
        """Returns a gauge's mean over the step that ends at this Unix time."""
        with self._lock:
            return gauge.mean(ends)

    def _hear(self, topic: str, payload: bytes, retained: bool) -> None:
        with self._lock:
            if self._connections != self.broker.connections:
                self._connections = self.broker.connections
                for gauge in self._gauges:
                    gauge.forget()
            own = [gauge for gauge in self._gauges if gauge.quantity.topic == topic]
            are_sound = [gauge.hear(payload, retained) for gauge in own]
            for gauge in self._gauges if any(are_sound) else ():
                gauge.confirm()

    def _grid_kw(self, number: float) -> float | None:
        kw = self._file.grid_power.to_kw(number)
        battery = self._battery
        return None if battery and abs(kw) > _LARGEST_HOME_KW + 2 * battery.swing_kw else kw

    def _battery_kw(self, number: float) -> float | None:
        kw = self._file.battery_power.to_kw(number)
        battery = self._battery
        return None if battery and abs(kw) > 1 + 2 * battery.swing_kw else kw

    def _charge_kwh(self, number: float) -> float | None:
        if not self._battery:
            return number
        capacity = self._battery.capacity_kwh
        kwh = number * capacity / 100 if self._file.charge.unit == "%" else number
        return min(kwh, capacity) if 0 <= kwh <= 1.05 * capacity else None


def what_it_reads(file: DeviceFile, log: Log) -> list[str]:
    """Describes a device's readings, so that a wrong sign or unit is seen before anything moves."""
    sensors = Sensors(file, None, 1, commands=False, log=log)
    try:
        longest = max(map(file.stale_seconds_of, file.readings.values())) + 1
        sensors.wait(min(longest, _CONNECTING_SECONDS))
        if sensors.problem and not sensors.broker.problem and longest > _CONNECTING_SECONDS:
            log.warning("still waiting", cause=sensors.problem, at_most_seconds=longest)
            sensors.wait(longest - _CONNECTING_SECONDS)
        gauges = sensors.grid, sensors.power, sensors.charge
        problems = (
            [sensors.broker.problem] if sensors.broker.problem else [g.problem for g in gauges]
        )
    finally:
        sensors.broker.close()
    if any(problems):
        raise RunError(f"The device cannot be read: {'; '.join(filter(None, problems))}.")
    grid, power, charge = (gauge.value for gauge in gauges)
    doing = "charging" if power > 0 else "discharging" if power < 0 else "idle"
    lines = [
        f"Grid:     {grid:+.3f} kW ({'exporting' if grid < 0 else 'importing'})",
        f"Battery:  {power:+.3f} kW ({doing})",
        f"Home:     {grid - power:+.3f} kW (load less generation)",
        f"Charge:   {charge:g} {file.charge.unit}",
        f"Setpoint: to charge at 1 kW, it would send {file.setpoint.payload(1.0)} to "
        f"{file.setpoint.topic}. Nothing was sent.",
        f"Release:  to let go, it would send {file.hand_back.payload or 'an empty message'} to "
        f"{file.hand_back.topic}.",
    ]
    if max(abs(grid), abs(power)) > _LARGEST_HOME_KW or 0 < abs(grid) + abs(power) < 0.01:
        lines.append("Warning: that power is implausible for a home. Check the units.")
    if charge < 0 or (file.charge.unit == "%" and charge > 105):
        lines.append("Warning: no battery has that charge. Check its unit and sign.")
    return lines
