"""A microgrid's households as one fleet: who takes part in this step, and the sums they give."""

from collections.abc import Iterable
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from central_entity.offers import ByMember, Offers
from central_entity.passive import Unheard
from central_entity.places import Places
from central_entity.silent import SilentHomes
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.sums import StoreTable
from gridmodel.forecast.estimator import Loads
from gridmodel.settings import Settings
from protocol.hub import Hub, Requests
from protocol.messages import (
    Bands,
    BookRow,
    Estimate,
    Hello,
    HomeTurn,
    Offer,
    PlaceRows,
    Plan,
    Report,
    Rungs,
    Setpoint,
    Setpoints,
    Signal,
    Signals,
    Step,
    Turn,
)
from surrogates.interface import Situation
from surrogates.virtual_fleet import VirtualFleet, by_group

_NEVER = -2  # Neither a step nor the one before a step.
_HIGHEST_PRICE = 1e6  # Far past the point where every battery is at a limit.


class Sums(NamedTuple):
    """The sums over the households that were heard, as a summary has them."""

    households: int = 0
    net_kw: float = 0.0
    battery_kw: float = 0.0
    stored_kwh: float = 0.0
    faults: int = 0
    surprise: float = 0.0
    unread: int = 0
    books: BookRow | None = None
    rungs: Rungs | None = None


