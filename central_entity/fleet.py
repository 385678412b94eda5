"""A microgrid's households as one fleet: who takes part in this step, and the sums they give."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from central_entity.dispatch import by_last_round, by_place, in_turns
from central_entity.members import Members, Offers, Requests
from central_entity.passive import Unheard
from central_entity.places import Places
from central_entity.silent import SilentHomes
from gridmodel.aims import step_size
from gridmodel.arrays import Floats, clipped
from gridmodel.settings import Settings
from protocol.messages import OPENING_ROUND, BookRow, Estimate, Order, Summary
from surrogates.interface import Situation
from surrogates.virtual_fleet import VirtualFleet
from user_input.errors import RunError
from user_input.names import some

_NEVER = -2  # Neither a step nor the one before a step.
_FAINT_KW = 0.01
_HIGHEST_PRICE = 1e6  # Far past the point where every battery is at a limit.
_SUMMED = "stored_kwh", "uncontrolled_kw", "control_kw", "books", "faults", "surprise", "octaves"


class Fleet:
    """A microgrid's households, as a coordinator sees them.

    Prices and plans are in kW under any aim. Where homes bid and the aim has no reference, they
    tell no forecast, and a plan is a home's whole demand.

    A home that misses a round is out for the rest of the step. It counts as an idle battery, or
    where homes bid, with its last bid and no ladder.

    `forecast_kw` is the households' mean demand with no control, and `power_kw` the mean of their
    last plans. With `plans_carried_over`, they began this step with the rest of the last step's
    plans, and otherwise with zeros. `estimate` is for those that were not heard. Passive homes
    count as heard, with no battery. `room_kw` has the lowest and the highest `power_kw` that the
    microgrid's own limits allow, where homes bid.
    """

    def __init__(
        self,
        members: Members,
        settings: Settings,
        passive: Unheard | None = None,
        places: Places | None = None,
    ) -> None:
        self.settings = settings
        self.step = _NEVER
        self.round = 0
        self.plans_carried_over = False
        self.sums = Summary(0)
        self.estimate: Estimate | None = None
        self._zeros = np.zeros(settings.time.horizon)
        self.forecast_kw: Floats = self._zeros
        self.power_kw: Floats = self._zeros
        self.room_kw: Floats = np.add.outer([-np.inf, np.inf], self._zeros)
        self.shared_order = Order(0)  # Has the prices of the limits that microgrids share.
        self._members = members
        self._passive = passive
        self._places = places
        self._silent = SilentHomes(members.sizes, settings)
        self._virtual: VirtualFleet | None = None
        self._offers: Offers = {}
        self._opening: Offers = {}
        self._passive_kw: Floats = self._zeros
        self._last_asked: dict[str, int] = {}  # The round, for homes that later ones left out.

    @property
    def homes(self) -> list[str]:
        """The households that still take part in this step."""
        return list(self._members.planning)

    @property
    def plans(self) -> dict[str, Floats]:
        """The plan that each of them has last told in this step, or else zeros."""
        self._refuse_under_masks("see one home's plan")
        return {name: self._plan_of(name) for name in self.homes}

    @cached_property
    def random(self) -> np.random.Generator:
        return self.settings.generator(" ".join(self._members.names), self.step)

    @property
    def usual_price(self) -> float:
        return self.settings.aim_price_at(self.sums.octaves / max(self.sums.households, 1))

    @property
    def kw_per_price(self) -> float:
        """The homes' mean step size: the kW by which a price of 1 moves a weighted round's plan."""
        if not self.settings.control.bids:
            swing_kw = self._members.swings.sum()
        else:
            swings = [bid.rungs[0] for bid in self._offers.values() if bid.rungs is not None]
            swing_kw = step_size(sum(swings), self.usual_price)
        return float(swing_kw / max(self.sums.households, 1))

    @property
    def degraded(self) -> bool:
        return len(self._members.planning) < len(self._members.names)

    async def begin(self, order: Order, with_envelope: bool, wait: float = 0.0) -> None:
        """Passes an order of round 0 on, and collects the offers that are due in `wait` seconds."""
        members = self._members
        is_next = self.step == order.step - 1
        # After a restart nobody is known to be out. Each household then checks the round itself.
        planning = members.planning if is_next else members.names
        out = sorted(set(members.names) - set(planning))
        idle = Order(order.step, envelope=with_envelope, origin=order.origin)
        requests = by_place(order._replace(envelope=with_envelope), planning, members, self._places)
        if is_next:
            requests = in_turns(requests, members, self._offers)
        if order.apply and self._last_asked:
            requests = by_last_round(requests, self._last_asked)
        requests = [*requests, (idle, out)]
        self.plans_carried_over = is_next and bool(order.apply)
        self.step = order.step
        self.round = OPENING_ROUND if self.settings.control.bids else 0
        self.power_kw = self._passive_kw = self._zeros
        self._last_asked = {}
        members.plans = {}
        vars(self).pop("random", None)
        self._opening = self._offers = offers = await members.open(requests, order.step, wait)
        homes = sum(map(members.size_of, offers))
        sums = {name: self._sum(name, Summary._field_defaults[name]) for name in _SUMMED}
        self.sums = Summary(order.step, households=homes, unread=members.unread, **sums)
        estimate = self._silent.estimate(order.step, offers, members)
        self.estimate = estimate if homes else None  # Else it is left to the operator.
        if self._passive and (homes or not members.names):
            self._add_passive(self._passive, order.origin)
        self.forecast_kw = self._mean("forecast")

    async def broadcast(
        self, price: Floats, *, fresh: bool = False, weighted: bool = False
    ) -> Floats:
        """Takes one round, and returns the mean of the new plans.

        Each household moves its plan against the price, and then back to what its battery can do.
        The price is in kW: it is the move that a home would make if it could.

        With `fresh` it moves from zero instead of from its last plan. With `weighted` it moves in
        proportion to its rates, and the households' mean move is still the price.
        """
        await self._take_round([(price, self._members.planning)], fresh, weighted)
        self._last_asked = {}
        return self.power_kw

    async def ask(
        self, prices: Mapping[str, Floats], *, fresh: bool = False, weighted: bool = False
    ) -> dict[str, Floats]:
        """Takes one round with only these homes, each at its own price, and returns their replies.

        All others keep their plans, and so does one that stays silent.
        """
        self._refuse_under_masks("ask single homes")
        if unknown := [name for name in prices if name not in self._members.sizes]:
            raise RunError(f"The coordinator asks homes that its microgrid lacks: {some(unknown)}.")
        self._last_asked = {
            name: self._last_asked.get(name, self.round)
            for name in self.homes
            if name not in prices
        }
        asked = [(prices[name], [name]) for name in self.homes if name in prices]
        replies = await self._take_round(asked, fresh, weighted)
        return {name: self._plan_of(name) for name in self.homes if name in replies}

    async def take_bids(self, order: Order) -> None:
        """Takes one round at an order's prices, among homes that bid."""
        self.round += 1
        order = order._replace(round=self.round)
        await self._take_bids(by_place(order, self._members.planning, self._members, self._places))

    def count_bids(self) -> None:
        """Has `power_kw` follow the homes' last bids."""
        self.power_kw = self._mean("demand") - self.forecast_kw

    async def _take_round(
        self, asked: Sequence[tuple[Floats, Sequence[str]]], fresh: bool, weighted: bool
    ) -> Offers:
        members = self._members
        bids = self.settings.control.bids
        if not (kw_per_price := self.kw_per_price):  # Nothing can be steered.
            self.power_kw = self.power_kw if bids else self._zeros
            return {}
        self.round += 1
        requests: list[tuple[Order, Sequence[str]]] = []
        for price, names in asked:
            price = price / kw_per_price if weighted else price
            price = clipped(price, -_HIGHEST_PRICE, _HIGHEST_PRICE)
            order = Order(self.step, self.round, price.tolist(), fresh, weighted)
            requests += self._with_shared_prices(order, names) if bids else [(order, names)]
        if bids:
            offers = await self._take_bids(requests)
            self.count_bids()
        else:
            offers = await members.ask(requests, self.step, self.round)
            self.power_kw = members.summed_plans(offers) / self.sums.households
        return offers

    def _with_shared_prices(self, order: Order, names: Sequence[str]) -> Requests:
        shared = self.shared_order
        price = np.add(order.price or 0.0, shared.price or 0.0).tolist()
        order = order._replace(price=price, place_prices=shared.place_prices)
        requests = by_place(order, names, self._members, self._places)
        return [request for request in requests if request[1]]

    async def _take_bids(self, requests: Requests) -> Offers:
        bids = await self._members.ask(requests, self.step, self.round)
        active = set(self._members.active)
        self._offers = {
            member: bids.get(member) or (last if member in active else last._replace(rungs=None))
            for member, last in self._offers.items()
        }
        return bids

    def _plan_of(self, name: str) -> Floats:
        if not self.settings.control.bids:
            return np.array(self._members.plans.get(name, self._zeros))
        bid = self._offers[name]
        assert bid.demand is not None
        forecast_kw = self._opening[name].forecast
        return bid.demand - (0.0 if forecast_kw is None else forecast_kw)

    def _refuse_under_masks(self, what: str) -> None:
        if self.settings.network.masks:
            raise RunError(
                f'With privacy = "sums" a coordinator cannot {what}, since masks show only the '
                "sums of homes that were asked the same. Use `broadcast`."
            )

    def bid(self) -> dict[str, Any]:
        """Returns the fields of a summary that add the homes' last bids up."""
        places = None
        if self._places:
            passive_kw = self._passive.ahead_by_place(self.step) if self._passive else {}
            horizon = len(self._zeros)
            places = self._places.rows(self._offers, self._silent.ahead_kw, passive_kw, horizon)
        return {"demand": self._mean("demand"), "rungs": self._sum("rungs", None), "places": places}

    def leeways(self) -> dict[str, Floats]:
        """Returns the field of a summary that adds the leeways up, unless no car waits.

        A car's reserve makes its leeway fall below 0. With a known future it keeps none.
        """
        rows = np.zeros((self._places.count if self._places else 1, len(self._zeros)))
        may_wait = self.settings.control.knows_future
        for member, offer in self._offers.items():
            if offer.leeway is not None:
                rows[self._places.place_of[member] if self._places else 0] += offer.leeway
                may_wait |= bool(offer.leeway.min() < -_FAINT_KW)
        if not (may_wait and rows.any()):
            return {}
        return {"place_leeways": rows} if self._places else {"leeway": rows[0]}

    def situation(self) -> Situation:
        """Returns what a surrogate is given."""
        time = self.settings.time
        groups, stored_kwh = self._members.envelopes()
        self._virtual = VirtualFleet(
            groups, self.sums.households, time.horizon, time.hours, before=self._virtual
        )
        return Situation(self.forecast_kw, stored_kwh, self._virtual)

    def store_rows(self) -> Floats:
        """Returns the batteries that take part in this step, as rows of a table of stores."""
        return self._members.store_rows()

    def _sum(self, field: str, nothing: Any) -> Any:
        values = [getattr(offer, field) for offer in self._offers.values()]
        given = [value for value in values if value is not None]
        return sum(given) if given else nothing

    def _mean(self, field: str) -> Floats:
        mean: Floats = (self._sum(field, 0.0) + self._passive_kw) / max(self.sums.households, 1)
        return mean

    def _add_passive(self, passive: Unheard, origin: float) -> None:
        sums = self.sums
        silent = self.estimate or Estimate(0.0, self._zeros, self._zeros)
        known_kw = sums.uncontrolled_kw + sums.control_kw + silent.net_kw
        net_kw, stored_kwh, books = passive.before(self.step, origin, known_kw)
        ahead_kw = passive.ahead(self.step)
        if passive.is_lost and passive.homes:  # They count as silent, so that the figures say so.
            self.estimate = Estimate(
                silent.net_kw + net_kw, silent.forecast + ahead_kw, silent.doubt
            )
            return
        self._passive_kw = ahead_kw
        self.sums = sums._replace(
            households=sums.households + passive.homes,
            uncontrolled_kw=sums.uncontrolled_kw + net_kw,
            stored_kwh=sums.stored_kwh + stored_kwh,
            faults=sums.faults + passive.is_lost,
            books=sums.books if books is None else BookRow(books + self._sum("books", 0.0)),
        )
