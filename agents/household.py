"""A household as a state machine: an order comes in, and an offer goes out."""

from collections.abc import Iterable, Iterator

import numpy as np

from agents.bidding import Bidding
from agents.ledger import Ledger
from agents.outlook import Outlook
from agents.planning import Conduct, Planning
from agents.sites.interface import Command, Site
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Ahead, total_rates
from gridmodel.money.account import books_of
from gridmodel.settings import Settings
from node_io.log import Log
from protocol.fields import BadMessageError
from protocol.messages import (
    VERSION,
    BatteryExtent,
    Booking,
    BookRow,
    Finish,
    Hello,
    Message,
    Offer,
    Order,
    Ratings,
    Welcome,
)
from protocol.wall_clock import ClockCheck
from user_input.errors import RunError

_LAST_TIME = 2.5e11  # In Unix time, shortly before the year 10,000.


class Household:
    """Speaks the protocol for a home: it has each step run once, keeps it on record, and offers."""

    bidding_kind = Bidding

    def __init__(
        self, site: Site, ledger: Ledger, settings: Settings, conduct: Conduct, log: Log
    ) -> None:
        self.finished = False
        self._site = site
        self._ledger = ledger
        self._settings = settings
        self._conduct = conduct
        self._time = settings.time
        self._log = log
        self._faults = 0
        self._past_faults = 0
        self._surprise_kw = 0.0
        self._clock_check = ClockCheck(settings, log, site.unix_time)
        self._has_settled = False  # Whether the last step on record was settled by this process.
        bids = conduct.plans and settings.control.bids
        self.outlook = Outlook(site, settings, bids)
        kind = self.bidding_kind if bids else Planning
        ahead = self.outlook.with_doubt(self._look_ahead())
        self.planning = kind(site, ledger, settings, conduct, ahead, self.fault)

    @property
    def battery(self) -> Battery:
        battery = self._site.assets[Battery.name]
        assert isinstance(battery, Battery)
        return battery

    def hello(self, fingerprint: str) -> Hello:
        hello = Hello(VERSION, self._ledger.name, fingerprint)
        if self._settings.control.bids or not self.planning.swing_kw:
            return hello
        battery = self.battery
        ratings = Ratings(
            *total_rates(self.planning.assets.values()),
            battery.retention,
            battery.charge_efficiency,
            battery.discharge_efficiency,
        )
        if not (self._conduct.shows_battery or self._settings.plans_jointly):
            return hello._replace(ratings=ratings)
        extent = BatteryExtent(*(getattr(battery, name) for name in BatteryExtent._fields))
        return hello._replace(ratings=ratings, extent=extent)

    def check(self, message: Message) -> None:
        """Raises for a message that this household would not act on, and changes nothing."""
        ledger = self._ledger
        if type(message) is Welcome or type(message) is Finish:
            return
        if (
            type(message) is not Order
            or message.step > self._time.end
            or not self._can_plan_for(message)
        ):
            raise BadMessageError(f"its {type(message).__name__.lower()} came out of turn")
        if message.round:
            return
        if (
            message.origin
            and not 0 < message.origin + message.step * self._time.seconds < _LAST_TIME
        ):
            raise BadMessageError("its step begins at a time that no clock shows")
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

    def handle(self, message: Message) -> Offer | Booking | None:
        if type(message) is Order and message.round and self._can_plan_for(message):
            return self.planning.answer(message)
        self.check(message)
        if type(message) is Finish:
            self.finished = True
        if type(message) is not Order:
            return None
        *_, offer = self._opening(message)
        return offer

    def handle_in_stages(self, message: Message) -> Iterable[Offer | Booking | None]:
        """Does what `handle` does, but pauses between the stages of a step's opening."""
        if type(message) is Order and not message.round:
            self.check(message)
            return self._opening(message)
        return [self.handle(message)]

    def fault(self, cause: str) -> None:
        """Notes that something keeps the home from doing its part in the step at hand."""
        self._faults += 1
        if self._faults == 1:
            self._log.warning("it goes on without orders", cause=cause, step=self._ledger.step)

    def _can_plan_for(self, order: Order) -> bool:
        """Whether an order asks for no plan, or for one that this home can make."""
        if order.price is None:
            return not order.round
        return self._conduct.plans and (order.step == self._ledger.step or not order.round)

    def _look_ahead(self) -> Ahead:
        step = self._ledger.step
        if last := self._ledger.last:
            return self.outlook.ahead(step, last.account, last.demand_kw)
        return self.outlook.ahead(step)

    def _opening(self, order: Order) -> Iterator[Offer | None]:
        """Ends the steps before the order's, and begins that one. The last stage has the offer."""
        ledger = self._ledger
        ledger.origin = order.origin
        if order.origin:
            self._clock_check.compare(order.origin, order.step)
        command = self._ordered(order)
        yield None
        if order.step > ledger.step:
            self._advance(order.step, command)
        yield None
        ledger.write()
        ahead = self._look_ahead()
        yield None
        is_kept = self.planning.keep(order, ahead)
        yield None
        if not is_kept:
            if self.planning.can_shift(ahead):
                ahead = self.outlook.with_doubt(ahead)
            self.planning.begin(order, ahead)
        yield None
        if ledger.last or not order.step:  # With no measurement it has nothing to say.
            offer = self._opening_offer(order.envelope)
            yield None
            yield offer

    def _ordered(self, order: Order) -> Command | None:
        """Returns the command for the step that an order ends, if it is the one at hand."""
        ledger = self._ledger
        if not (order.apply and self.planning.takes_orders):
            return None
        if order.step == ledger.step + 1:
            return self.planning.command(order)
        if order.step > ledger.step:
            self.fault("it has missed the step for which the order was made")
        elif ledger.last and not self._has_settled:  # Is it known to have been followed?
            self._past_faults = int(ledger.last.demand_kw == ledger.last.uncontrolled_kw)
        return None

    def _advance(self, end: int, command: Command | None) -> None:
        ledger = self._ledger
        site = self._site
        for step in range(ledger.step, end):
            outcome = site.run(step, command, ledger.origin + (step + 1) * self._time.seconds)
            ledger.append(outcome)
        if site.trouble:
            self.fault(site.trouble)
        if ledger.last and self._settings.control.trims:
            self._surprise_kw = ledger.last.uncontrolled_kw - float(self.planning.ahead.net_kw[0])
        self._past_faults = self._faults
        self._faults = 0
        self._has_settled = True

    def _opening_offer(self, with_envelope: bool) -> Offer:
        last = self._ledger.last
        soc_kwh = self._site.states[Battery.name]
        books = None
        if last and last.account:
            books = books_of(self._site.assets, last.net_kw, last.records, last.account)
        offer = Offer(
            self._ledger.step,
            forecast=self.planning.ahead.uncontrolled_kw,
            stored_kwh=soc_kwh,
            uncontrolled_kw=last.uncontrolled_kw if last else 0.0,
            control_kw=last.demand_kw - last.uncontrolled_kw if last else 0.0,
            books=BookRow(np.array(books)) if books else None,
            faults=self._past_faults,
            surprise=self._surprise_kw**2,
            octaves=self.outlook.octaves,
        )
        if self._settings.control.bids:
            return self.planning.with_bid(offer)
        if not (with_envelope and (battery := self.battery).usable):
            return offer
        to_full, to_empty = battery.group(soc_kwh, self._time.hours)
        least, most = battery.envelope(soc_kwh, self._time.horizon, self._time.hours)
        return offer._replace(group=3 * to_full + to_empty, least=least, most=most)
