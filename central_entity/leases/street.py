"""A microgrid under leases, as its central entity presents it to the operator."""

import asyncio
from collections.abc import Mapping
from typing import Any

import numpy as np

from central_entity.leases.headroom import Headroom
from central_entity.leases.lessor import Lessor
from central_entity.leases.register import Register
from central_entity.leases.terms import Terms
from central_entity.passive import Unheard
from gridmodel.arrays import Floats
from gridmodel.leases import moved_on
from gridmodel.network.own_rows import OwnRows
from gridmodel.settings import Settings
from protocol.hub import Hub
from protocol.messages import Booking, BookRow, Hello, Offer, Order, Summary
from protocol.wall_clock import WallClock

_NEVER = -2


class LeasedStreet:
    """Hears the homes that speak as a step begins, and sums up what all have booked.

    It does not hear what they then draw, so it reports their bookings in place of that.
    """

    def __init__(
        self,
        hub: Hub,
        settings: Settings,
        register: Register,
        rows: OwnRows,
        place_of: Mapping[str, int],
        passive: Unheard | None,
    ) -> None:
        self.step = _NEVER
        self._hub = hub
        self._settings = settings
        self._register = register
        self._rows = rows
        self._passive = passive
        places = len(rows.weights[0]) if rows.weights else 1
        self._homes = np.bincount(list(place_of.values()), minlength=places).astype(float)
        self._terms = Terms(register.tenancies, place_of, Headroom(rows, self._homes), settings)
        self._lessor = Lessor(hub, register, self._terms, settings)
        self._spoken: dict[str, Hello] = {}  # The link on which each home has last spoken.

    async def opening(self, order: Order, wait: float) -> Summary:
        step = order.step
        time = self._settings.time
        self._register.require_run_of(order.origin, step)
        bookings = await (self._overheard(order, wait) if order.origin else self._ticked(step))
        tenancies = self._register.tenancies.values()
        before_kw = self._booked_before(step)
        self.step = step
        for tenancy in tenancies:
            tenancy.move_on_to(step)
        passive = self._passive_before(order, sum(before_kw.values()))
        self._passive_kw = self._passive_ahead()
        self._terms.begin(self._capacity(order), self._passive_kw)
        clock = WallClock(order.origin, time.seconds)
        self._lessor.begin(step, lambda: bool(order.origin) and clock.left_to_decide(step) < 0)
        self._lessor.hear(bookings)
        if step < time.end:
            await self._lessor.serve(bookings)
        return self._summed(passive, before_kw)._replace(**self._of_the_leases())

    async def in_a_round(self, order: Order) -> dict[str, Any]:
        """Makes the leases fit a smaller allowance, as far as the homes can."""
        headroom = self._terms.headroom
        if (allowance := self._allowance(order)) is not None:
            headroom.capacity = np.minimum(headroom.capacity, allowance)
            await self._lessor.relieve()
        return self._of_the_leases()

    async def _ticked(self, step: int) -> dict[str, Booking]:
        """Tells the homes of a replayed run that a step begins, and returns what they then ask."""
        hub = self._hub
        kinds: tuple[type[Offer | Booking], ...] = Offer, Booking
        replies = await hub.ask([(Order(step), hub.roster.names)], kinds, (step, 0))
        hub.unasked.clear()
        self._heard = set(replies)
        return {
            name: reply
            for name, reply in replies.items()
            if isinstance(reply, Booking) and reply.demand is not None
        }

    async def _overheard(self, order: Order, wait: float) -> dict[str, Booking]:
        """Returns what homes ask as a step begins by their own clocks.

        One that is new, or has missed a call, is told the time until it speaks.
        """
        hub = self._hub
        await asyncio.sleep(wait)
        hellos = dict(hub.roster.hellos)
        new = [
            name
            for name, hello in hellos.items()
            if self._spoken.get(name) is not hello or name not in hub.roster.present
        ]
        await hub.tell([(Order(order.step, origin=order.origin), new)])
        await asyncio.sleep(self._settings.network.timeout_seconds)
        bookings = {
            name: booking
            for name, booking in hub.unasked.items()
            if booking.step == order.step and booking.demand is not None
        }
        hub.unasked = {name: each for name, each in hub.unasked.items() if each.step > order.step}
        self._spoken |= {name: hellos[name] for name in bookings.keys() & hellos.keys()}
        since = order.step - self._settings.time.day
        self._heard = set(bookings) | {
            name
            for name, tenancy in self._register.tenancies.items()
            if name in hub.roster.present and tenancy.heard_in is not None
            if tenancy.heard_in >= since
        }
        return bookings

    def _booked_before(self, step: int) -> dict[str, float]:
        """Returns what each home had booked for the step before this one."""
        tenancies = self._register.tenancies
        if self.step == step - 1:
            return {name: self._terms.expected_kw(each) for name, each in tenancies.items()}
        return {
            name: float(moved_on(each.booked_kw, max(step - 1 - each.step, 0))[0])
            for name, each in tenancies.items()
        }

    def _allowance(self, order: Order) -> Floats | None:
        is_whole = order.allowance is not None and len(order.allowance) == len(self._rows.weights)
        return order.allowance if is_whole else None

    def _capacity(self, order: Order) -> Floats | None:
        if self._rows.is_shared and order.step:
            return self._allowance(order)
        return np.outer(self._rows.standing_kw, np.ones(self._settings.time.horizon + 1))

    def _passive_before(self, order: Order, booked_kw: float) -> Summary:
        if not self._passive:
            return Summary(order.step)
        net_kw, stored_kwh, books = self._passive.before(order.step, order.origin, booked_kw)
        return Summary(
            order.step,
            households=self._passive.homes,
            uncontrolled_kw=net_kw,
            stored_kwh=stored_kwh,
            books=None if books is None else BookRow(books),
            faults=int(self._passive.is_lost),
        )

    def _passive_ahead(self) -> Floats:
        """Returns the passive homes' demand at each place, with its mean for all later time."""
        demand_kw = np.zeros((len(self._homes), self._settings.time.horizon))
        if self._passive:
            by_place = self._passive.ahead_by_place(self.step)
            for place, own_kw in (by_place or {0: self._passive.ahead(self.step)}).items():
                demand_kw[place] = own_kw
        return np.column_stack([demand_kw, demand_kw.mean(axis=1)])

    def _summed(self, passive: Summary, before_kw: Mapping[str, float]) -> Summary:
        tenancies = self._register.tenancies.values()
        if tenancies and not self._heard:  # The operator then estimates the whole microgrid.
            return Summary(self.step)
        heard_kw = sum(before_kw[name] for name in self._heard)
        zeros = None if len(self._heard) == len(tenancies) else 0 * self._passive_kw[0, 1:]
        return passive._replace(
            households=passive.households + len(self._heard),
            uncontrolled_kw=passive.uncontrolled_kw + heard_kw,
            stored_kwh=passive.stored_kwh + sum(each.stored_kwh for each in tenancies),
            faults=passive.faults + self._lessor.faults,
            totals=BookRow(np.sum([each.totals for each in tenancies], axis=0))
            if tenancies
            else None,
            silent_kw=0.0 if zeros is None else sum(before_kw.values()) - heard_kw,
            silent_forecast=zeros,
            silent_doubt=zeros,
        )

    def _of_the_leases(self) -> dict[str, Any]:
        """Returns the fields of a summary that tell of the step at hand, and of those ahead."""
        lessor = self._lessor
        booked_kw = sum(map(self._terms.expected_kw, self._register.tenancies.values()))
        fields = {
            "booked_kw": float(booked_kw + self._passive_kw[:, 0].sum()),
            "bands": self._terms.bands()[:, :, 0] * [-1, 1],
            "spoke": lessor.spoke,
            "degraded": lessor.has_missed,
        }
        if self._rows.is_shared:
            fields["leased"] = self._terms.headroom.load
            if lessor.needed is not None and lessor.needed.any():
                fields["needed"] = lessor.needed
        return fields
