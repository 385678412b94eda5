"""A meter that replays recorded readings, with a simulated battery."""

from agents.drivers.interface import Order, Outcome
from gridmodel.home import Home


class ReplayedHome:
    """After a restart it goes on from the `last` step that is on record."""

    trouble: str | None = None

    def __init__(self, home: Home, hours: float, last: Outcome | None = None) -> None:
        self.battery = home.battery
        self.soc_kwh = home.battery.initial_soc_kwh
        self._home = home
        self._hours = hours
        if last:
            self.soc_kwh = self.battery.next_soc(last.soc_kwh, *last[1:3], hours)

    def reading(self, step: int) -> float:
        return self._home.reading(step)

    def follow(self, step: int, order: Order, ends: float = 0.0) -> Outcome:
        net = self._home.reading(step)
        control = self.battery.first_control(self.soc_kwh, order.given(net), self._hours, net)
        return self._run(step, *control)

    def release(self, step: int, ends: float = 0.0) -> Outcome:
        return self._run(step, 0.0, 0.0)

    def _run(self, step: int, charge_kw: float, discharge_kw: float) -> Outcome:
        net = self._home.reading(step)
        soc = self.soc_kwh
        battery = self.battery
        self.soc_kwh = battery.next_soc(soc, charge_kw, discharge_kw, self._hours)
        demand = net + battery.power(charge_kw, discharge_kw)
        return Outcome(net, charge_kw, discharge_kw, soc, demand)
