"""A home whose meter replays recorded readings, and whose assets are simulated."""

from collections.abc import Sequence

from agents.sites.interface import Order, Outcome
from gridmodel.account import Accountant
from gridmodel.assets.interface import Now, Record, rooms_of, total_power
from gridmodel.assets.solar import Solar
from gridmodel.connection import curtailing_kw, within_import
from gridmodel.home import Home
from gridmodel.ladder import luck_of
from protocol.wall_clock import unix_time


class SimulatedSite:
    """Runs each step at once. After a restart it goes on from the `last` step on record."""

    trouble: str | None = None

    def __init__(self, home: Home, hours: float, last: Outcome | None = None) -> None:
        self.assets = home.assets
        self.states = [asset.initial_state for asset in self.assets]
        self._home = home
        self._is_passive = home.is_passive
        self._hours = hours
        self._accountant = home.equipment and Accountant(home, hours, last and last.account)
        if last:
            self._move_past(last.records)

    def unix_time(self) -> float:
        return unix_time()

    def reading(self, step: int) -> float:
        return self._home.uncontrolled.reading(step)

    def run(self, step: int, order: Order | None, ends: float = 0.0) -> Outcome:
        now = self._home.now(step, self._hours)
        if self._is_passive:
            order = Order([[-self.reading(step)]])
        plans = self._plans(order, now) if order else []
        records = self._records(plans, now)
        demand_kw = now.net_kw + total_power(self.assets, records)
        self._move_past(records)
        if not self._accountant:
            return Outcome(now.net_kw, records, demand_kw)
        account = self._accountant.settle(step, records[0], demand_kw, sum(self.states))
        return Outcome(now.net_kw, records, demand_kw, account)

    def _plans(self, order: Order, now: Now) -> list[Sequence[float]]:
        """Returns the plans as they are once the meter has been answered."""
        if not order.holds:
            return order.given(self.reading(now.step)) if order.gain else list(order.plans)
        rooms = rooms_of(self.assets, self.states, now)
        luck = luck_of(self._home.name, now.step)
        return order.held(rooms, now.net_kw, luck)

    def _records(self, plans: list[Sequence[float]], now: Now) -> tuple[Record, ...]:
        if len(self.assets) == 1:
            return (self._record(0, plans, now),)
        others = [self._record(index, plans, now) for index in range(1, len(self.assets))]
        is_ordered = len(plans) == len(self.assets)
        if not is_ordered:  # A charger that is left to itself cannot count on the battery.
            others = self._within_import(others, now, 0.0)
        # The battery guards the connection, so it sees what the others draw.
        rest_kw = now.net_kw + total_power(self.assets[1:], others)
        battery = self._record(0, plans, now._replace(net_kw=rest_kw))
        if is_ordered:
            others = self._within_import(others, now, self._home.battery.power_of(battery))
        return self._within_export([battery, *others], now)

    def _within_import(self, others: list[Record], now: Now, battery_kw: float) -> list[Record]:
        limit_kw = self._home.battery.max_import_kw
        if limit_kw is None or not self._home.equipment:
            return others
        return within_import(self.assets[1:], self.states[1:], others, now, limit_kw - battery_kw)

    def _within_export(self, records: list[Record], now: Now) -> tuple[Record, ...]:
        limit_kw = self._home.battery.max_export_kw
        if limit_kw is not None and isinstance(panels := self.assets[-1], Solar):
            unlimited_kw = now.net_kw + total_power(self.assets[:-1], records[:-1])
            needed_kw = curtailing_kw(unlimited_kw, now.sun_kw, -limit_kw)
            records[-1] = panels.step(0.0, [max(panels.power_of(records[-1]), needed_kw)], now)
        return tuple(records)

    def _record(self, index: int, plans: list[Sequence[float]], now: Now) -> Record:
        asset = self.assets[index]
        state = self.states[index]
        if index < len(plans):
            return asset.step(state, plans[index], now)
        return asset.default(state, now)

    def _move_past(self, records: Sequence[Record]) -> None:
        pairs = zip(self.assets, records, strict=True)
        self.states = [asset.state_after(record, self._hours) for asset, record in pairs]
