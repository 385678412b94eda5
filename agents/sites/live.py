"""A real home. It waits for each step to end, while one fast loop steers all of its devices."""

from collections.abc import Callable, Sequence
from math import exp, inf
from typing import NamedTuple

from agents.clock import Clock
from agents.drivers.interface import Allowance, Driver, Meter, Slot
from agents.sites.fuse import allowances
from agents.sites.interface import Order, Outcome
from agents.sites.live_books import LiveBooks, Measured
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Asset, Now, rooms_of, total_power
from gridmodel.ladder import luck_of
from node_io.log import Log

_LONGEST_GRACE_SECONDS = 5.0
_LONGEST_STEP = 1.5  # In steps. One that seems to end later than that shows a wrong clock.
_LOAD_LASTS_SECONDS = 3600.0  # With no readings, the last load is taken to go on for so long.
_SMOOTHING = 1 - exp(-1 / 3)  # For each turn of the loop.


class _Standing(NamedTuple):
    """An order, with the end of its step on the monotonic clock, and what it was made for."""

    order: Order
    ends: float
    step: int
    assets: Sequence[Asset]
    states: Sequence[float]


class Wiring(NamedTuple):
    """A home's meter, drivers and clock, and what shows their hub that the loop turns."""

    meter: Meter
    drivers: Sequence[Driver]
    clock: Clock
    keep_alive: Callable[[], None] = lambda: None


class LiveSite:
    """Steers a driver for each asset.

    Whenever the home's load is in doubt, the devices are handed back, unless the main fuse has no
    room for what one would then draw.

    The loop has a thread of its own, so an order lapses whatever the household is doing. The next
    order comes a moment after a step has ended. The last one holds for that grace, so that the
    devices do not stop between steps. `problem` says why all are handed back now.
    """

    def __init__(
        self, name: str, wiring: Wiring, first: Slot, log: Log, books: LiveBooks | None = None
    ) -> None:
        self._meter, self._drivers, self._clock, self._keep_alive = wiring
        self.assets = tuple(driver.asset(first) for driver in self._drivers)
        self.trouble: str | None = None
        self.problem: str | None = None
        self._name = name
        self._seconds = seconds = first.seconds
        self._log = log
        self._books = books
        self._grace = min(seconds / 4, _LONGEST_GRACE_SECONDS)
        self._standing: _Standing | None = None
        self._net_kw = self.reading(0)
        self._shared_at = -inf
        self._loop = self._clock.repeat(self._steer, min(seconds / 20, 1.0), self._hand_back)

    @property
    def states(self) -> list[float]:
        return [driver.read().state for driver in self._drivers]

    def unix_time(self) -> float:
        return self._clock.unix()

    def reading(self, step: int) -> float:
        return self._meter.value - sum(driver.read().power_kw for driver in self._drivers)

    def now(self, step: int = 0) -> Now:
        """Returns what the meters show, smoothed, since they do not report at one instant."""
        sun_kw = sum(driver.read().sun_kw for driver in self._drivers)
        return Now(step, self._seconds / 3600, self._net_kw, sun_kw)

    def run(self, step: int, order: Order | None, ends: float) -> Outcome | None:
        left = ends - self.unix_time()
        is_too_early = left > _LONGEST_STEP * self._seconds
        self.trouble = None
        if order and (left <= 0 or is_too_early):
            self.trouble = "its order is for another time than its clock shows"
            order = None
        began = [driver.read() for driver in self._drivers]
        until = self._clock.monotonic() + min(left, self._seconds)
        self._standing = order and _Standing(order, until, step, self.assets, self.states)
        self._loop.stir()
        if is_too_early:
            return None
        self._clock.sleep(max(left, 0))
        ended = [
            driver.end_step(ends, status)
            for driver, status in zip(self._drivers, began, strict=True)
        ]
        self.trouble = next((each.trouble for each in ended if each.trouble), self.trouble)
        before = self.assets
        following = Slot(step + 1, ends, self._seconds)
        if (assets := tuple(driver.asset(following) for driver in self._drivers)) != before:
            self.assets = assets
        demand_kw = self._meter.mean(ends)
        records = tuple(each.record for each in ended if each.record is not None)
        if demand_kw is None or len(records) < len(ended):
            return None
        outcome = Outcome(demand_kw - total_power(assets, records), records, demand_kw)
        if not self._books:
            return outcome
        slot = Slot(step, ends - self._seconds, self._seconds)
        account = self._books.settle(Measured(slot, outcome, ended, before, assets))
        return outcome._replace(account=account)

    def close(self) -> None:
        self._loop.close()

    def _steer(self) -> None:
        self._look()
        if not self._meter.problem:
            self._share_out_connection()
        elif self._clock.monotonic() > self._shared_at + _LOAD_LASTS_SECONDS:
            self._lift_allowances()
        self._carry_out(None if self.problem else self._standing)
        self._keep_alive()

    def _hand_back(self) -> None:
        """Sees to it that no device keeps its last setpoint, however the loop has ended."""
        self._lift_allowances()
        self._carry_out(None)

    def _look(self) -> None:
        problems = [self._meter.problem, *(driver.read().problem for driver in self._drivers)]
        problem = next(filter(None, problems), None)
        if problem and not self.problem:
            self._log.warning("the readings are lost, so all devices are let go", cause=problem)
        elif self.problem and not problem:
            self._log.info("the readings are back")
        self.problem = problem
        if not self._meter.problem:
            self._net_kw += _SMOOTHING * (self.reading(0) - self._net_kw)
        if problem and self._standing:
            self.trouble = problem

    def _share_out_connection(self) -> None:
        battery = self.assets[0]
        assert isinstance(battery, Battery)
        self._shared_at = self._clock.monotonic()
        shares = allowances(battery.connection, self._drivers, self._meter.value, self._net_kw)
        for driver, share in zip(self._drivers, shares, strict=True):
            driver.allow(share)

    def _lift_allowances(self) -> None:
        for driver in self._drivers:
            driver.allow(Allowance())

    def _carry_out(self, standing: _Standing | None) -> None:
        commanded = 0
        if standing and self._clock.monotonic() <= standing.ends + self._grace:
            until = max(standing.ends, self._clock.monotonic()) + self._grace
            now = self.now(standing.step)
            foreseen = standing.order.foreseen or now
            plans = self._plans(standing, now._replace(heat_kw=foreseen.heat_kw))
            commanded = len(plans)
            others = [driver.read() for driver in self._drivers[1:]]
            others_kw = sum(max(each.power_kw, each.wanted_kw) for each in others)
            seen = foreseen._replace(net_kw=now.net_kw + others_kw)  # The battery guards all that.
            for driver, plan in zip(self._drivers, plans, strict=False):
                driver.command(plan[0], until, seen)
        for driver in self._drivers[commanded:]:
            driver.release()

    def _plans(self, standing: _Standing, now: Now) -> list[Sequence[float]]:
        """Returns the plans as they are once the meter has been answered."""
        order = standing.order
        if not order.holds:
            return order.given(now.net_kw)
        rooms = rooms_of(standing.assets, standing.states, now)
        return order.held(rooms, now.net_kw, luck_of(self._name, now.step))
