"""A real home. It waits for each step to end, while one fast loop steers all of its devices."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from math import exp, inf
from typing import NamedTuple

from agents.clock import Clock
from agents.devices.drivers.battery.driver import BatteryDriver
from agents.devices.drivers.car.chargers import Chargers
from agents.devices.drivers.interface import Allowance, Driver, Meter, Slot, Status, StepEnd
from agents.devices.feeds.sun import SunFeed
from agents.sites.fuse import allowances
from agents.sites.interface import Command, Outcome, Plans
from agents.sites.last_plan import LastPlan
from agents.sites.live_books import LiveBooks, Measured
from agents.sites.past import LiveForecast, Past, PastFile
from agents.sites.steering import CarPacer, Standing, battery_serves_home
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.interface import Assets, Now, States, rooms_of, total_power
from gridmodel.assets.solar import SUN
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.issued import Service
from gridmodel.forecast.series import SeriesForecast
from gridmodel.home import LOAD, UNCONTROLLED
from gridmodel.ladder import luck_of
from gridmodel.money.tariff import Tariff
from gridmodel.settings import Settings
from node_io.log import Log

_LONGEST_GRACE_SECONDS = 5.0
_LONGEST_STEP = 1.5  # In steps. One that seems to end later than that shows a wrong clock.
_LOAD_LASTS_SECONDS = 3600.0  # With no readings, the last load is taken to go on for so long.
_SMOOTHING = 1 - exp(-1 / 3)  # For each turn of the loop.


class Wiring(NamedTuple):
    """A home's meter, drivers and clock, and what shows their hub that the loop turns."""

    meter: Meter
    drivers: Mapping[str, Driver]
    clock: Clock
    keep_alive: Callable[[], None] = lambda: None


class Paperwork(NamedTuple):
    """What a real home writes down and looks up. `begins_of` gives the Unix time of a step."""

    past: PastFile
    begins_of: Callable[[int], float]
    tariff: Tariff
    books: LiveBooks | None = None
    sun: SunFeed | None = None


