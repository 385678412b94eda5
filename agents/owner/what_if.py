"""What steering would have saved a home that is only watched."""

from collections.abc import Mapping

import numpy as np

from agents.policies.optimiser import Optimiser
from agents.sites.interface import Command, Outcome
from agents.stance import holds_for_bill
from gridmodel.aims import Bills
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car, Visit
from gridmodel.assets.heat_pump import HeatPump
from gridmodel.assets.interface import Ahead, Asset, Assets, Now, States, rooms_of, total_power
from gridmodel.assets.solar import Solar
from gridmodel.money.account import Account, Turnout, next_account
from gridmodel.money.tariff import Charges

_STORES = Battery.name, HeatPump.name


class WhatIf:
    """Steers a simulated twin of the home, which has its load and knows no more of the future.

    The twin's car is behind the real one by `_lag_kwh`. What is left of that as the car's time is
    up, it buys at once.
    """

    def __init__(self, saved_before: float) -> None:
        self.saving = self._settled = saved_before
        self._assets: dict[str, Asset] = {}
        self._states: dict[str, float] = {}
        self._command: Command | None = None
        self._visit: Visit | None = None
        self._lag_kwh = 0.0
        self._own = self._real = Account()

    def plan(self, assets: Assets, states: States, ahead: Ahead, has_car: bool) -> None:
        assert ahead.prices
        self._assets = {n: a for n, a in assets.items() if n in (*_STORES, Car.name, Solar.name)}
        if isinstance(car := assets.get(Car.name), Car):
            self._assets[Car.name] = self._twin_of(car, ahead, has_car)
        self._states = {name: self._states.get(name, states[name]) for name in self._assets}
        policy = Optimiser(self._assets, Bills())
        policy.start_from(self._states, ahead)
        plan = policy.plan(np.zeros(len(ahead.net_kw)).tolist(), np.inf, None)
        self._command = plan and Command(
            {name: kw[:1] for name, kw in plan.parts.items()},
            holds=[*holds_for_bill(ahead.prices, float(ahead.net_kw[0]) + plan.power[0])],
            foreseen=ahead.first,
        )

    def settle(
        self, real: Outcome, series: Mapping[str, float], states: States, charges: Charges
    ) -> None:
        """Runs the step that was planned, beside the `real` one that has left these `states`."""
        if not (self._command and (foreseen := self._command.foreseen)):
            return
        assets = self._assets
        real_kw = total_power(assets, {name: real.records[name] for name in assets})
        now = Now(foreseen.step, foreseen.hours, real.demand_kw - real_kw, series)
        plans = self._command.held(rooms_of(assets, self._states, now), now.net_kw, 0.5)
        records = {name: assets[name].step(self._states[name], plans[name], now) for name in assets}
        for name in assets.keys() & _STORES:
            self._states[name] = assets[name].state_after(records[name], now.hours)
        if Car.name in assets:
            self._lag_kwh += now.hours * (real.records[Car.name][0] - records[Car.name][0])
        battery = assets[Battery.name]
        assert isinstance(battery, Battery)
        own = Turnout(records[Battery.name], now.net_kw + total_power(assets, records), 0.0, 0.0)
        measured = Turnout(real.records[Battery.name], real.demand_kw, 0.0, 0.0)
        self._own = next_account(self._own, battery, now.hours, charges, own)
        self._real = next_account(self._real, battery, now.hours, charges, measured)
        self._settled += self._real.bill - self._own.bill
        extra_kwh = sum(self._states[name] - states[name] for name in assets.keys() & _STORES)
        self.saving = self._settled + (extra_kwh - self._lag_kwh) * charges.import_price

    def _twin_of(self, car: Car, ahead: Ahead, has_car: bool) -> Car:
        assert ahead.prices
        if car.visits:
            self._visit = Visit(0.0, max(each.ends for each in car.visits), 0.0, car.rates.up_kw)
        if not (has_car and self._visit and self._visit.ends > ahead.step):
            self._settled -= self._lag_kwh * float(ahead.prices.imports[0])
            self._lag_kwh = 0.0
            self._visit = None
            return Car((), car.hours)
        needs_kwh = max(sum(each.energy_kwh for each in car.visits) + self._lag_kwh, 0.0)
        return Car((self._visit._replace(begins=ahead.step, energy_kwh=needs_kwh),), car.hours)
