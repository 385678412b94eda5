"""The `[made_up]` table: cars, heat pumps, panels and batteries for homes that have none.

Each device is the same in every run of its seed, whatever the run's length or its forecast.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car, Visit
from gridmodel.assets.heat_pump import HEAT, HeatPump
from gridmodel.assets.interface import Asset
from gridmodel.assets.solar import SUN, Solar
from gridmodel.forecast.day import DAY
from gridmodel.home import LOAD, Home
from gridmodel.trace import Trace
from tieline.inputs.synthetic import synthetic_heating, synthetic_stays, synthetic_sun_kw
from tieline.inputs.timeline import Timeline
from user_input.schema import Table

_Share = Annotated[float, Field(ge=0, le=1)]
_Size = Annotated[float, Field(gt=0, le=1000)]
_LOSS_PER_HOUR = 0.02
_EFFICIENCY = 0.95
_WEAR_PER_KWH = 0.02
_MOST_OF_A_STAY = 0.8  # That a car needs, so that a slow charger leaves none short by itself.
_WEEK = 7


class MadeUp(Table):
    seed: int = Field(default=0, ge=0)
    cars: _Share = 0.0
    heat_pumps: _Share = 0.0
    solar: _Share = 0.0
    batteries: _Share = 0.0
    home_kwh: float | None = Field(default=None, gt=0, le=1e6)  # A year's, where there is no data.
    car_kw: _Size = 11.0
    heat_pump_kw: _Size = 5.0
    heat_store_kwh: float = Field(default=4.0, ge=0, le=10_000)
    coldest_celsius: float = Field(default=-10.0, ge=-50, le=10)
    solar_kw: _Size = 8.0
    battery_kwh: _Size = 10.0
    battery_kw: _Size = 5.0

    @property
    def has_appliances(self) -> bool:
        return any((self.cars, self.heat_pumps, self.solar))


class Maker:
    """Makes devices of the table's sizes for a run. Each follows from its `number` alone."""

    def __init__(self, sizes: MadeUp, timeline: Timeline) -> None:
        self._sizes = sizes
        self._timeline = timeline
        self._start = int(timeline.on_the_clock(0, 1)[0])

    def car(self, number: int) -> Car:
        timeline = self._timeline
        first, end = np.array([-timeline.before, timeline.count]) * timeline.seconds + self._start
        max_kw = self._sizes.car_kw
        visits = []
        for week in range((first // DAY - 2) // _WEEK, ceil(end / DAY / _WEEK)):
            _, stays = synthetic_stays(self._random(1, number, week % 2**31), _WEEK + 1)
            for day, comes, leaves, energy_kwh in stays:
                midnight = (week * _WEEK + day) * DAY - self._start
                begins, ends = ((midnight + 3600 * h) / timeline.seconds for h in (comes, leaves))
                most_kwh = _MOST_OF_A_STAY * max_kw * (leaves - comes)
                visits.append(Visit(begins, ends, min(energy_kwh, most_kwh), max_kw))
        kept = (v for v in visits if v.ends > -timeline.before and v.begins < timeline.count)
        return Car(tuple(kept), timeline.hours)

    def heating(self, number: int) -> tuple[HeatPump, Trace]:
        sizes = self._sizes
        timeline = self._timeline
        hours = timeline.hours * (np.arange(-timeline.before, timeline.count) + 0.5)
        parts = synthetic_heating(
            self._random(2, number), hours, self._start % DAY / 3600, sizes.coldest_celsius
        )
        pump = HeatPump(sizes.heat_pump_kw, sizes.heat_store_kwh, _LOSS_PER_HOUR)
        return pump, self._trace(sizes.heat_pump_kw * parts)

    def sun(self, number: int) -> Trace:
        timeline = self._timeline
        first = self._start - timeline.before * timeline.seconds
        count = timeline.before + timeline.count
        peak_kw = self._sizes.solar_kw * self._random(3, number).uniform(0.6, 1.4)
        sky = synthetic_sun_kw(self._sizes.seed, first, timeline.seconds, count)
        return self._trace(peak_kw * sky)

    def battery(self, number: int) -> Battery:
        sizes = self._sizes
        return Battery(
            capacity_kwh=sizes.battery_kwh,
            max_charge_kw=sizes.battery_kw,
            max_discharge_kw=sizes.battery_kw / _EFFICIENCY,
            retention=1.0,
            charge_efficiency=_EFFICIENCY,
            discharge_efficiency=_EFFICIENCY,
            initial_soc_kwh=sizes.battery_kwh / 4,
            one_way=True,
            wear_per_kwh=_WEAR_PER_KWH,
        )

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self._sizes.seed, 6, *stream])

    def _trace(self, kw: Floats) -> Trace:
        before, lag, history = self._timeline.before, self._timeline.lag, self._timeline.history
        return Trace(kw[before - lag :], lag, kw[before - history : before])


class Kind(NamedTuple):
    """A kind of device. `of` returns a home's if it has one, and `fitted` changes that.

    `sizes` describes those that are made up, with the keys of the table in braces.
    """

    plural: str
    sizes: str
    of: Callable[[Home], Any]
    fitted: Callable[[Home, Any], Home]
    made_up: Callable[[Maker, int], Any]

    def described(self, table: MadeUp) -> str:
        return self.sizes.format(
            **{key: f"{key} = {value:g}" for key, value in table if value is not None}
        )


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


KINDS = {
    "cars": Kind(
        "cars",
        "{car_kw}, and about 12 kWh on seven evenings in ten",
        lambda home: home.assets.get(Car.name),
        _with_car,
        Maker.car,
    ),
    "heat_pumps": Kind(
        "heat pumps",
        "{heat_pump_kw} and {heat_store_kwh}, in a cold spell down to {coldest_celsius}",
        _heating_of,
        _with_heating,
        Maker.heating,
    ),
    "solar": Kind(
        "solar panels",
        "{solar_kw} on average",
        lambda home: home.series.get(SUN),
        _with_sun,
        Maker.sun,
    ),
    "batteries": Kind(
        "batteries",
        "{battery_kwh} and {battery_kw}",
        lambda home: home.battery if home.battery.usable else None,
        _with_battery,
        Maker.battery,
    ),
}


def equipped(homes: Sequence[Home], table: MadeUp, timeline: Timeline) -> list[Home]:
    """Returns the homes, with a device for each share of them, as far as they have none yet."""
    maker = Maker(table, timeline)
    homes = list(homes)
    for stream, (key, kind) in enumerate(KINDS.items()):
        order = np.random.default_rng([table.seed, 8, stream]).permutation(len(homes)).tolist()
        lacking = [n for n in order if homes[n].net.steps and not kind.of(homes[n])]
        for number in lacking[: round(getattr(table, key) * len(homes))]:
            homes[number] = kind.fitted(homes[number], kind.made_up(maker, number))
    return homes
