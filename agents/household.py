"""A household as a state machine: a message comes in, and a reply goes out."""

from typing import NamedTuple

import numpy as np

from agents.ledger import Ledger
from agents.outlook import Outlook
from agents.sites.interface import Command, Plans, Site
from gridmodel.account import books_of
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Ahead, total_power, total_rates
from gridmodel.assets.kinds import APPLIANCES
from gridmodel.errors import RunError
from gridmodel.settings import Settings
from node_io.log import Log
from protocol.fields import BadMessageError
from protocol.messages import (
    VERSION,
    BatteryExtent,
    BookRow,
    Finish,
    Hello,
    HomeTurn,
    Message,
    MeterTrim,
    Ratings,
    Report,
    Step,
    Welcome,
)
from protocol.wall_clock import ClockCheck

_LAST_TIME = 2.5e11  # In Unix time, shortly before the year 10,000.


class Intent(NamedTuple):
    """What a home has last planned, for its owner."""

    ahead: Ahead
    powers_kw: dict[str, Floats]


class Household:
    """Speaks the protocol for a home: it has each step run once, keeps it on record, and reports.

    This base gives no orders, so its assets follow their defaults.
    """

    planned_from_afar = False  # Whether its central entity needs all of the battery's data.
    has_policy = False  # Whether it plans for itself.
    plans_appliances = False
    intent: Intent | None = None
    level = 0.0
    idling = "the battery idles"  # What a fault leads to, in the log's words.

    def __init__(
        self,
        site: Site,
        ledger: Ledger,
        settings: Settings,
        log: Log,
    ) -> None:
        self.finished = False
        self._site = site
        self._outlook = Outlook(site, settings, self.plans_appliances)
        self._ledger = ledger
        self._settings = settings
        self._time = settings.time
        self._end = settings.time.end
        self._step_seconds = settings.time.seconds
        self._trims = settings.control.trims
        self._log = log
        self._faults = 0
        self._past_faults = 0
        self._clock_check = ClockCheck(settings, log, site.unix_time)
        self._has_settled = False  # Whether the last step on record was settled by this process.
        self._ahead = self._look_ahead()
        self._surprise_kw = 0.0
        self._take_up_assets()

    @property
    def battery(self) -> Battery:
        battery = self._site.assets[Battery.name]
        assert isinstance(battery, Battery)
        return battery

    def _look_ahead(self) -> Ahead:
        last = self._ledger.last
        peak_kw = last.account.peak_kw if last and last.account else 0.0
        return self._outlook.ahead(self._ledger.step, peak_kw)

    @property
    def _takes_orders(self) -> bool:
        return self._swing_kw > 0

    def hello(self, fingerprint: str) -> Hello:
        hello = Hello(VERSION, self._ledger.name, fingerprint, None)
        if not self._swing_kw:
            return hello
        battery = self.battery
        ratings = Ratings(
            *total_rates(self._planned_assets.values()),
            battery.retention,
            battery.charge_efficiency,
            battery.discharge_efficiency,
        )
        if not (self.planned_from_afar or self._settings.plans_jointly):
            return hello._replace(ratings=ratings)
        extent = BatteryExtent(*(getattr(battery, name) for name in BatteryExtent._fields))
        return hello._replace(ratings=ratings, extent=extent)

    def check(self, message: Message) -> None:
        """Raises for a message that this household would not act on, and changes nothing."""
        if type(message) is Welcome or type(message) is Finish:
            return
        if not isinstance(message, HomeTurn) or message.step > self._end:
            raise BadMessageError(f"a {type(message).__name__.lower()} came out of turn")
        if (
            message.origin
            and not 0 < message.origin + message.step * self._step_seconds < _LAST_TIME
        ):
            raise BadMessageError("its step begins at a time that no clock shows")
        ledger = self._ledger
        if message.step < ledger.step:
            conflict = f"reach step {ledger.step}"
        elif ledger.step and ledger.origin and message.origin != ledger.origin:
            conflict = "began at another time"
        else:
            return
        raise RunError(
            f"Asked to begin step {message.step}, but this household's results {conflict}, so "
            "they are of another run. Start it with another --out."
        )

    def handle(self, message: Message) -> Message | None:
        self.check(message)
        if type(message) is Finish:
            self.finished = True
        if not isinstance(message, HomeTurn):
            return None
        self._ledger.origin = message.origin
        if message.origin:
            self._clock_check.compare(message.origin, message.step)
        self._settle(message)
        if message.step and not self._ledger.last:  # With no measurement it has nothing to say.
            return None
        return self._report(type(message) is Step and message.envelope)

    def fault(self, cause: str) -> None:
        """Notes that something keeps the battery from doing its part in the step at hand."""
        self._faults += 1
        if self._faults == 1:
            self._log.warning(self.idling, cause=cause, step=self._ledger.step)

    def _set_up(self) -> None:
        """Prepares what a kind of household needs, at the start and when its assets change."""

    def _order(self, turn: HomeTurn) -> Command | None:
        """Returns what the assets are to do in the step at hand."""
        return None

    def _take_up_assets(self) -> None:
        # These can flatten demand. A car and a heat pump come after them.
        self._planned_assets = {n: a for n, a in self._site.assets.items() if n not in APPLIANCES}
        self._swing_kw = total_rates(self._planned_assets.values()).swing_kw
        self._set_up()

    def _settle(self, turn: HomeTurn) -> None:
        """Ends the steps before `turn.step`. The order in the turn is only for the last of them."""
        ledger = self._ledger
        order = None
        if (type(turn) is not Step or turn.apply) and self._takes_orders:
            if turn.step == ledger.step + 1:
                order = self._order(turn)
            elif turn.step > ledger.step:
                self.fault("it has missed the step for which the order was made")
            elif ledger.last and not self._has_settled:  # Is it known to have been followed?
                self._past_faults = int(ledger.last.demand_kw == ledger.last.uncontrolled_kw)
        if turn.step > ledger.step:
            self._advance(turn.step, order)
        self._ahead = self._look_ahead()

    def _trimmed(self, plans: Plans, trim: MeterTrim | None) -> Command:
        if trim is None:
            return Command(plans)
        return Command(plans, float(self._ahead.net_kw[0]) + trim.shift_kw, trim.gain)

    def _advance(self, end: int, order: Command | None) -> None:
        ledger = self._ledger
        site = self._site
        assets = site.assets
        for step in range(ledger.step, end):
            outcome = site.run(step, order, ledger.origin + (step + 1) * self._step_seconds)
            ledger.append(outcome, is_last=step == end - 1)
        if site.trouble:
            self.fault(site.trouble)
        if site.assets is not assets:
            self._take_up_assets()
        if ledger.last and self._trims:
            self._surprise_kw = abs(ledger.last.uncontrolled_kw - float(self._ahead.net_kw[0]))
        self._past_faults = self._faults
        self._faults = 0
        self._has_settled = True

    def _report(self, with_envelope: bool) -> Report:
        last = self._ledger.last
        soc_kwh = self._site.states[Battery.name]
        report = Report(
            step=self._ledger.step,
            net_kw=last.net_kw if last else 0.0,
            battery_kw=total_power(self._site.assets, last.records) if last else 0.0,
            stored_kwh=soc_kwh,
            forecast=self._ahead.net_kw,
            group=0,
            least=None,
            most=None,
            faults=self._past_faults,
            surprise_kw=self._surprise_kw,
        )
        if last and last.account:
            books = books_of(self._site.assets, last.net_kw, last.records, last.account)
            report = report._replace(
                net_kw=last.uncontrolled_kw,
                battery_kw=last.demand_kw - last.uncontrolled_kw,
                books=BookRow(np.array(books)),
            )
        if not (with_envelope and (battery := self.battery).usable):
            return report
        to_full, to_empty = battery.group(soc_kwh, self._time.hours)
        least, most = battery.envelope(soc_kwh, self._time.horizon, self._time.hours)
        return report._replace(group=3 * to_full + to_empty, least=least, most=most)