class Fleet:
    """A microgrid's households, as a coordinator sees them.

    A home that misses a round is out for the rest of the step, and counts as an idle battery.

    `forecast_kw` is the households' mean net consumption over the horizon, and `power_kw` the mean
    of their last plans. With `plans_carried_over`, they began this step with the rest of the last
    step's plans, and otherwise with zeros. `estimate` is for those that were not heard.
    Passive homes count as heard, with no battery.
    """

    def __init__(
        self,
        hub: Hub,
        settings: Settings,
        passive: Unheard | None = None,
        places: Places | None = None,
    ) -> None:
        self.settings = settings
        self.step = _NEVER
        self.round = 0
        self.plans_carried_over = False
        self.sums = Sums()
        self._reports = dict[str, Report]()
        self.forecast_kw = np.zeros(settings.time.horizon)
        self.power_kw: Floats = np.zeros(settings.time.horizon)
        self._hub = hub
        self._time = settings.time
        self._planning: list[str] = []
        self._swings = np.zeros(0)
        self._tabled: tuple[list[Hello | None], StoreTable] | None = None
        self._virtual: VirtualFleet | None = None
        self.estimate: Estimate | None = None
        self.offers = Offers(settings.time.horizon)
        self._passive = passive
        self._places = places
        self._silent_kw: dict[str, Floats] = {}

    @cached_property
    def _silent(self) -> SilentHomes:
        names = self._hub.roster.names
        return SilentHomes(names, np.ones(len(names)), self.settings)

    @property
    def degraded(self) -> bool:
        return len(self._planning) < len(self._hub.roster.names)

    async def begin(self, turn: Turn, with_envelope: bool, wait: float = 0.0) -> None:
        """Passes the operator's turn on, and collects the reports due in `wait` seconds."""
        names = self._hub.roster.names
        step = turn.step
        # After a restart nobody is known to be out. Each household then checks the round itself.
        planners = set(self._planning if self.step == step - 1 else names)
        idle = Step(step, 0, with_envelope, None, turn.origin)
        requests: list[tuple[HomeTurn, list[str]]] = [
            (idle, [name for name in names if name not in planners])
        ]
        if isinstance(turn, Setpoints):
            requests += [
                (Setpoint(step, power, turn.trim, turn.origin), [name])
                for name, power in zip(names, turn.powers, strict=False)
                if name in planners
            ]
        elif isinstance(turn, Bands):
            planning = [name for name in names if name in planners]
            requests += self._places.bands(turn, planning) if self._places else ()
        else:
            order = turn._replace(envelope=with_envelope) if isinstance(turn, Step) else turn
            requests.insert(0, (order, [name for name in names if name in planners]))
        self.plans_carried_over = (
            isinstance(turn, Step) and bool(turn.apply) and self.step == step - 1
        )
        self.step = step
        self.round = 0
        self.power_kw = np.zeros(self._time.horizon)
        await self._gather_reports(requests, wait)
        if self._passive and (self.sums.households or not names):
            self._add_passive(self._passive, turn.origin)
        if self.settings.control.bills:
            self.sums = self.sums._replace(rungs=self.offers.rungs)

    def place_rows(self) -> PlaceRows | None:
        """Returns the sums of each place, where voltages and cables are held."""
        if not self._places:
            return None
        passive_kw = self._passive.ahead_by_place(self.step) if self._passive else {}
        offers = self.offers.by_member
        return self._places.rows(offers, self._silent_kw, passive_kw, self._time.horizon)

    async def take_offers(self, signal: Signal | Signals) -> Offer:
        """Passes the operator's prices on, and returns what the homes then plan."""
        self.round = signal.round
        self.offers.renew(await self._gather_offers(signal))
        demand = self.offers.demand_kw / max(self.sums.households, 1)
        dropped = len(self._hub.roster.names) - len(self._planning)
        offer = Offer(signal.step, signal.round, demand, self.offers.rungs, dropped)
        return offer._replace(places=self.place_rows())

    async def broadcast(
        self, price: Floats, *, fresh: bool = False, weighted: bool = False
    ) -> Floats:
        """Takes one round, and returns the mean of the new plans.

        Each household moves its plan against the price, and then back to what its battery can do.
        The price is in kW: it is the move that a home would make if it could.

        With `fresh` it moves from zero instead of from its last plan. With `weighted` it moves in
        proportion to its rates, and the households' mean move is still the price.
        """
        if not self._swings.any():
            self.power_kw = np.zeros(self._time.horizon)
            return self.power_kw
        if weighted:
            price = price * (self.sums.households / self._swings.sum())
        self.round += 1
        price = np.minimum(np.maximum(price, -_HIGHEST_PRICE), _HIGHEST_PRICE)
        signal = Signal(self.step, self.round, fresh, weighted, price.tolist())
        self.power_kw = await self._gather_plans(signal) / self.sums.households
        return self.power_kw

    def situation(self) -> Situation:
        """Returns what a surrogate is given."""
        roster = self._hub.roster
        reports = self._reports
        time = self._time
        members = [
            (ratings, report)
            for name, report in reports.items()
            if (ratings := roster.hellos[name].ratings)
        ]
        stored = [reports[name].stored_kwh if name in reports else 0.0 for name in roster.names]
        return self._situation_of(by_group(members, time.horizon), np.array(stored))

    def _situation_of(self, groups: Iterable[Floats], stored_kwh: Floats) -> Situation:
        time = self._time
        self._virtual = VirtualFleet(
            groups, self.sums.households, time.horizon, time.hours, before=self._virtual
        )
        return Situation(self.forecast_kw, stored_kwh, self._virtual)

    def store_rows(self) -> Floats:
        """Returns a row for each household's battery, in the scenario's order.

        An absent one has zeros.
        """
        roster = self._hub.roster
        time = self._time
        reports = list(map(self._reports.get, roster.names))
        hellos = [roster.hellos[name] if name in self._reports else None for name in roster.names]
        if not self._tabled or self._tabled[0] != hellos:
            batteries = list(map(_battery, hellos))
            ranges = self.settings.connection_limits
            self._tabled = hellos, StoreTable(batteries, time.horizon, time.hours, ranges)
        return self._tabled[1].rows(
            [report.stored_kwh if report else 0.0 for report in reports],
            [report.forecast if report else self.forecast_kw for report in reports],
        )

    async def _gather_reports(
        self, requests: list[tuple[HomeTurn, list[str]]], wait: float
    ) -> None:
        replies = await self._hub.ask(requests, Report, (self.step,), wait)
        self._reports = {name: replies[name] for name in self._hub.roster.names if name in replies}
        reports = self._reports.values()
        forecasts = [report.forecast for report in reports]
        self.forecast_kw = np.mean(forecasts or [np.zeros(self._time.horizon)], axis=0)
        self.sums = Sums(
            households=len(reports),
            net_kw=sum((report.net_kw for report in reports), 0.0),
            battery_kw=sum((report.battery_kw for report in reports), 0.0),
            stored_kwh=sum((report.stored_kwh for report in reports), 0.0),
            faults=sum(report.faults for report in reports),
            surprise=sum((report.surprise_kw**2 for report in reports), 0.0),
            books=self._summed_books(report.books for report in reports),
        )
        self._keep(list(self._reports))
        self.offers.open({n: (r.forecast, r.rungs) for n, r in self._reports.items()})
        is_heard = np.array([name in replies for name in self._hub.roster.names], dtype=bool)
        loads = self._silent.loads(
            self.step, is_heard, [report.net_kw for report in reports], forecasts
        )
        self._estimate_silent(loads, 1.0 - is_heard)
        silent = compress(self._hub.roster.names, ~is_heard)
        self._silent_kw = dict(zip(silent, np.nan_to_num(loads.ahead_kw[~is_heard]), strict=True))

    def _summed_books(self, rows: Iterable[Floats | None]) -> BookRow | None:
        given = [row for row in rows if row is not None and len(row)]
        return BookRow(np.sum(given, axis=0)) if given else None

    def _add_passive(self, passive: Unheard, origin: float) -> None:
        sums = self.sums
        silent = self.estimate
        known_kw = sums.net_kw + sums.battery_kw + (silent.net_kw if silent else 0.0)
        net_kw, stored_kwh, books = passive.before(self.step, origin, known_kw)
        ahead_kw = passive.ahead(self.step)
        if passive.is_lost and passive.homes:  # They count as silent, so that the figures say so.
            none = np.zeros(self._time.horizon)
            silent = silent or Estimate(0.0, none, none)
            self.estimate = Estimate(
                silent.net_kw + net_kw, silent.forecast + ahead_kw, silent.doubt
            )
            return
        homes = sums.households + passive.homes
        self.forecast_kw = (self.forecast_kw * sums.households + ahead_kw) / homes
        self.offers.add_fixed(ahead_kw)
        self.sums = sums._replace(
            households=homes,
            net_kw=sums.net_kw + net_kw,
            stored_kwh=sums.stored_kwh + stored_kwh,
            faults=sums.faults + passive.is_lost,
            books=self._summed_books([sums.books, books]),
        )

    def _estimate_silent(self, loads: Loads, silent: Floats) -> None:
        """Sets the `estimate`. If nobody is heard it is left to the operator, who sees further."""
        self.estimate = None
        if self.sums.households:
            swings_kw = self.offers.largest_swings
            self.estimate = self._silent.estimate(loads, silent, swings_kw)

    async def _gather_plans(self, signal: Signal) -> Floats:
        """Sends a signal, and returns the sum of the plans that come back."""
        plans = await self._hub.ask([(signal, self._planning)], Plan, signal[:2])
        if len(plans) < len(self._planning):
            self._keep(list(plans))
        powers = np.array([plan.power for plan in plans.values()]).reshape(-1, self._time.horizon)
        possible = abs(powers).max(axis=1) <= 1.01 * self._swings + 1e-3
        if not possible.all():
            for name in compress(plans, ~possible):
                self._hub.reject(name, "its plan is beyond its battery's rates")
            self._keep(list(compress(plans, possible)))
        total: Floats = powers[possible].sum(axis=0)
        return total

    async def _gather_offers(self, signal: Signal | Signals) -> ByMember:
        """Sends a signal, and returns the demand and the rungs of each member that answers."""
        requests: Requests = [(signal, self._planning)]
        if isinstance(signal, Signals):
            requests = list(self._places.signals(signal, self._planning) if self._places else ())
        offers = await self._hub.ask(requests, Offer, signal[:2])
        self._planning = list(offers)
        return {name: (offer.demand, offer.rungs) for name, offer in offers.items()}

    def _keep(self, names: list[str]) -> None:
        ratings = [self._hub.roster.hellos[name].ratings for name in names]
        self._planning = names
        self._swings = np.array(
            [r.max_charge_kw + r.max_discharge_kw if r else 0.0 for r in ratings]
        )


def _battery(hello: Hello | None) -> Battery:
    if hello and hello.ratings and hello.extent:
        return Battery(hello.extent[0], *hello.ratings, 0.0, *hello.extent[1:])
    return Battery(0.0, 0.0, 0.0)
