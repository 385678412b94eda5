"""A central entity's talks with the homes that ask, and with those that must give way to them."""

from collections import Counter
from collections.abc import Callable, Mapping
from math import ceil

import numpy as np

from central_entity.leases.backlog import Backlog
from central_entity.leases.register import Register, Tenancy
from central_entity.leases.terms import Terms, wanted
from gridmodel.arrays import Floats
from gridmodel.leases import AMPLE_KW, EXPORT, IMPORT, TURNS, UNIT_KW, Reason, given_way, sides
from gridmodel.settings import Settings
from protocol.hub import Hub
from protocol.messages import Band, Booking, Lease

# A home that gets all but so much is not told of other room, unless it is short.
_WORTH_AN_OFFER_KWH = 4.0
_WORTH_AN_OFFER_FOR_GAIN_KWH = 1.0
_WORTH_A_RECEIPT_KWH = 0.5
_SOME_KW = 0.02
_SOME_STORED_KWH = 0.2
_ABSURD = 2.0  # Nobody gives way to a load of more than so many times a limit.
_HURRY_KW = 1.0  # With less room than this now, a car could not hurry.
_MOST_MISSES = 3  # In one step. The links are then taken to be down.
_REST_HOURS = 2.0  # A home that could not give way is left alone for so long, but for an overload.


