"""A home whose meters replay recorded readings, and whose assets are simulated."""

from collections.abc import Collection
from typing import Protocol

from agents.sites.interface import Command, Outcome, Plans
from agents.sites.last_plan import LastPlan
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Now, Record, Records, rooms_of, states_after, total_power
from gridmodel.assets.solar import SUN, Solar
from gridmodel.connection import NO_LIMITS, curtailing_kw, within_import
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.issued import Service, replayed
from gridmodel.forecast.series import ReplayedForecast, SeriesForecast
from gridmodel.home import Home
from gridmodel.ladder import luck_of
from gridmodel.money.account import Account, Turnout, next_account
from gridmodel.money.tariff import Tariff
from gridmodel.settings import Settings
from protocol.wall_clock import unix_time


class SimulatedHome:
    """Runs each step at once. After a restart it goes on from the `last` step on record."""

    def __init__(self, home: Home, last: Outcome | None = None) -> None:
        self.assets = home.assets
        self.states = {name: asset.initial_state for name, asset in home.assets.items()}
        self.last_plan: LastPlan | None = None
        self._home = home
        self._connection = home.battery.connection
        self._others = [name for name in home.assets if name != Battery.name]
        self._account = Account(today_soc_kwh=home.battery.initial_soc_kwh)
        if last:
            self.states = states_after(home.assets, last.records, home.hours)
            self._account = last.account or self._account

    def run(self, step: int, command: Command | None, ends: float = 0.0) -> Outcome:
        home = self._home
        now = home.now(step)
        if home.is_passive:
            command = Command({Battery.name: [-home.uncontrolled.reading(step)]})
        elif not command and self.last_plan:
            powers = self.last_plan.powers(self.assets, self.states, now, luck_of(home.name, step))
            command = Command({name: [kw] for name, kw in powers.items()})
        if command and command.device_kw < now.spare_kw:
            now = now._replace(spare_kw=command.device_kw)
        records = self._records(self._plans(command, now) if command else {}, now)
        demand_kw = now.net_kw + total_power(self.assets, records)
        self.states = states_after(self.assets, records, home.hours)
        if not home.has_account:
            return Outcome(now.net_kw, records, demand_kw)
        self._account = self._booked(now, records[Battery.name], demand_kw)
        return Outcome(now.net_kw, records, demand_kw, self._account)

    def _plans(self, command: Command, now: Now) -> Plans:
        """Returns the plans as they are once the meter has been answered."""
        if command.holds:
            rooms = rooms_of(self.assets, self.states, now)
            return command.held(rooms, now.net_kw, luck_of(self._home.name, now.step))
        if command.gain:
            return command.given(self._home.beside_own_assets.uncontrolled.reading(now.step))
        return command.plans

    def _records(self, plans: Plans, now: Now) -> Records:
        if not self._others or self._connection == NO_LIMITS:
            return {name: self._record(name, plans, now) for name in self.assets}
        others = {name: self._record(name, plans, now) for name in self._others}
        is_planned = len(plans) == len(self.assets)
        if not is_planned:  # A charger that is left to itself cannot count on the battery.
            others = self._within_import(others, now, 0.0)
        # The battery guards the connection, so it sees what the others draw.
        rest_kw = now.net_kw + total_power(self.assets, others)
        battery = self._record(Battery.name, plans, now._replace(net_kw=rest_kw))
        if is_planned:
            others = self._within_import(others, now, self._home.battery.power_of(battery))
        return self._within_export({Battery.name: battery, **others}, now)

    def _within_import(self, others: Records, now: Now, battery_kw: float) -> dict[str, Record]:
        high_kw = self._connection.high_kw - battery_kw
        return within_import(self.assets, self.states, others, now, high_kw)

    def _within_export(self, records: dict[str, Record], now: Now) -> Records:
        limit_kw = self._home.battery.max_export_kw
        if limit_kw is not None and (panels := self.assets.get(Solar.name)):
            planned_kw = panels.power_of(records.pop(Solar.name))
            unlimited_kw = now.net_kw + total_power(self.assets, records)
            needed_kw = curtailing_kw(unlimited_kw, now.series[SUN], -limit_kw)
            records[Solar.name] = panels.step(0.0, [max(planned_kw, needed_kw)], now)
        return records

    def _record(self, name: str, plans: Plans, now: Now) -> Record:
        if name in plans:
            return self.assets[name].step(self.states[name], plans[name], now)
        return self.assets[name].default(self.states[name], now)

    def _booked(self, now: Now, battery: Record, demand_kw: float) -> Account:
        home = self._home
        turnout = Turnout(
            battery=battery,
            demand_kw=demand_kw,
            uncontrolled_kw=home.uncontrolled.reading(now.step),
            held_kwh=sum(self.states.values()) - home.today.held_kwh[now.step % home.net.steps],
            sun_kw=now.series.get(SUN, 0.0),
        )
        charges = home.tariff.charges(now.step) if home.tariff else None
        account = next_account(self._account, home.battery, home.hours, charges, turnout)
        return account._replace(no_control_kw=demand_kw) if home.is_passive else account


class Past(Protocol):
    """What a site needs of a ledger."""

    @property
    def home(self) -> Home: ...
    @property
    def last(self) -> Outcome | None: ...
    @property
    def origin(self) -> float: ...


class SimulatedSite(SimulatedHome):
    """A simulated home as its household sees it, from where its ledger ends."""

    trouble: str | None = None
    is_real = False

    def __init__(self, ledger: Past, settings: Settings) -> None:
        super().__init__(ledger.home, ledger.last)
        self.series: Collection[str] = ledger.home.series
        self.tariff: Tariff | None = ledger.home.tariff
        self.sun_service: Service | None = None
        if issues := ledger.home.sun_issues:  # With a measured present, it forecasts the next step.
            self.sun_service = replayed(
                issues, settings.time.seconds, settings.control.knows_present
            )
        self._ledger = ledger
        self._settings = settings

    def steer(self, step: int, command: Command | None, ends: float) -> None:
        """Does nothing, since a replayed step is run at once, by its last command."""

    def unix_time(self) -> float:
        return unix_time()

    def learning_origin(self) -> float:
        return self._ledger.origin

    def forecast(self, name: str, learner: Forecaster) -> SeriesForecast:
        home = self._home if self._settings.control.bids else self._home.beside_own_assets
        return ReplayedForecast(home.trace(name), self._settings, learner)
