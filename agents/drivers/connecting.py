"""Makes a real home's site from its device file."""

from agents.drivers.device_file import DeviceFile
from agents.drivers.mqtt.battery import MqttBattery
from agents.drivers.mqtt.meter import MqttMeter
from agents.drivers.mqtt.sensors import Sensors
from agents.sites.live import LiveSite
from gridmodel.assets.battery import Battery
from node_io.log import Log

_FIRST_READINGS_SECONDS = 3.0


def connected_site(
    file: DeviceFile, battery: Battery, seconds: int, watch_only: bool, log: Log
) -> LiveSite:
    sensors = Sensors(file, battery, seconds, commands=battery.usable and not watch_only, log=log)
    sensors.wait(_FIRST_READINGS_SECONDS)
    driver = MqttBattery(sensors, file.setpoint, battery, watch_only, log)
    return LiveSite(MqttMeter(sensors, file), [driver], seconds, log)
