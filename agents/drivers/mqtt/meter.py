"""The meter of a home whose readings come over MQTT."""

from time import monotonic

from agents.drivers.device_file import DeviceFile
from agents.drivers.mqtt.sensors import Sensors

_LONGEST_KEEP_ALIVE_SECONDS = 20.0


class MqttMeter:
    """Reads the grid's power, and asks for more readings where the device needs that."""

    def __init__(self, sensors: Sensors, file: DeviceFile) -> None:
        self._sensors = sensors
        self._asking_seconds = min(file.shortest_stale_seconds / 3, _LONGEST_KEEP_ALIVE_SECONDS)
        self._asked_at = monotonic()

    @property
    def power_kw(self) -> float:
        return self._sensors.grid.value

    @property
    def problem(self) -> str | None:
        return self._sensors.broker.problem or self._sensors.grid.problem

    def mean_kw(self, ends: float) -> float | None:
        return self._sensors.mean(self._sensors.grid, ends)

    def keep_alive(self) -> None:
        if monotonic() > self._asked_at + self._asking_seconds:
            self._asked_at = monotonic()
            self._sensors.broker.ask_for_readings()