class LiveSite:
    """Steers a driver for each asset.

    Whenever the home's load is in doubt, the devices are handed back, unless the main fuse has no
    room for what one would then draw.

    The loop has a thread of its own, so an order lapses whatever the household is doing. The next
    order comes a moment after a step has ended. The last one holds for that grace, so that the
    devices do not stop between steps. `problem` says why all are handed back now, and `net_kw` is
    the home's own load less its sun, smoothed.
    """

    is_real = True

    def __init__(
        self,
        name: str,
        wiring: Wiring,
        paperwork: Paperwork,
        step: int,
        settings: Settings,
        log: Log,
    ) -> None:
        self._meter, self._drivers, self._clock, self._keep_alive = wiring
        self._paperwork = paperwork
        self._settings = settings
        self._seconds = seconds = settings.time.seconds
        self.assets = self._assets_in(Slot(step, paperwork.begins_of(step), seconds))
        self.series: Collection[str] = [n for each in self._drivers.values() for n in each.series]
        self.tariff: Tariff | None = paperwork.tariff
        self.sun_service: Service | None = paperwork.sun.in_slots if paperwork.sun else None
        self.trouble: str | None = None
        self.problem: str | None = None
        self.last_plan: LastPlan | None = None
        self._unordered: tuple[int, float | None] | None = None  # A step, and the car's power.
        self._name = name
        self._log = log
        self._grace = min(seconds / 4, _LONGEST_GRACE_SECONDS)
        self._standing: Standing | None = None
        self._began: dict[int, dict[str, Status]] = {}  # The devices, as the step under way began.
        self.net_kw = self._read_net_kw()
        self._shared_at = -inf
        self._pacer = CarPacer(self._clock)
        self._loop = self._clock.repeat(self._steer, min(seconds / 20, 1.0), self._hand_back)

    @property
    def states(self) -> States:
        return {name: driver.read().state for name, driver in self._drivers.items()}

    def unix_time(self) -> float:
        return self._clock.unix()

    def learning_origin(self) -> float:
        return float(self._seconds)

    def forecast(self, name: str, learner: Forecaster) -> SeriesForecast:
        past, begins_of, *_ = self._paperwork
        present = partial(self._present, name)
        return LiveForecast(name, past, learner, self._settings, begins_of, present)

    def steer(self, step: int, command: Command | None, ends: float) -> None:
        left = ends - self.unix_time()
        if step not in self._began:
            self.trouble = None
            self._began = {step: {name: driver.read() for name, driver in self._drivers.items()}}
        if command and not 0 < left <= _LONGEST_STEP * self._seconds:
            self.trouble = "its order is for another time than its clock shows"
            command = None
        until = self._clock.monotonic() + min(left, self._seconds)
        states = {name: status.state for name, status in self._began[step].items()}
        standing = None
        if command:
            foreseen = command.foreseen or Now(step, self._seconds / 3600, 0.0)
            luck = luck_of(self._name, step)
            standing = Standing(command, until, foreseen, self.assets, states, luck)
            standing = standing._replace(serves_home=battery_serves_home(standing))
        self._standing = standing
        self._loop.stir()

    def run(self, step: int, command: Command | None, ends: float) -> Outcome | None:
        if step not in self._began:
            self.steer(step, command, ends)
        began = self._began.pop(step)
        left = ends - self.unix_time()
        if left > _LONGEST_STEP * self._seconds:
            return None
        self._clock.sleep(max(left, 0))
        ended = {name: each.end_step(ends, began[name]) for name, each in self._drivers.items()}
        self.trouble = next((each.trouble for each in ended.values() if each.trouble), self.trouble)
        before = self.assets
        if (assets := self._assets_in(Slot(step + 1, ends, self._seconds))) != before:
            self.assets = assets
        return self._measured(step, ends, ended, before)

    def close(self) -> None:
        self._loop.close()

    def _assets_in(self, slot: Slot) -> Assets:
        return {name: driver.asset(slot) for name, driver in self._drivers.items()}

    def _measured(
        self, step: int, ends: float, ended: Mapping[str, StepEnd], before: Assets
    ) -> Outcome | None:
        """Books a step and keeps it among the past, if all of it was measured."""
        past, _, tariff, books, sun = self._paperwork
        demand_kw = self._meter.mean(ends)
        records = {name: each.record for name, each in ended.items() if each.record is not None}
        if demand_kw is None or len(records) < len(ended):
            return None
        outcome = Outcome(demand_kw - total_power(self.assets, records), records, demand_kw)
        series = {name: kw for each in ended.values() for name, kw in each.series.items()}
        carried = 0.0, 0.0, 0.0
        if books:
            now = Now(step, self._seconds / 3600, outcome.net_kw, series)
            battery = self._drivers[Battery.name]
            was_steered = isinstance(battery, BatteryDriver) and battery.was_steered
            both_ways_kw = self._meter.both_ways(ends)
            measured = Measured(now, outcome, before, self.assets, both_ways_kw, was_steered)
            outcome = outcome._replace(account=books.settle(measured, tariff.charges(step)))
            carried = books.lead_kwh, books.lead_price, books.would_save
        sums = {LOAD: outcome.net_kw + series.get(SUN, 0.0), UNCONTROLLED: outcome.uncontrolled_kw}
        begins = ends - self._seconds
        past.append(Past(begins, sums | series | (sun.said_of(begins) if sun else {}), *carried))
        return outcome

    def _read_net_kw(self) -> float:
        return self._meter.value - sum(driver.read().power_kw for driver in self._drivers.values())

    def _shown_series(self) -> dict[str, float]:
        """Returns those of the home's series that a meter shows now."""
        statuses = (driver.read() for driver in self._drivers.values())
        return {name: kw for status in statuses for name, kw in status.series.items()}

    def _others_kw(self) -> float:
        """Returns what all devices but the battery draw, or are wanted to by their owner."""
        others = (each.read() for name, each in self._drivers.items() if name != Battery.name)
        return sum(max(each.power_kw, each.wanted_kw) for each in others)

    def _present(self, name: str) -> float | None:
        """Returns a series now. The load is smoothed, as meters do not report at one instant."""
        shown = self._shown_series()
        shown[LOAD] = self.net_kw + shown.get(SUN, 0.0)
        shown[UNCONTROLLED] = self._read_net_kw() + self._others_kw()
        return shown.get(name)

    def _steer(self) -> None:
        self._look()
        if not self._meter.problem:
            self._share_out_connection()
        elif self._clock.monotonic() > self._shared_at + _LOAD_LASTS_SECONDS:
            self._lift_allowances()
        self._carry_out(None if self.problem else self._standing, self.last_plan)
        self._keep_alive()

    def _hand_back(self) -> None:
        """Sees to it that no device keeps its last setpoint, however the loop has ended."""
        self._lift_allowances()
        self._carry_out(None)

    def _look(self) -> None:
        problems = [self._meter.problem, *(each.read().problem for each in self._drivers.values())]
        problem = next(filter(None, problems), None)
        if problem and not self.problem:
            self._log.warning("the readings are lost, so all devices are let go", cause=problem)
        elif self.problem and not problem:
            self._log.info("the readings are back")
        self.problem = problem
        if not self._meter.problem:
            self.net_kw += _SMOOTHING * (self._read_net_kw() - self.net_kw)
        if problem and self._standing:
            self.trouble = problem

    def _share_out_connection(self) -> None:
        battery = self.assets[Battery.name]
        assert isinstance(battery, Battery)
        self._shared_at = self._clock.monotonic()
        shares = allowances(battery.connection, self._drivers, self._meter.value, self.net_kw)
        for name, share in shares.items():
            self._drivers[name].allow(share)

    def _lift_allowances(self) -> None:
        for driver in self._drivers.values():
            driver.allow(Allowance())

    def _carry_out(self, standing: Standing | None, last_plan: LastPlan | None = None) -> None:
        plans: Plans = {}
        if standing and self._clock.monotonic() <= standing.ends + self._grace:
            until = max(standing.ends, self._clock.monotonic()) + self._grace
            plans = self._plans(standing, {**standing.foreseen.series, **self._shown_series()})
            # The battery guards all that the home draws besides.
            seen = standing.foreseen._replace(net_kw=self.net_kw + self._others_kw())
            for name, plan in plans.items():
                driver = self._drivers[name]
                if standing.serves_home and isinstance(driver, BatteryDriver):
                    driver.serve_home(plan[0], until, seen)
                else:
                    driver.command(plan[0], until, seen)
        elif last_plan and not self.problem and Car.name in self._drivers:
            plans = self._charge_by(last_plan)
        for name, driver in self._drivers.items():
            if name not in plans:
                driver.release()

    def _charge_by(self, plan: LastPlan) -> Plans:
        """Keeps a car that was planned for on that plan. The other devices' own control is safe.

        Its power is chosen once in a step, so that a changing load does not make the charger flap.
        """
        driver = self._drivers[Car.name]
        begins_of = self._paperwork.begins_of
        step = plan.step + int((self.unix_time() - begins_of(plan.step)) // self._seconds)
        now = Now(step, self._seconds / 3600, self.net_kw)
        if not self._unordered or self._unordered[0] != step:
            car = driver.asset(Slot(step, begins_of(step), self._seconds))
            assert isinstance(car, Car)
            self._unordered = step, plan.car_kw(car, 0.0, now, luck_of(self._name, step))
        if (car_kw := self._unordered[1]) is None:
            return {}
        left = begins_of(step + 1) - self.unix_time()
        driver.command(car_kw, self._clock.monotonic() + left + self._grace, now)
        return {Car.name: [car_kw]}

    def _plans(self, standing: Standing, series: Mapping[str, float]) -> Plans:
        """Returns the plans as they are once the meter has been answered."""
        command = standing.command
        if not command.holds:
            return command.given(self.net_kw + self._others_kw()) if command.gain else command.plans
        now = standing.foreseen._replace(net_kw=self.net_kw, series=series)
        if isinstance(chargers := self._drivers.get(Car.name), Chargers):
            room = chargers.surplus_room(command.car_takes_surplus)
            return self._pacer.plans(standing, now, room)
        rooms = rooms_of(standing.assets, standing.states, now)
        return command.held(rooms, now.net_kw, standing.luck)
