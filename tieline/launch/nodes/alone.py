"""Runs one real home with no grid. Its own clock takes the place of a central entity."""

from contextlib import ExitStack, closing
from pathlib import Path
from time import sleep, time

from agents.bidder import SelfishBidder
from agents.ledger import LedgerFiles
from gridmodel.home import Home
from gridmodel.settings import Control, Settings, Time
from protocol.messages import OPENING_ROUND, Step
from protocol.wall_clock import WallClock
from tieline.launch.nodes.real_home import DeviceOptions, RealHome, as_real, checked_file
from tieline.logs import node_log

_LEDGER = "home.csv"


def run_alone(home: Home, wanted: Settings, options: DeviceOptions, out: Path) -> None:
    """Runs for the steps that are `wanted`, from where the records in `out` end."""
    seconds = wanted.time.seconds
    # The records are bound to these settings alone, so that a new tariff or device keeps them.
    recorded = Settings(
        mode="selfish",
        scenario="one home",
        time=Time(
            steps="forever", clock="wall", step_minutes=seconds / 60, horizon=wanted.time.horizon
        ),
        timezone=wanted.timezone,
        control=Control(aim="bills", forecast="adaptive"),
        keeps_accounts=True,
    )
    settings = recorded.model_copy(update={"control": wanted.control, "network": wanted.network})
    home = as_real(home, settings)
    file = checked_file(options, home, settings).for_a_home_alone(home.battery.max_import_kw)
    log = node_log("household", home.name)
    with ExitStack() as opened:
        files = opened.enter_context(closing(LedgerFiles(out / _LEDGER, [home], recorded)))
        ledger = files.ledgers[home.name]
        ledger.origin = ledger.origin or time() // seconds * seconds
        ledger.forget_plan()
        clock = WallClock(ledger.origin, seconds)
        real = RealHome(file, options, ledger, out / _LEDGER, settings, opened)
        household = SelfishBidder(real.site, ledger, settings, log, real.outlook)
        real.show(household)
        first = max(clock.current(), ledger.step)
        household.handle(Step(first, 0, False, None, clock.origin))
        while ledger.step - first < wanted.time.end:
            real.update()
            step = ledger.step
            if clock.current() < step - 1:
                log.warning("the clock has been set back, so nothing is controlled for now")
                while clock.current() < step:
                    sleep(min(seconds, 60))
            is_late = clock.current() > step
            following = clock.current() if is_late else step + 1
            apply = 0 if is_late else OPENING_ROUND
            household.handle(Step(following, apply, False, None, clock.origin))
