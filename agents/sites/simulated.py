"""A home whose meter replays recorded readings, and whose assets are simulated."""

from collections.abc import Sequence

from agents.sites.interface import Order, Outcome
from gridmodel.account import Accountant
from gridmodel.assets.interface import Now, Record, rooms_of, total_power
from gridmodel.home import Home
from gridmodel.ladder import luck_of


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

    def reading(self, step: int) -> float:
        return self._home.uncontrolled.reading(step)

    def run(self, step: int, order: Order | None, ends: float = 0.0) -> Outcome:
        now = self._home.now(step, self._hours)
        if self._is_passive:
            order = Order([[-self.reading(step)]])
        plans = self._plans(order, now) if order else []
        others = []
        rest = now
        if len(self.assets) > 1:  # The battery guards the connection, so it sees what these draw.
            others = [self._record(index, plans, now) for index in range(1, len(self.assets))]
            rest = now._replace(net_kw=now.net_kw + total_power(self.assets[1:], others))
        records = self._record(0, plans, rest), *others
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
        return order.held(rooms, now.net_kw, self._home.battery.connection, luck)

    def _record(self, index: int, plans: list[Sequence[float]], now: Now) -> Record:
        asset = self.assets[index]
        state = self.states[index]
        if index < len(plans):
            return asset.step(state, plans[index], now)
        return asset.default(state, now)

    def _move_past(self, records: Sequence[Record]) -> None:
        pairs = zip(self.assets, records, strict=True)
        self.states = [asset.state_after(record, self._hours) for asset, record in pairs]
