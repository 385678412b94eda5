"""The members of a microgrid, whose offers its central entity can read. Here each is one home."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.store_table import StoreTable
from gridmodel.settings import Settings
from protocol.hub import Hub
from protocol.messages import OPENING_ROUND, Hello, Offer, Order
from surrogates.virtual_fleet import by_group

Requests: TypeAlias = Sequence[tuple[Order, Sequence[str]]]
Offers: TypeAlias = Mapping[Any, Offer]  # By member, in the scenario's order.


class Members:
    """Asks a microgrid's homes, and knows which of them are still `planning` in this step.

    `sizes` has the homes of each member, and `swings` the swing of each that is still planning.
    `plans` has the power that each has last told in a round of this step.
    """

    unread = 0  # Homes that answered, but whose offer could not be read.

    def __init__(self, hub: Hub, settings: Settings) -> None:
        self.names = hub.roster.names
        self.sizes: Mapping[Hashable, int] = dict.fromkeys(self.names, 1)
        self.planning: Sequence[str] = []
        self.swings = np.zeros(0)
        self.plans: dict[Any, Any] = {}
        self._no_plan = (0.0,) * settings.time.horizon
        self._hub = hub
        self._settings = settings
        self._time = settings.time
        self._opening: Offers = {}
        self._tabled: tuple[list[Hello | None], StoreTable] | None = None

    def names_of(self, member: Any) -> Sequence[str]:
        """Returns the homes for which a member's offer stands."""
        return [member]

    @property
    def active(self) -> Sequence[Any]:
        """The members that are still planning."""
        return self.planning

    def size_of(self, member: Any) -> int:
        return len(self.names_of(member))

    async def open(self, requests: Requests, step: int, wait: float) -> Offers:
        """Sends orders of round 0, and returns the offers that come in `wait` seconds and after."""
        replies = await self._hub.ask(requests, Offer, (step, 0), wait)
        self._opening = self._whole({name: replies[name] for name in self.names if name in replies})
        self._keep(list(self._opening))
        return self._opening

    async def ask(self, requests: Requests, step: int, round_: int) -> Offers:
        """Takes a round. Who must answer and does not is out for the rest of the step."""
        if self._settings.may_stay_silent and round_ > OPENING_ROUND:
            return self._whole(await self._hub.listen(requests, Offer, (step, round_)))
        offers = self._whole(await self._hub.ask(requests, Offer, (step, round_)))
        if len(offers) < sum(len(names) for _, names in requests):
            lost = {name for _, names in requests for name in names} - offers.keys()
            self._keep([name for name in self.planning if name not in lost])
        return offers

    def summed_plans(self, offers: Offers) -> Floats:
        """Takes in a round's offers, and returns the sum of the last plans that the rates allow."""
        self.plans.update({member: offer.power for member, offer in offers.items()})
        members = self.active
        powers = np.array([self.plans.get(member, self._no_plan) for member in members])
        powers = powers.reshape(-1, self._time.horizon)
        possible = abs(powers).max(axis=1) <= 1.01 * self.swings + 1e-3
        if not possible.all():
            for member in compress(members, ~possible):
                self._reject(member, "its plan is beyond its battery's rates")
            self._keep(list(compress(members, possible)))
        total: Floats = powers[possible].sum(axis=0)
        return total

    def envelopes(self) -> tuple[Iterable[Floats], Floats]:
        """Returns the sums of the batteries' groups, and each home's charge."""
        offers = self._opening
        hellos = self._hub.roster.hellos
        rated = [(own, offer) for name, offer in offers.items() if (own := hellos[name].ratings)]
        stored = [offers[name].stored_kwh if name in offers else 0.0 for name in self.names]
        return by_group(rated, self._time.horizon), np.array(stored)

    def store_rows(self) -> Floats:
        """Returns a row for each home's battery. An absent one has zeros."""
        time = self._time
        hellos = [self._hub.roster.hellos[n] if n in self._opening else None for n in self.names]
        if not self._tabled or self._tabled[0] != hellos:
            batteries = list(map(_battery, hellos))
            ranges = self._settings.connection_limits
            self._tabled = hellos, StoreTable(batteries, time.horizon, time.hours, ranges)
        absent = Offer(0, forecast=np.zeros(time.horizon))
        offers: list[Any] = [self._opening.get(name, absent) for name in self.names]
        return self._tabled[1].rows([o.stored_kwh for o in offers], [o.forecast for o in offers])

    def _whole(self, offers: dict[str, Offer]) -> dict[str, Offer]:
        """Drops each offer that lacks the vector that was asked for."""
        bids = self._settings.control.bids
        for name, offer in list(offers.items()):
            if (offer.demand if bids else offer.power if offer.round else offer.forecast) is None:
                self._reject(name, "its offer lacks what was asked for")
                del offers[name]
        return offers

    def _reject(self, member: Any, cause: str) -> None:
        self._hub.reject(member, cause)

    def _keep(self, members: list[Any]) -> None:
        ratings = [self._hub.roster.hellos[name].ratings for name in members]
        self.planning = members
        self.swings = np.array(
            [r.max_charge_kw + r.max_discharge_kw if r else 0.0 for r in ratings]
        )


def _battery(hello: Hello | None) -> Battery:
    if hello and hello.ratings and hello.extent:
        return Battery(hello.extent[0], *hello.ratings, 0.0, *hello.extent[1:])
    return Battery(0.0, 0.0, 0.0)
