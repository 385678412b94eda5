"""Makes a real home's meter and drivers from its device file."""

from collections.abc import Callable
from datetime import tzinfo
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from agents.clock import Clock, Loop
from agents.devices.drivers.battery.driver import BatteryDriver, without_rates
from agents.devices.drivers.car.chargers import Chargers
from agents.devices.drivers.car.driver import CarDriver, Charger
from agents.devices.drivers.car.stay import CarGauges
from agents.devices.drivers.heat_pump import HeatPumpDriver
from agents.devices.drivers.interface import Absent, Driver
from agents.devices.drivers.own import OwnDriver
from agents.devices.drivers.solar import SolarDriver
from agents.devices.feeds import open_meteo
from agents.devices.feeds.prices import FileFeed, PriceFeed, PriceReader
from agents.devices.feeds.sun import SunFeed
from agents.devices.file.appliance_tables import CarTable, PriceSource
from agents.devices.file.device_file import DeviceFile
from agents.devices.gauges.gauge import Gauge
from agents.devices.gauges.sensors import Sensors
from agents.devices.hubs.interface import DeviceHub, NoOutlet, Outlet
from agents.devices.hubs.mqtt import Broker
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.solar import Solar
from gridmodel.home import Home
from node_io.log import Log
from user_input.errors import InputError

LARGEST_HOME_KW = 50.0
_FIRST_READINGS_SECONDS = 3.0


def _hub(file: DeviceFile, seconds: int, log: Log) -> DeviceHub:
    if file.kind == "mqtt":
        return Broker(file, log)
    _require("home-assistant", "websockets")
    from agents.devices.hubs.home_assistant.hub import HomeAssistant

    return HomeAssistant(file, seconds, log)


def _require(extra: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise InputError(f"This device file needs an extra: pip install 'tieline[{extra}]'")


class World(NamedTuple):
    """The clock and the hub that a real home uses, which a test replaces by its own.

    `hub` makes one from the device file, the seconds of a step, and a log.
    """

    clock: Clock
    hub: Callable[[DeviceFile, int, Log], DeviceHub]


REAL_WORLD = World(Clock(), _hub)


class Devices:
    """The hubs of a device file, and what is built on them. With `watch_only` nothing is sent."""

    def __init__(
        self, file: DeviceFile, seconds: int, watch_only: bool, log: Log, world: World = REAL_WORLD
    ) -> None:
        file.require_privacy()
        self.file = file
        self.clock = world.clock
        hub = world.hub(file, seconds, log)
        self.sensors = Sensors(hub, file.stale_seconds_of, seconds, self.clock)
        self.all_sensors = [self.sensors]
        self._seconds = seconds
        self._watch_only = watch_only
        self._log = log
        self._fetching: Loop | None = None

    def meter(self, largest_kw: float) -> Gauge:
        gauge = self.sensors.power(self.file.grid_power, largest_kw)
        gauge.may_rest = False  # A frozen meter would hide a load from the fuse.
        return gauge

    def price_feed(self, source: PriceSource, read: PriceReader) -> PriceFeed:
        if source.path:
            return FileFeed(Path(source.path), source.unit, read, self.clock, self._log)
        feed = PriceFeed(source.address, source.unit, read, self.clock, self._log)
        self.sensors.listeners.append(feed.hear)
        return feed

    def sun_feed(self, zone: tzinfo | None) -> SunFeed | None:
        if not (self.file.solar and (source := self.file.solar.forecast)):
            return None
        name = source.address or "Open-Meteo"
        feed = SunFeed(name, self.file.solar.max_kw, self._seconds, zone, self.clock, self._log)
        self.sensors.listeners.append(feed.hear)
        if not source.address:
            service = open_meteo.OpenMeteo(source, feed, self.clock)
            service.turn()  # In time for the first plan.
            self._fetching = self.clock.repeat(service.turn, open_meteo.TURN_SECONDS)
        return feed

    def drivers(self, home: Home, stay_path: Path, zone: tzinfo | None) -> dict[str, Driver]:
        """Returns the driver of each of a real home's assets."""
        file = self.file
        log = self._log
        drivers = {Battery.name: self._battery(home.battery)}
        for asset in home.own_assets:
            table = file.assets[asset.name]
            drivers[asset.name] = OwnDriver(
                asset, table, self.sensors, self._outlet(asset.name), log
            )
        if file.car:
            drivers[Car.name] = self._chargers(stay_path, zone)
        if pump := file.heat_pump:
            outlet = self._outlet("heat pump")
            drivers[HeatPump.name] = HeatPumpDriver(pump, self.sensors, outlet, self._seconds, log)
        if file.solar:
            drivers[Solar.name] = SolarDriver(file.solar, self.sensors, self._outlet("solar"), log)
        return drivers

    def _battery(self, battery: Battery) -> Driver:
        if not (self.file.setpoint and battery.capacity_kwh):
            return Absent(without_rates(battery))
        outlet = self._outlet("battery") if battery.usable else NoOutlet()
        return BatteryDriver(self.file, self.sensors, outlet, battery, self._log)

    def _chargers(self, stay_path: Path, zone: tzinfo | None) -> Chargers:
        drivers = []
        for name, table in self.file.cars.items():
            path = stay_path.with_suffix(f"{name.removeprefix('car').replace(' ', '.')}.stay")
            drivers.append(CarDriver(table, self._charger(name, table), path, zone, self._log))
        return Chargers(drivers)

    def _charger(self, name: str, table: CarTable) -> Charger:
        largest_kw = 10 + 2 * table.max_kw
        charge = self.sensors.gauge(table.charge, table.percent_of) if table.charge else None
        if table.power and table.plugged and table.setpoint:
            power = self.sensors.power(table.power, largest_kw)
            plugged = self.sensors.gauge(table.plugged)
            return Charger(CarGauges(power, plugged, charge), self._outlet(name), table.setpoint)
        _require("ocpp", "ocpp", "websockets")
        from agents.devices.hubs.ocpp import server

        hub = server.OcppServer(table, self._seconds, self._log)
        sensors = Sensors(hub, lambda _: server.STALE_SECONDS, self._seconds, self.clock)
        self.all_sensors.append(sensors)
        power = sensors.power(server.POWER_READING, largest_kw)
        outlet = NoOutlet() if self._watch_only else hub.outlet()
        gauges = CarGauges(power, sensors.gauge(server.PLUGGED_READING), charge)
        return Charger(gauges, outlet, hub.pacing)

    def start(self) -> None:
        for sensors in self.all_sensors:
            sensors.start()
        self.sensors.wait(_FIRST_READINGS_SECONDS)

    def keep_alive(self) -> None:
        self.sensors.hub.keep_alive()

    def close(self) -> list[str]:
        """Hands all devices back, and returns why any may not have been."""
        causes = [cause for sensors in self.all_sensors for cause in sensors.hub.close()]
        for cause in causes:
            self._log.warning("a device may still have its last setpoint", cause=cause)
        if self._fetching:
            self._fetching.close()
        return causes

    def _outlet(self, name: str) -> Outlet:
        controls = self.file.controls.get(name)
        return (
            self.sensors.hub.outlet(controls) if controls and not self._watch_only else NoOutlet()
        )
