"""Deals cars, heat pumps, panels or batteries to so many of a scenario's homes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car, Visit
from gridmodel.assets.heat_pump import HEAT, HeatPump
from gridmodel.assets.interface import Asset
from gridmodel.assets.solar import SUN, Solar
from gridmodel.forecast.day import DAY
from gridmodel.home import LOAD, Home
from gridmodel.trace import Trace
from tieline.inputs.scenario import Scenario
from tieline.inputs.synthetic import synthetic_sun_kw
from tieline.inputs.synthetic_street import synthetic_heat_kw, synthetic_stays
from tieline.inputs.tables.clock import LocalClock

_SYNTHETIC_DEVICES = 24
_SYNTHETIC_PUMP = HeatPump(max_kw=3.0, store_kwh=4.0, loss_per_hour=0.02)


class Kind(NamedTuple):
    """A kind of device. `of` returns a home's if it has one, and `fitted` changes that."""

    plural: str
    of: Callable[[Home], Any]
    fitted: Callable[[Home, Any], Home]
    made_up: Callable[[Scenario, np.random.Generator], Any]


def _with_car(home: Home, car: Car | None) -> Home:
    return home.with_assets(car) if car else home.without(Car.name)


def _heating_of(home: Home) -> tuple[Asset, Trace] | None:
    return (home.assets[HeatPump.name], home.series[HEAT]) if HEAT in home.series else None


def _with_heating(home: Home, heating: tuple[HeatPump, Trace] | None) -> Home:
    if not heating:
        return home.without(HeatPump.name, HEAT)
    pump, heat = heating
    return replace(home.with_assets(pump), series={**home.series, HEAT: heat})


def _with_sun(home: Home, sun: Trace | None) -> Home:
    """Changes a home's panels, and with them its net consumption."""
    home = replace(home.without(Solar.name, SUN), net=home.trace(LOAD))
    if not sun:
        return home
    net = home.net + Trace(-sun.kw, sun.lag, -sun.history_kw)
    return replace(home.with_assets(Solar()), net=net, series={**home.series, SUN: sun})


def _with_battery(home: Home, battery: Battery | None) -> Home:
    """Changes a home's battery. The limits of its connection stay."""
    battery = replace(
        battery or Battery(0.0, 0.0, 0.0),
        max_import_kw=home.battery.max_import_kw,
        max_export_kw=home.battery.max_export_kw,
    )
    return home.with_assets(battery)


def _start_on_the_clock(scenario: Scenario) -> int:
    return LocalClock().instant(scenario.time_of(0).replace(tzinfo=None))


def _trace(scenario: Scenario, series: Callable[[int, int, int], Floats]) -> Trace:
    """Makes a trace like the homes', from a function of the start, the step and the count."""
    net = scenario.homes[0].net
    seconds = scenario.time.seconds
    before = max(net.lag, len(net.history_kw))
    first = _start_on_the_clock(scenario) - before * seconds
    kw = series(first, seconds, before + net.steps)
    return Trace(kw[before - net.lag :], net.lag, kw[before - len(net.history_kw) : before])


def _made_up_car(scenario: Scenario, random: np.random.Generator) -> Car:
    time = scenario.time
    since_hours = 24 + _start_on_the_clock(scenario) % DAY / 3600
    days = 2 + (time.end + time.horizon) * time.seconds // DAY
    max_kw, stays = synthetic_stays(random, days + 1)
    visits = (
        Visit(
            begins=(24 * stay.day + stay.comes - since_hours) / time.hours,
            ends=(24 * stay.day + stay.leaves - since_hours) / time.hours,
            energy_kwh=stay.energy_kwh,
            max_kw=max_kw,
        )
        for stay in stays
    )
    return Car(tuple(visits), time.hours)


def _made_up_heating(scenario: Scenario, random: np.random.Generator) -> tuple[HeatPump, Trace]:
    size = random.uniform(0.4, 0.9)
    return _SYNTHETIC_PUMP, _trace(scenario, lambda *span: size * synthetic_heat_kw(*span))


def _made_up_sun(scenario: Scenario, random: np.random.Generator) -> Trace:
    peak_kw = random.uniform(4, 10)
    seed = scenario.file.data.seed
    return _trace(scenario, lambda *span: peak_kw * synthetic_sun_kw(seed, *span))


def _made_up_battery(scenario: Scenario, random: np.random.Generator) -> Battery:
    return Battery(10.0, 5.0, 5.0, 1.0, 0.95, 0.95, 2.5, one_way=True, wear_per_kwh=0.02)


KINDS = {
    "cars": Kind("cars", lambda h: h.assets.get(Car.name), _with_car, _made_up_car),
    "heat-pumps": Kind("heat pumps", _heating_of, _with_heating, _made_up_heating),
    "solar": Kind("solar panels", lambda h: h.series.get(SUN), _with_sun, _made_up_sun),
    "batteries": Kind(
        "batteries",
        lambda h: h.battery if h.battery.usable else None,
        _with_battery,
        _made_up_battery,
    ),
}


def own_devices(scenario: Scenario, kind: Kind) -> list[Any]:
    return [device for device in map(kind.of, scenario.homes) if device]


def dealt(scenario: Scenario, kind: Kind, seed: int, count: int) -> Scenario:
    """Returns the scenario with such devices in so many homes, and in no others.

    A seed draws the order of the homes and of the devices, so one more only adds a device.
    """
    random = np.random.default_rng([seed, 5])
    homes = scenario.homes
    order = random.permutation(len(homes))
    devices = own_devices(scenario, kind) or [
        kind.made_up(scenario, random) for _ in range(min(len(homes), _SYNTHETIC_DEVICES))
    ]
    turns = np.resize(random.permutation(len(devices)), count)
    given = {homes[place].name: devices[turn] for place, turn in zip(order, turns, strict=False)}
    microgrids = {
        name: [kind.fitted(home, given.get(home.name)) for home in own]
        for name, own in scenario.microgrids.items()
    }
    return replace(scenario, microgrids=microgrids)
