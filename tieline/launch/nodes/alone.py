"""Runs one real home with no grid. Its own clock takes the place of a central entity."""

from contextlib import ExitStack, closing
from pathlib import Path

from agents.household import Household
from agents.ledger import LedgerFiles
from agents.planning import Conduct
from gridmodel.home import Home
from gridmodel.settings import Control, Settings, Time
from protocol.messages import OPENING_ROUND, Order
from protocol.wall_clock import WallClock
from tieline.launch.nodes.real_home import DeviceOptions, RealHome, as_real, checked_file
from tieline.logs import node_log
from tieline.migrations import upgrade_ledger

_LEDGER = "home.csv"
_LOOKING_SECONDS = 2.0


def run_alone(home: Home, wanted: Settings, options: DeviceOptions, out: Path) -> None:
    """Runs for the steps that are `wanted`, from where the records in `out` end."""
    with ExitStack() as opened:
        alone = HomeAlone(home, wanted, options, out, opened)
        while alone.steps < wanted.time.end:
            alone.step()


class HomeAlone:
    """A home that has planned its first step. All that it opens is closed by `opened`."""

    def __init__(
        self, home: Home, wanted: Settings, options: DeviceOptions, out: Path, opened: ExitStack
    ) -> None:
        seconds = wanted.time.seconds
        recorded = _recorded(wanted)
        settings = recorded.model_copy(
            update={"control": wanted.control, "network": wanted.network}
        )
        file = checked_file(options, home, settings).for_a_home_alone(home.battery.max_import_kw)
        home = as_real(home, file, options)
        self._log = node_log("household", home.name)
        self._clock = clock = options.world.clock
        upgrade_ledger(out / _LEDGER, [home], recorded)
        files = opened.enter_context(closing(LedgerFiles(out / _LEDGER, [home], recorded)))
        self._ledger = ledger = files.ledgers[home.name]
        ledger.origin = ledger.origin or clock.unix() // seconds * seconds
        ledger.forget_plan()
        self._slots = WallClock(ledger.origin, seconds, clock.unix)
        self._real = real = RealHome(file, options, ledger, out / _LEDGER, settings, opened)
        self._household = Household(
            real.site, ledger, settings, Conduct(is_selfish=True), self._log
        )
        real.show(self._household)
        self._first = max(self._slots.current(), ledger.step)
        self._begin(self._first, 0)

    @property
    def steps(self) -> int:
        """How many have passed since it started."""
        return self._ledger.step - self._first

    def step(self) -> None:
        """Steers the devices until the step at hand has ended, and plans the next."""
        slots = self._slots
        step = self._ledger.step
        if slots.current() < step - 1:
            self._log.warning("the clock has been set back, so nothing is controlled for now")
            while slots.current() < step:
                self._clock.sleep(min(slots.seconds, 60))
        if slots.current() > step:
            self._begin(slots.current(), 0)
        else:
            self._follow_price(step)
            self._begin(step + 1, OPENING_ROUND)

    def _follow_price(self, step: int) -> None:
        """Steers the first half of a step, and plans it again if its price comes late."""
        slots = self._slots
        real = self._real
        planning = self._household.planning
        ends = slots.origin + (step + 1) * slots.seconds
        real.site.steer(step, planning.command(Order(step + 1, apply=OPENING_ROUND)), ends)
        while slots.seconds / 2 < slots.until(step + 1) <= slots.seconds:
            self._clock.sleep(min(slots.seconds / 20, _LOOKING_SECONDS))
            planned = planning.ahead.prices
            assert planned
            quote = real.prices.quote(step, 1)
            if (quote.imports[0], quote.exports[0]) != (planned.imports[0], planned.exports[0]):
                self._begin(step, 0)
                real.site.steer(step, planning.command(Order(step + 1, apply=OPENING_ROUND)), ends)

    def _begin(self, step: int, apply: int) -> None:
        self._household.handle(Order(step, apply=apply, origin=self._slots.origin))
        self._real.update()


def _recorded(wanted: Settings) -> Settings:
    """Returns all that the records are bound to, so that a new tariff or device keeps them."""
    minutes = wanted.time.seconds / 60
    return Settings(
        mode="selfish",
        scenario="one home",
        time=Time(steps="forever", clock="wall", step_minutes=minutes, horizon=wanted.time.horizon),
        timezone=wanted.timezone,
        control=Control(aim="bills", forecast="adaptive"),
        keeps_accounts=True,
    )
