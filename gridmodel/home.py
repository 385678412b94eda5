"""What a household knows of itself: its assets, its own meter and its tariff."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car, CarRecord
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.interface import Asset, Now, total_power
from gridmodel.assets.solar import Solar
from gridmodel.connection import within_import
from gridmodel.tariff import LiveTariff, Tariff
from gridmodel.trace import Trace

NO_CAR = Car((), 1.0)
NO_HEAT_PUMP = HeatPump(0.0, 0.0)
NO_SOLAR = Solar(is_fixed=True)


@dataclass(frozen=True)
class Equipment:
    """What a home has beside its battery. Every home has this in a run that keeps accounts.

    `heat` is what the heat pump draws under its thermostat, and `sun` what the panels give.
    A home that `is_passive` keeps today's rules, and has no household. One that `is_real` has a
    place for each kind of asset, which its device file fills, and pays the `live_tariff`.
    """

    car: Car | None = None
    heat_pump: HeatPump | None = None
    heat: Trace | None = None
    sun: Trace | None = None
    tariff: Tariff | None = None
    is_passive: bool = False
    is_real: bool = False
    live_tariff: LiveTariff | None = None

    @property
    def assets(self) -> tuple[Asset, ...]:
        if self.is_real:
            return NO_CAR, NO_HEAT_PUMP, NO_SOLAR
        found = self.car, self.heat_pump, Solar() if self.sun else None
        return tuple(asset for asset in found if asset)

    def lasts(self, lag: int, steps: int, needs_tariff: bool) -> bool:
        """Whether all its series are there for so many steps."""
        if self.is_real:
            return bool(self.live_tariff or not needs_tariff)
        lengths = [len(trace.kw) - lag for trace in (self.heat, self.sun) if trace]
        if tariff := self.tariff:
            lengths += [len(prices) - tariff.day for prices in (tariff.imports, tariff.exports)]
            lengths += [len(tariff.months), len(tariff.unknown_from)]
        is_whole = bool(self.heat) == bool(self.heat_pump) and bool(tariff or not needs_tariff)
        return is_whole and min(lengths, default=steps) >= steps


class _HeldBack(NamedTuple):
    """A home's demand in each step, what its assets then hold, and what its car leaves without."""

    demand_kw: list[float]
    held_kwh: list[float]
    unmet_kwh: list[float]


@dataclass(frozen=True)
class Home:
    """A home's assets and its readings.

    `net_kw` is w, load less generation, without the car and the heat pump. It makes a `Trace` with
    `lag` and `history_kw`. A home that only a device can read has no readings.
    """

    name: str
    microgrid: str
    battery: Battery
    net_kw: Floats
    lag: int = 0
    history_kw: Floats = field(default_factory=lambda: np.zeros(0))
    other_assets: tuple[Asset, ...] = ()
    equipment: Equipment | None = None
    hours: float = 0.5  # Of a step.

    @cached_property
    def assets(self) -> tuple[Asset, ...]:
        """All that the home can control. The battery comes first, even one of no size."""
        return self.battery, *self.other_assets, *(self.equipment.assets if self.equipment else ())

    @property
    def is_passive(self) -> bool:
        return bool(self.equipment and self.equipment.is_passive)

    @cached_property
    def net(self) -> Trace:
        return Trace(self.net_kw, self.lag, self.history_kw)

    @cached_property
    def uncontrolled(self) -> Trace:
        """The demand with no control: an idle battery, a car that charges at once, a thermostat.

        Those two keep within the home's connection. Nothing is curtailed yet.
        """
        demand = self.net
        if self.equipment and self.equipment.heat:
            demand += self.equipment.heat
        if self.equipment and (car := self.equipment.car):
            steps = range(-self.lag, len(self.net_kw) - self.lag)
            earlier = range(-len(self.history_kw), 0)
            car_kw, history_kw = (np.array([*map(car.power_at_once, s)]) for s in (steps, earlier))
            demand += Trace(car_kw, self.lag, history_kw)
        if held_back := self._held_back:
            before_kw = demand.kw[: self.lag]
            demand = replace(demand, kw=np.append(before_kw, held_back.demand_kw))
        return demand

    def held_today_kwh(self, step: int) -> float:
        """Returns what its car and its heat store hold as a step ends, with no control."""
        if held_back := self._held_back:
            return held_back.held_kwh[step % len(held_back.held_kwh)]
        car = self.equipment.car if self.equipment else None
        return car.charged_at_once(step + 1) if car else 0.0

    def unmet_today_kwh(self) -> dict[int, float]:
        """Returns what its car leaves without even with no control, by the step of its leaving."""
        if held_back := self._held_back:
            return {step: kwh for step, kwh in enumerate(held_back.unmet_kwh) if kwh}
        car = self.equipment.car if self.equipment else None
        return car.unmet_at_once() if car else {}

    @cached_property
    def _held_back(self) -> _HeldBack | None:
        """The steps with no control, where the connection may hold back a car or a heat pump."""
        equipment = self.equipment
        high_kw = self.battery.max_import_kw
        if high_kw is None or not (equipment and (equipment.car or equipment.heat_pump)):
            return None
        assets = equipment.assets
        states = [asset.initial_state for asset in assets]
        found = _HeldBack([], [], [])
        for step in range(len(self.net_kw) - self.lag):
            now = self.now(step, self.hours)
            wanted = [
                asset.default(state, now) for asset, state in zip(assets, states, strict=True)
            ]
            records = within_import(assets, states, wanted, now, high_kw)
            pairs = zip(assets, records, strict=True)
            states = [asset.state_after(record, self.hours) for asset, record in pairs]
            found.demand_kw.append(now.net_kw + total_power(assets, records))
            found.held_kwh.append(sum(states))
            found.unmet_kwh.append(sum(r.unmet_kwh for r in records if isinstance(r, CarRecord)))
        return found

    def reading(self, step: int) -> float:
        return self.net.reading(step)

    def forecast(self, step: int, horizon: int) -> Floats:
        return self.net.forecast(step, horizon)

    def now(self, step: int, hours: float) -> Now:
        """Returns all that the home's meters read in a step."""
        if not (equipment := self.equipment):
            return Now(step, hours, self.net.reading(step))
        sun_kw = equipment.sun.reading(step) if equipment.sun else 0.0
        heat_kw = equipment.heat.reading(step) if equipment.heat else 0.0
        return Now(step, hours, self.net.reading(step), sun_kw, heat_kw)
