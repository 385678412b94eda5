"""A real home. It waits for each step to end, while one fast loop steers all of its devices."""

from collections.abc import Sequence
from math import exp
from threading import Event, Thread
from time import monotonic, sleep, time
from typing import NamedTuple

from agents.drivers.interface import Driver, Meter
from agents.sites.interface import Order, Outcome
from gridmodel.assets.interface import total_power
from node_io.log import Log

_LONGEST_GRACE_SECONDS = 5.0
_LONGEST_STEP = 1.5  # In steps. One that seems to end later than that shows a wrong clock.
_SMOOTHING = 1 - exp(-1 / 3)  # For each turn of the loop.


class _Standing(NamedTuple):
    """An order, with the end of its step on the monotonic clock."""

    order: Order
    ends: float


class LiveSite:
    """Steers a driver for each asset. Whenever anything is in doubt, all are handed back.

    The loop has a thread of its own, so an order lapses whatever the household is doing. The next
    order comes a moment after a step has ended. The last one holds for that grace, so that the
    devices do not stop between steps.
    """

    def __init__(self, meter: Meter, drivers: Sequence[Driver], seconds: int, log: Log) -> None:
        self.assets = tuple(driver.asset for driver in drivers)
        self.trouble: str | None = None
        self._meter = meter
        self._drivers = drivers
        self._seconds = seconds
        self._log = log
        self._tick = min(seconds / 20, 1.0)
        self._grace = min(seconds / 4, _LONGEST_GRACE_SECONDS)
        self._standing: _Standing | None = None
        self._net_kw = self.reading(0)
        self._closing = Event()
        self._stirred = Event()
        self._steering = Thread(target=self._steer, daemon=True)
        self._steering.start()

    @property
    def states(self) -> list[float]:
        return [driver.read().state for driver in self._drivers]

    def reading(self, step: int) -> float:
        return self._meter.power_kw - sum(driver.read().power_kw for driver in self._drivers)

    def run(self, step: int, order: Order | None, ends: float) -> Outcome | None:
        left = ends - time()
        is_too_early = left > _LONGEST_STEP * self._seconds
        self.trouble = None
        if order and (left <= 0 or is_too_early):
            self.trouble = "its order is for another time than its clock shows"
            order = None
        self._standing = order and _Standing(order, monotonic() + min(left, self._seconds))
        self._stirred.set()
        if is_too_early:
            return None
        before = [driver.read() for driver in self._drivers]
        sleep(max(left, 0))
        ended = [
            driver.end_step(ends, began)
            for driver, began in zip(self._drivers, before, strict=True)
        ]
        self.trouble = next((each.trouble for each in ended if each.trouble), self.trouble)
        if (assets := tuple(driver.asset for driver in self._drivers)) != self.assets:
            self.assets = assets
        demand_kw = self._meter.mean_kw(ends)
        records = tuple(each.record for each in ended if each.record is not None)
        if demand_kw is None or len(records) < len(ended):
            return None
        return Outcome(demand_kw - total_power(assets, records), records, demand_kw)

    def close(self) -> None:
        self._closing.set()
        self._stirred.set()
        self._steering.join()
        for driver in self._drivers:
            driver.close()

    def _steer(self) -> None:
        known_problem = None
        while not self._closing.is_set():
            problems = [self._meter.problem, *(driver.read().problem for driver in self._drivers)]
            problem = next(filter(None, problems), None)
            if problem and not known_problem:
                self._log.warning("the readings are lost, so the battery is let go", cause=problem)
            elif known_problem and not problem:
                self._log.info("the readings are back")
            known_problem = problem
            if not problem:
                # The meters do not report at one instant, so their difference is smoothed.
                self._net_kw += _SMOOTHING * (self.reading(0) - self._net_kw)
            elif self._standing:
                self.trouble = problem
            self._carry_out(None if problem else self._standing)
            self._meter.keep_alive()
            self._stirred.wait(self._tick)
            self._stirred.clear()

    def _carry_out(self, standing: _Standing | None) -> None:
        now = monotonic()
        commanded = 0
        if standing and now <= standing.ends + self._grace:
            until = max(standing.ends, now) + self._grace
            plans = standing.order.given(self._net_kw)
            commanded = len(plans)
            for driver, plan in zip(self._drivers, plans, strict=False):
                driver.command(plan[0], until, self._net_kw)
        for driver in self._drivers[commanded:]:
            driver.release()
