"""What a household knows of itself: its assets, its series and its tariff."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import CarRecord
from gridmodel.assets.interface import Asset, Assets, Now, defaults_of, states_after, total_power
from gridmodel.assets.kinds import APPLIANCES, in_order
from gridmodel.assets.solar import SUN
from gridmodel.connection import within_import
from gridmodel.forecast.issued import Issue
from gridmodel.money.tariff import ReplayedTariff, TariffRules
from gridmodel.trace import Trace

# Two series that follow from the others: the net consumption with the sun put back, and the demand
# with no control.
LOAD = "load"
UNCONTROLLED = "uncontrolled"


class Today(NamedTuple):
    """A home in each step of a run with no control: its demand, and what a car leaves without.

    `held_kwh` is what all assets but the battery hold as the step ends.
    """

    demand_kw: list[float]
    held_kwh: list[float]
    unmet_kwh: list[float]


@dataclass(frozen=True)
class Home:
    """A home's assets and its series, each by its name. It has a battery, if only one of no size.

    `net` is w: load less generation, without what the assets draw. A home that only a device can
    read has no readings, and pays the `live_tariff`. One that `is_passive` keeps today's rules, and
    has no household.
    """

    name: str
    microgrid: str
    assets: Assets
    net: Trace
    hours: float = 0.5  # Of a step.
    series: Mapping[str, Trace] = field(default_factory=dict)
    tariff: ReplayedTariff | None = None
    live_tariff: TariffRules | None = None
    is_passive: bool = False
    has_account: bool = False
    sun_issues: tuple[Issue, ...] = ()  # A weather service's forecasts.

    @cached_property
    def battery(self) -> Battery:
        battery = self.assets[Battery.name]
        assert isinstance(battery, Battery)
        return battery

    @property
    def own_assets(self) -> list[Asset]:
        """The assets of a user's own kinds."""
        built_in = Battery.name, *APPLIANCES
        return [asset for name, asset in self.assets.items() if name not in built_in]

    @property
    def net_kw(self) -> Floats:
        return self.net.kw

    def with_assets(self, *assets: Asset) -> Self:
        """Returns the home with these assets too. Each takes the place of any of its name."""
        return replace(self, assets=in_order(*self.assets.values(), *assets))

    def without(self, *names: str) -> Self:
        """Returns the home without the assets and the series of these names."""
        assets = {name: asset for name, asset in self.assets.items() if name not in names}
        series = {name: trace for name, trace in self.series.items() if name not in names}
        return replace(self, assets=assets, series=series)

    def trace(self, name: str) -> Trace:
        """Returns one of its series, or one of the two that follow from them."""
        if name == LOAD:
            return self.net + self.series[SUN] if SUN in self.series else self.net
        if name == UNCONTROLLED:
            return self.uncontrolled
        return self.series[name]

    def now(self, step: int) -> Now:
        """Returns all that the home's meters read in a step."""
        series = {name: trace.reading(step) for name, trace in self.series.items()}
        return Now(step, self.hours, self.net.reading(step), series)

    @cached_property
    def uncontrolled(self) -> Trace:
        """The demand with no control, where each asset follows its default within the connection.

        So the battery idles, a car charges at once, and nothing is curtailed yet.
        """
        if len(self.assets) == 1 or not self.has_account:
            return self.net
        lag = self.net.lag
        lagged = {name: trace.kw[:lag] for name, trace in self.series.items()}
        earlier = {name: trace.history_kw for name, trace in self.series.items()}
        kw = np.append(self._before(self.net.kw[:lag], lagged), self.today.demand_kw)
        return Trace(kw, lag, self._before(self.net.history_kw, earlier))

    @cached_property
    def beside_own_assets(self) -> "Home":
        """The home as the paper's planners forecast it, which steer a user's assets too."""
        own = [asset.name for asset in self.own_assets]
        return self.without(*own) if own else self

    @cached_property
    def today(self) -> Today:
        assets = {name: asset for name, asset in self.assets.items() if name != Battery.name}
        states = {name: asset.initial_state for name, asset in assets.items()}
        high_kw = self.battery.connection.high_kw
        today = Today([], [], [])
        for now in map(self.now, range(self.net.steps)):
            records = within_import(assets, states, defaults_of(assets, states, now), now, high_kw)
            states = states_after(assets, records, self.hours)
            cars = [record for record in records.values() if isinstance(record, CarRecord)]
            today.demand_kw.append(now.net_kw + total_power(assets, records))
            today.held_kwh.append(sum(states.values()))
            today.unmet_kwh.append(sum(car.unmet_kwh for car in cars))
        return today

    def _before(self, net_kw: Floats, series: Mapping[str, Floats]) -> Floats:
        """Returns the demand in the last steps before the run, of which these are the readings."""
        steps = range(-len(net_kw), 0)
        readings = [{name: kw.item(step) for name, kw in series.items()} for step in steps]
        drawn = [list(map(asset.power_before, steps, readings)) for asset in self.assets.values()]
        demand_kw: Floats = net_kw + np.sum(drawn, axis=0)
        return demand_kw