class Lessor:
    """Serves the homes of one step in turn, and never leases the same capacity twice.

    `spoke` counts the homes by their first reason, and `needed` is what the rows would have to
    carry more for the claims that were not met.
    """

    def __init__(self, hub: Hub, register: Register, terms: Terms, settings: Settings) -> None:
        self._hub = hub
        self._register = register
        self._tenancies = register.tenancies
        self._terms = terms
        self._settings = settings
        names = hub.roster.names
        self._turns = {name: TURNS * index // len(names) for index, name in enumerate(names)}
        self._rests_until: dict[str, int] = {}
        self._has_lost_leases = False
        self.begin(0, lambda: False)

    def begin(self, step: int, is_late: Callable[[], bool]) -> None:
        """Begins a step, in which nobody is asked any more once it `is_late`."""
        self._step = step
        self._is_late = is_late
        self._round = self._misses = self.faults = 0
        self._reasons: dict[str, int] = {}
        self._forced_kw: dict[str, float] = {}
        self._short: dict[str, Tenancy] = {}
        self._unsent: dict[str, Tenancy] = {}
        self.needed: Floats | None = None

    @property
    def spoke(self) -> tuple[int, ...]:
        counts = Counter(self._reasons.values())
        return tuple(counts[reason] for reason in Reason) if counts else ()

    @property
    def has_missed(self) -> bool:
        return self._misses > 0

    def hear(self, bookings: Mapping[str, Booking]) -> None:
        for name, booking in bookings.items():
            self._hear(self._tenancies[name], booking)
        self._register.record(self._tenancies[name] for name in bookings)

    async def serve(self, bookings: Mapping[str, Booking]) -> None:
        """Answers bookings that were heard. The smallest go first, as they can move least."""
        asking = [self._tenancies[name] for name in bookings]
        for tenancy in sorted(asking, key=lambda each: abs(each.booked_kw).max()):
            await self._answer(tenancy, bookings[tenancy.name])
        await self._make_room()
        await self._hurry()
        await self._send_grants()

    async def relieve(self) -> None:
        """Has homes give way until the leases fit a capacity that has shrunk."""
        needed = self.needed
        await self._make_room()
        await self._send_grants()
        self.needed = needed

    def _hear(self, tenancy: Tenancy, booking: Booking) -> None:
        name = tenancy.name
        if booking.holds > tenancy.serial:
            self._doubt_the_record(tenancy, booking.holds)
        elif booking.holds == tenancy.serial:
            tenancy.counted = tenancy.granted
        tenancy.heard_in = self._step
        self.faults += booking.faults
        if booking.totals is not None:
            tenancy.totals = booking.totals.tolist()
            tenancy.stored_kwh = booking.stored_kwh
        if booking.demand is not None:
            self._reasons.setdefault(name, booking.reason)
            self._forced_kw[name] = booking.unavoidable_kw
            tenancy.booked_kw = booking.demand.copy()
            fair_kw = self._terms.most(tenancy)[:, -1]
            tenancy.booked_kw[-1] = np.clip(booking.demand[-1], -fair_kw[EXPORT], fair_kw[IMPORT])
            tenancy.car_kwh = max(booking.car_kwh, 0.0)
            tenancy.car_leaves = self._step + booking.car_steps
        is_a_receipt = booking.demand is None
        self._terms.enter(tenancy, None if is_a_receipt else self._forced(tenancy))

    def _doubt_the_record(self, witness: Tenancy, serial: int) -> None:
        """Takes in that a home holds a lease that is not on record, as after the file was lost.

        It may then hold as much as any home can, and so may each home that was not yet heard.
        """
        witness.serial = serial
        unheard = [each for each in self._tenancies.values() if each.heard_in is None]
        doubted = [witness] if self._has_lost_leases else [witness, *unheard]
        self._has_lost_leases = True
        for tenancy in doubted:
            tenancy.counted = np.maximum(tenancy.counted, self._terms.most(tenancy))
            tenancy.serial += not tenancy.serial  # So that "I hold none" proves nothing older.
            self._terms.enter(tenancy)
        self._register.record(doubted)

    def _forced(self, tenancy: Tenancy) -> Floats:
        """Returns the claim of what a home draws in this step, whatever it is allowed."""
        claim = np.full(tenancy.granted.shape, -AMPLE_KW)
        if (forced_kw := self._forced_kw.get(tenancy.name)) is not None:
            booked = np.minimum(sides(tenancy.booked_kw[0]) + UNIT_KW, 0.0)
            claim[:, 0] = np.where(sides(forced_kw) > 0, abs(forced_kw), booked)
        load = self._terms.load_of(tenancy, claim[:, :1].clip(min=0))
        is_absurd = (load > _ABSURD * self._terms.headroom.standing_kw.clip(min=_SOME_KW)).any()
        return np.minimum(claim, self._terms.most(tenancy)[:, -1:]) if is_absurd else claim

    async def _answer(self, tenancy: Tenancy, booking: Booking) -> None:
        terms = self._terms
        room = terms.room(tenancy)
        lacking_kwh = terms.lacking_kwh(tenancy, room)
        self._grant(tenancy, room)
        is_for_gain = booking.reason == Reason.GAIN
        worth_kwh = _WORTH_AN_OFFER_FOR_GAIN_KWH if is_for_gain else _WORTH_AN_OFFER_KWH
        if lacking_kwh > (0.0 if booking.is_short else worth_kwh):
            await self._ask(tenancy, room)
        else:
            await self._clear_up(tenancy)

    def _grant(self, tenancy: Tenancy, room: Floats) -> None:
        self._set_band(tenancy, self._terms.band(tenancy, room))

    def _set_band(self, tenancy: Tenancy, band: Floats) -> None:
        """Makes a new lease, which goes out with the next question or at the end."""
        tenancy.serial += tenancy.name not in self._unsent
        tenancy.granted = band
        tenancy.counted = np.maximum(tenancy.counted, band)
        self._unsent[tenancy.name] = tenancy
        self._terms.enter(tenancy)

    def _lease(self, tenancy: Tenancy, round_: int, room: Floats | None = None) -> Lease:
        return Lease(
            self._step,
            round_,
            tenancy.serial,
            Band(tenancy.granted),
            self._turns[tenancy.name],
            None if room is None else Band(room),
            hurry=self._step < tenancy.hurry_ends,
        )

    def _can_ask(self, tenancy: Tenancy) -> bool:
        is_there = tenancy.name in self._hub.roster.present and tenancy.heard_in is not None
        return is_there and self._misses < _MOST_MISSES and not self._is_late()

    async def _ask(self, tenancy: Tenancy, room: Floats | None = None) -> None:
        """Sends a home its lease, and takes in its answer: a receipt, or a booking in the room."""
        if not self._can_ask(tenancy):
            return
        name = tenancy.name
        self._set_band(tenancy, tenancy.granted)
        del self._unsent[name]
        self._register.record([tenancy])
        self._round += 1
        lease = self._lease(tenancy, self._round, room)
        replies = await self._hub.ask([(lease, [name])], Booking, (self._step, self._round))
        answer = replies.get(name)
        if not answer or answer.holds != lease.serial:
            self._misses += 1
            return
        if room is not None and answer.demand is not None:
            tenancy.granted = given_way(tenancy.granted, room, answer.demand)
        self._hear(tenancy, answer)
        self._register.record([tenancy])
        if room is not None and (wanted(tenancy) > tenancy.granted.clip(min=0))[:, :-1].any():
            self._follow_up(tenancy, answer.is_short)
            await self._clear_up(tenancy)

    async def _clear_up(self, tenancy: Tenancy) -> None:
        """Asks for a receipt, if a home's earlier lease blocks room that others could want."""
        if self._terms.blocked_kwh(tenancy) > _WORTH_A_RECEIPT_KWH:
            await self._ask(tenancy)

    def _follow_up(self, tenancy: Tenancy, is_short: bool) -> None:
        """Grants what a home has booked in its answer, and notes what it needs beyond that."""
        terms = self._terms
        room = terms.room(tenancy, is_needed=is_short)
        needs = np.where(wanted(tenancy) > 0, wanted(tenancy), -AMPLE_KW)
        if terms.lacking_kwh(tenancy, np.maximum(tenancy.granted, room)) < terms.lacking_kwh(
            tenancy, tenancy.granted
        ):
            usual = terms.band(tenancy, terms.room(tenancy))
            self._set_band(tenancy, np.maximum(usual, np.minimum(needs, room)))
        if is_short and terms.lacking_kwh(tenancy, tenancy.granted):
            self._short[tenancy.name] = tenancy
            claim = np.minimum(needs, terms.allowed(tenancy))
            claim[:, -1] = -AMPLE_KW
            terms.enter(tenancy, np.maximum(claim, self._forced(tenancy)))

    async def _make_room(self) -> None:
        """Calls homes to give way while the rows are overbooked, with the least harm first.

        They are asked to put off what they can, and then to help out from their stores. Only for
        load that nobody can avoid are leases then cut, even if a car leaves short.
        """
        terms = self._terms
        await self._call(self._without_plans)
        await self._call(self._from_its_store)
        before = terms.headroom.excess
        short = sorted(self._short.values(), key=lambda each: each.car_leaves)
        for tenancy in short:
            terms.enter(tenancy, self._forced(tenancy))
        self.needed = (before - terms.headroom.excess).clip(min=0)
        for tenancy in short:
            needs = np.minimum(wanted(tenancy), terms.room(tenancy, is_needed=True))
            if (needs > tenancy.granted).any():
                self._set_band(tenancy, np.maximum(tenancy.granted, needs))
        await self._call(self._with_nothing_now, is_firm=True)
        for tenancy in self._short.values():
            terms.enter(tenancy, self._forced(tenancy))
        self._short = {}

    async def _call(self, least_of: Callable[[Tenancy], Floats], is_firm: bool = False) -> None:
        """Calls those first who could end most of the excess, if they kept only the least."""
        terms = self._terms
        if not terms.headroom.excess.any():
            return
        reliefs = {n: terms.relief(each, least_of(each)) for n, each in self._tenancies.items()}
        for name in sorted(filter(reliefs.get, reliefs), key=reliefs.__getitem__, reverse=True):
            tenancy = self._tenancies[name]
            least = least_of(tenancy)
            relief = terms.relief(tenancy, least)
            if relief < min(_SOME_KW, terms.headroom.excess.max() / 2) or not relief:
                continue
            room = terms.room_in_a_call(tenancy, least)
            if is_firm and self._can_ask(tenancy):
                self._set_band(tenancy, np.minimum(tenancy.granted, room))
            await self._ask(tenancy, None if is_firm else room)
            if terms.relief(tenancy, least) > relief / 2:
                self._rests_until[name] = self._step + ceil(_REST_HOURS / self._settings.time.hours)

    def _without_plans(self, tenancy: Tenancy) -> Floats:
        least = np.zeros(tenancy.granted.shape)
        least[IMPORT] = tenancy.standing_kw
        least[:, -1] = AMPLE_KW
        if self._step < self._rests_until.get(tenancy.name, 0):
            least[:, 1:] = AMPLE_KW
        return least

    def _with_nothing_now(self, tenancy: Tenancy) -> Floats:
        least = np.full(tenancy.granted.shape, AMPLE_KW)
        least[:, 0] = 0.0
        return least

    def _from_its_store(self, tenancy: Tenancy) -> Floats:
        least = self._with_nothing_now(tenancy)
        if tenancy.stored_kwh > _SOME_STORED_KWH:
            least[:, 0] = -tenancy.granted[::-1, 0].clip(min=0)
        return least

    async def _hurry(self) -> None:
        """Offers the room that is left now to cars that can wait no longer."""
        if self._settings.control.knows_future:
            return
        terms = self._terms
        unmoving = set(self._hub.roster.missing)
        for name, tenancy in self._tenancies.items():
            if self._step < max(self._rests_until.get(name, 0), tenancy.hurry_ends):
                unmoving.add(name)
        backlog = Backlog(terms, self._tenancies, unmoving, self._step, self._settings.time.hours)
        for tenancy in backlog.waiting:
            room = terms.room(tenancy)
            has_room = room[IMPORT, 0] - tenancy.booked_kw[0] >= _HURRY_KW
            if has_room and backlog.presses_on(tenancy) and self._can_ask(tenancy):
                tenancy.hurry_ends = tenancy.car_leaves
                await self._ask(tenancy, room)
                backlog.settle(tenancy)
        for tenancy in self._short.values():
            self._terms.enter(tenancy, self._forced(tenancy))
        self._short = {}

    async def _send_grants(self) -> None:
        unsent, self._unsent = self._unsent, {}
        self._register.record(unsent.values())
        await self._hub.tell([(self._lease(each, 0), [name]) for name, each in unsent.items()])
