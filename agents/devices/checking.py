"""Says what a device file reads, so that a wrong sign or unit is seen before anything moves."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime

from agents.clock import Clock
from agents.devices.connecting import LARGEST_HOME_KW, Devices
from agents.devices.feeds.feed import Feed
from agents.devices.feeds.prices import PriceFeed
from agents.devices.file.device_file import DeviceFile
from agents.devices.file.places import Modes, PowerReading
from agents.devices.gauges.gauge import Gauge
from agents.devices.hubs.interface import DeviceHub
from node_io.log import Log
from user_input.errors import InputError, RunError

_CONNECTING_SECONDS = 15.0
_FEEDS_SECONDS = 3.0
_LABELS = {
    "car.power": "Car",
    "car 2.power": "Car 2",
    "heat_pump.power": "Heat",
    "solar.power": "Solar",
}


@contextmanager
def _reading(devices: Devices, log: Log) -> Iterator[dict[str, Gauge]]:
    """Yields a gauge for each reading, once all have a value."""
    file = devices.file
    sensors = devices.sensors
    gauges = {
        name: sensors.power(each, 1e9) if isinstance(each, PowerReading) else sensors.gauge(each)
        for name, each in file.readings.items()
    }
    sensors.start()
    with closing(devices):
        longest = max(map(file.stale_seconds_of, file.readings.values())) + 1
        sensors.wait(min(max(longest, 3), _CONNECTING_SECONDS))
        if sensors.problems and not sensors.hub.problem and longest > _CONNECTING_SECONDS:
            log.warning("still waiting", cause=sensors.problems[0], at_most_seconds=longest)
            sensors.wait(longest - _CONNECTING_SECONDS)
        if problems := sensors.problems or _faulty_entities(file, sensors.hub):
            raise RunError(f"The device cannot be read: {'; '.join(problems)}.")
        yield gauges


def _faulty_entities(file: DeviceFile, hub: DeviceHub) -> list[str]:
    if file.kind == "mqtt":
        return []
    from agents.devices.hubs.home_assistant.hub import NO_ADMIN, HomeAssistant
    from agents.devices.hubs.home_assistant.outlet import EntityOutlet

    assert isinstance(hub, HomeAssistant)
    if not hub.is_admins:
        return [NO_ADMIN]
    outlets = [EntityOutlet(hub, controls) for controls in file.controls.values()]
    return list(filter(None, (outlet.problem or outlet.flaw for outlet in outlets)))


def watchdog_of(devices: Devices, log: Log) -> str:
    if devices.file.kind == "mqtt":
        raise InputError("--watchdog is for Home Assistant. Over MQTT a last will does its job.")
    from agents.devices.hubs.home_assistant.hub import HomeAssistant
    from agents.devices.hubs.home_assistant.watchdog import watchdog

    hub = devices.sensors.hub
    assert isinstance(hub, HomeAssistant)
    with _reading(devices, log):
        return watchdog(devices.file, hub.states)


def what_it_reads(devices: Devices, prices: Sequence[PriceFeed], log: Log) -> list[str]:
    file = devices.file
    feeds: list[Feed] = [*prices, *filter(None, [devices.sun_feed(None)])]
    with _reading(devices, log) as gauges:
        _wait_for(feeds, devices.clock)
        states = getattr(devices.sensors.hub, "states", {})
        units = {entity: state.unit for entity, state in states.items()}
    lines = [*_on_readings(gauges), *_on_controls(file, units)]
    if file.controls and not getattr(devices.sensors.hub, "has_watchdog", True):
        lines.append("Watchdog: none is on, so devices are only watched. --watchdog prints one.")
    for car in (car for car in file.car if car.kind):
        url = f"{'wss' if car.cert_file else 'ws'}://{car.listen}/{car.id}"
        lines.append(f"Charger:  it is to dial {url}. Not tried here.")
    return [*lines, *map(_on_feed, feeds)]


def _wait_for(feeds: Sequence[Feed], clock: Clock) -> None:
    """Waits a moment for what comes through an action."""
    until = clock.monotonic() + _FEEDS_SECONDS
    while clock.monotonic() < until and not all(feed.periods.last for feed in feeds):
        clock.sleep(0.2)
        for feed in feeds:
            feed.refresh()
    if feeds:  # Tomorrow's may follow today's.
        clock.sleep(0.5)
    for feed in feeds:
        feed.refresh()


def _on_feed(feed: Feed) -> str:
    if last := feed.periods.last:
        ends = f"up to {datetime.fromtimestamp(last.ends).astimezone():%Y-%m-%d %H:%M}"
        if isinstance(feed, PriceFeed):
            return f"Prices:   {ends}, the last {last.value:.4g} a kWh"
        return f"Sun:      forecast {ends}"
    if isinstance(feed, PriceFeed) and feed.last:
        return (
            f"Warning: {feed.source} has only the price now, {feed.last.value:.4g} a kWh. Later "
            "prices are guessed from yesterday's. Name an entity that lists them, if there is one."
        )
    return (
        f"Warning: {feed.what} from {feed.source} cannot be read: {feed.complaint or 'none came'}."
    )


def _on_readings(gauges: dict[str, Gauge]) -> Iterator[str]:
    grid = gauges["grid_power"].value
    power = gauges["battery_power"].value if "charge" in gauges else 0.0
    yield f"Grid:     {grid:+.3f} kW ({'exporting' if grid < 0 else 'importing'})"
    if charge := gauges.get("charge"):
        doing = "charging" if power > 0 else "discharging" if power < 0 else "idle"
        yield f"Battery:  {power:+.3f} kW ({doing})"
        yield f"Home:     {grid - power:+.3f} kW (load less generation)"
        yield f"Charge:   {charge.value:g} {charge.unit}"
        if charge.value < 0 or (charge.unit == "%" and charge.value > 105):
            yield "Warning: no battery has that charge. Check its unit and sign."
    for name, label in _LABELS.items():
        if name in gauges:
            yield f"{label + ':':<10}{gauges[name].value:+.3f} kW"
            if gauges[name].value < -0.1:
                yield f"Warning: [{name}] must be positive. Turn its sign round."
    for name, gauge in gauges.items():
        if re.fullmatch(r"car( \d)?\.plugged", name):
            yield f"Plug:     {'a car is there' if gauge.value else 'no car'}"
        elif re.fullmatch(r"car( \d)?\.charge", name):
            yield f"Car:      charged to {gauge.value:g} {gauge.unit}"
    if max(abs(grid), abs(power)) > LARGEST_HOME_KW or 0 < abs(grid) + abs(power) < 0.01:
        yield "Warning: that power is implausible for a home. Check the units."


def _on_controls(file: DeviceFile, units: dict[str, str | None]) -> Iterator[str]:
    for name, controls in file.controls.items():
        unit = units.get(controls.setpoint.address)
        kw = max(controls.idle_kw, 1.0)
        aim = "to charge at 1 kW" if name == "battery" else f"for {kw:.3g} kW of the {name}"
        aim = "to boost the heat pump" if isinstance(controls.setpoint, Modes) else aim
        command = controls.command(kw, unit)
        back = controls.hand_back(unit)
        yield (
            f"Setpoint: {aim}, it would send {command.payload} to {command.address}. "
            "Nothing was sent."
        )
        yield (
            f"Release:  to let go, it would send {back.payload or 'an empty message'} to "
            f"{back.address}."
        )
    if any(not car.release and "offline_amps" not in car.model_fields_set for car in file.car):
        yield "Charger:  a home alone hands it back at all that its connection allows, not at 6 A."
