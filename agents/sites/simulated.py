"""A home whose meter replays recorded readings, and whose assets are simulated."""

from agents.sites.interface import Order, Outcome
from gridmodel.assets.interface import Now, total_power
from gridmodel.home import Home


class SimulatedSite:
    """Runs each step at once. After a restart it goes on from the `last` step on record."""

    trouble: str | None = None

    def __init__(self, home: Home, hours: float, last: Outcome | None = None) -> None:
        self.assets = home.assets
        self.states = [asset.initial_state for asset in self.assets]
        self._home = home
        self._hours = hours
        if last:
            self._move_past(last)

    def reading(self, step: int) -> float:
        return self._home.reading(step)

    def run(self, step: int, order: Order | None, ends: float = 0.0) -> Outcome:
        now = Now(step, self._hours, self._home.reading(step))
        plans = order.given(now.net_kw) if order else []
        records = tuple(
            asset.step(state, plans[index], now)
            if index < len(plans)
            else asset.default(state, now)
            for index, (asset, state) in enumerate(zip(self.assets, self.states, strict=True))
        )
        outcome = Outcome(now.net_kw, records, now.net_kw + total_power(self.assets, records))
        self._move_past(outcome)
        return outcome

    def _move_past(self, outcome: Outcome) -> None:
        pairs = zip(self.assets, outcome.records, strict=True)
        self.states = [asset.state_after(record, self._hours) for asset, record in pairs]
