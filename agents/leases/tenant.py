"""A household that keeps to its lease, and asks for another only when that is worth a message."""

from collections.abc import Iterator
from math import ceil, inf

import numpy as np

from agents.household import Household
from agents.leases.planning import Intent, LeasePlanning
from agents.ledger import Ledger
from agents.planning import Conduct
from agents.sites.interface import Command, Site
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.ladder import lot_in
from gridmodel.leases import (
    AMPLE_KW,
    EXPORT,
    IMPORT,
    TURNS,
    Reason,
    given_way,
    low_and_high,
    moved_on,
    rounded_out,
    sides,
)
from gridmodel.money.account import books_of
from gridmodel.settings import Settings
from node_io.log import Log
from protocol.fields import BadMessageError
from protocol.messages import Booking, BookRow, Finish, Lease, Message, Offer, Order, Units, Welcome
from protocol.wall_clock import WallClock

_USUAL_WORTH = 0.03  # Of a message, in usual prices of a kWh.
# For so long a home believes what it has learned of the room for export, and for import.
_ROOM_HOURS = 1.0, 3.0
_SOME_KWH = 0.01
_NOISE_KW = 1e-6


class Tenant(Household):
    """Begins each step at a tick in a replayed run, and on the wall clock by itself.

    Only a lease that has come widens what it holds, and what it holds is on record before it says
    so.
    """

    bidding_kind = LeasePlanning
    planning: LeasePlanning

    def __init__(
        self, site: Site, ledger: Ledger, settings: Settings, conduct: Conduct, log: Log
    ) -> None:
        super().__init__(site, ledger, settings, conduct, log)
        self.holding = ledger.saved_holding()
        self._worth = settings.control.message_worth
        self._kept: Intent | None = None  # Its plan within the lease, once the step has begun.
        self._asked: Intent | None = None
        self._spoke = 0  # The first `Reason` of this step.
        self._has_news = False  # Whether it has a new link, or a fault has begun or ended.
        self._had_faults = False
        self._answer_due = inf  # On the wall clock, the Unix time.
        self._untold_faults = 0
        self._add_to_totals()

    def handle(self, message: Message) -> Offer | Booking | None:
        if type(message) is Lease:
            return self._take(message)
        self._has_news |= type(message) is Welcome
        self.finished |= type(message) is Finish
        if type(message) is not Order:
            self.check(message)
            return None
        if message.round or bool(message.origin) != self._time.on_the_wall:
            raise BadMessageError("its order is neither a tick nor the time of step 0")
        if not message.origin:
            self.check(message)
            return self._begin(message.step) or Offer(message.step)
        self.check(message._replace(step=max(message.step, self._ledger.step)))
        self._ledger.origin = message.origin
        self._clock_check.compare(message.origin, message.step)
        if self._spoke:
            return None
        self._has_news = True  # It is told the time only if it was not heard.
        has_begun = self._kept and message.step == self._ledger.step < self._time.end
        return self._begin(message.step) if has_begun else None

    def handle_in_stages(self, message: Message) -> Iterator[Offer | Booking | None]:
        yield self.handle(message)

    def seconds_to_wait(self) -> float:
        """Returns how soon the home's own clock has something for it to do."""
        if not self._ledger.origin or self.finished:
            return inf
        begins = self._slots.until(self._ledger.step + bool(self._kept))
        return max(min(begins, self._answer_due - self._site.unix_time()), 0.0)

    def wake(self) -> Booking | None:
        """Does what is due by the home's own clock, and returns anything that it has to say."""
        if self.seconds_to_wait() > 0:
            return None
        self._answer_due = inf
        step = min(self._slots.current(), self._time.end)
        booking = None
        if step >= self._ledger.step + bool(self._kept):
            booking = self._begin(step)
            self.finished = step == self._time.end
        if booking:
            waits = self._settings.network.microgrid_timeout_seconds
            self._answer_due = self._site.unix_time() + waits
        self._steer()
        return booking

    def go_on_until(self, step: int) -> None:
        """Ends the steps before this one. In those that it has missed, the home was cut off."""
        ledger = self._ledger
        site = self._site
        self._answer_due = inf
        while ledger.step < step:
            if not (self._kept or site.is_real):
                self.holding.unanswered += bool(self._think())
            outcome = site.run(ledger.step, self._command(), self._ends)
            if site.trouble:
                self.fault(site.trouble)
            tenancy = *low_and_high(self.holding.band), self._spoke
            ledger.append(outcome and outcome._replace(tenancy=tenancy))
            ledger.write(sync=ledger.step == step)
            self._add_to_totals()
            self._has_news |= bool(self._faults) != self._had_faults
            self._had_faults = bool(self._faults)
            self._untold_faults += self._faults
            self._kept = self._asked = None
            self._spoke = self._faults = 0

    @property
    def _slots(self) -> WallClock:
        return WallClock(self._ledger.origin, self._time.seconds, self._site.unix_time)

    @property
    def _ends(self) -> float:
        return self._ledger.origin + (self._ledger.step + 1) * self._time.seconds

    def _begin(self, step: int) -> Booking | None:
        self.go_on_until(step)
        reason = self._think()
        holding = self.holding
        if self._has_news or holding.unanswered or step >= min(holding.renews_in, self._time.end):
            reason = reason or Reason.RENEWAL
        booking = None
        if reason:
            self._has_news = False
            holding.unanswered += 1
            booking = self._booking(0, reason)
        self._ledger.save_holding(holding)
        return booking

    def _think(self) -> Reason | None:
        """Plans the step at hand, and returns any reason to ask for another lease."""
        planning = self.planning
        holding = self.holding
        holding.move_on_to(self._ledger.step)
        planning.take_up(self.outlook.with_doubt(self._look_ahead()))
        self._asked = wish = self._planned_within(np.maximum(holding.room, holding.band))
        self._reach = reach = planning.reach()
        self._kept = kept = self._kept_instead_of(wish)
        low_kw, high_kw = low_and_high(holding.band)
        if max(reach.least_kw - high_kw, low_kw - reach.most_kw) > _NOISE_KW:
            return Reason.LOAD
        if reach.harmless_kw - high_kw > _NOISE_KW:
            return Reason.NEED
        ahead = planning.ahead
        worth = _USUAL_WORTH * ahead.usual_price if self._worth is None else self._worth
        is_worth_it = (kept.plan.cost - wish.plan.cost) * ahead.hours > worth
        if kept.lack_kwh > _SOME_KWH and (is_worth_it or wish.lack_kwh > _SOME_KWH):
            return Reason.NEED
        return Reason.GAIN if is_worth_it else None

    def _planned_within(self, *bands: Floats) -> Intent:
        is_hurried = self._ledger.step < self.holding.hurry_ends
        return self.planning.plan_within(*bands, is_hurried=is_hurried)

    def _kept_instead_of(self, wish: Intent) -> Intent:
        """Returns the best plan within the lease. That is the wish, if it fits."""
        holding = self.holding
        near = self.planning.for_the_near_future(holding.band)
        if self.planning.fits(wish, near):
            return wish
        return self._planned_within(np.minimum(near, np.maximum(holding.room, holding.band)))

    def _booking(self, round_: int, reason: Reason) -> Booking:
        assert self._asked
        planning = self.planning
        step = self._ledger.step
        self._spoke = self._spoke or int(reason)
        demand_kw = np.append(self._asked.demand_kw, planning.standing_kw)
        demand_kw[0] = max(demand_kw[0], self._reach.harmless_kw)
        if self._reach.most_kw < 0:
            demand_kw[0] = min(demand_kw[0], self._reach.most_kw)
        car_kwh = planning.car_kwh(self._asked)
        has_kw = max(low_and_high(self.holding.band)[1], self._reach.least_kw)
        lacks_now = self._reach.harmless_kw - has_kw > _NOISE_KW
        faults, self._untold_faults = self._untold_faults, 0
        booking = Booking(
            step,
            round_,
            self.holding.serial,
            int(reason),
            Units(rounded_out(demand_kw)),
            self._reach.unavoidable_kw,
            is_short=lacks_now or self._asked.lack_kwh > _SOME_KWH or reason == Reason.NEED,
            car_kwh=car_kwh,
            car_steps=(planning.stay_ends - step) * bool(car_kwh),
            faults=faults,
        )
        if round_:
            return booking
        stored_kwh = self._site.states[Battery.name]
        return booking._replace(stored_kwh=stored_kwh, totals=BookRow(self.holding.totals))

    def _take(self, lease: Lease) -> Booking | None:
        """Takes a lease in place of the one that it holds, and answers it if that is asked."""
        holding = self.holding
        late = self._ledger.step - lease.step
        if late < 0 or not self._kept:
            raise BadMessageError("its lease is for a step that has not begun")
        if lease.serial <= holding.serial:
            raise BadMessageError("its lease is older than the one that is held")
        holding.serial = lease.serial
        holding.band = moved_on(lease.band, late)
        holding.unanswered = 0
        holding.turn = lease.turn
        holding.renews_in = lease.step + self._time.day
        self._answer_due = inf
        if lease.hurry:
            holding.hurry_ends = self.planning.stay_ends
        answer = None
        if lease.room is not None and not late:
            answer = self._within(lease.room, lease.round)
        elif lease.round and not late:
            answer = Booking(lease.step, lease.round, lease.serial)
        self._learn_room()
        assert self._asked
        self._kept = self._kept_instead_of(self._asked)
        self._ledger.save_holding(holding)
        self._steer()
        return answer

    def _within(self, room: Floats, round_: int) -> Booking:
        """Books within the room that is offered, and gives up what it holds beyond both."""
        holding = self.holding
        is_called = (room < holding.band).any()
        bands = (room, np.maximum(room, holding.band)) if is_called else (room,)
        self._asked = self._planned_within(*bands)
        booking = self._booking(round_, Reason.CALL)
        assert booking.demand is not None
        holding.band = given_way(holding.band, room, booking.demand)
        holding.room = room.copy()
        self._believe_room(exports=bool((booking.demand < 0).any()))
        holding.room[:, -1] = AMPLE_KW
        return booking

    def _learn_room(self) -> None:
        """Takes it that there is no more room where the home has got less than it asked for."""
        assert self._asked
        holding = self.holding
        band = holding.band[:, :-1]
        is_full = sides(self._asked.demand_kw) > np.maximum(band, 0.0) + 1e-6
        is_full &= holding.room[:, :-1] == AMPLE_KW
        if is_full.any():
            holding.room[:, :-1][is_full] = band[is_full]
            self._believe_room(exports=bool(is_full[EXPORT].any()))

    def _believe_room(self, exports: bool) -> None:
        hours = _ROOM_HOURS[EXPORT if exports else IMPORT]
        self.holding.room_ends = self.holding.step + ceil(hours / self._time.hours)

    def _command(self) -> Command | None:
        if not self._kept:
            return None
        holding = self.holding
        is_waiting = self._answer_due < inf
        if holding.unanswered - is_waiting > 1:
            luck = lot_in(holding.turn / TURNS, self._ledger.step)
            return self.planning.command_when_cut_off(self._kept, holding.band, luck)
        is_binding = holding.unanswered == is_waiting
        return self.planning.command_within(self._kept, holding.band, is_binding)

    def _steer(self) -> None:
        if self._site.is_real and not self.finished:
            self._site.steer(self._ledger.step, self._command(), self._ends)

    def _add_to_totals(self) -> None:
        ledger = self._ledger
        last = ledger.last
        if self.holding.booked_until < ledger.step and last and last.account:
            self.holding.add(books_of(self._site.assets, last.net_kw, last.records, last.account))
        self.holding.booked_until = ledger.step
        self.holding.move_on_to(ledger.step)
        self._ledger.save_holding(self.holding, sync=False)
