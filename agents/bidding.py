"""The planning of a home that begins each step with a plan of all its assets, and bids with it."""

from collections.abc import Sequence
from math import inf

import numpy as np

from agents.keeping import Premises, SolvedPlan, may_keep_plans
from agents.planning import Planning
from agents.policies.interface import HomePlan
from agents.policies.own import OwnPolicy
from agents.sites.interface import Command
from agents.sites.last_plan import LastPlan
from agents.stance import Footing, Stance
from gridmodel.aims import step_size
from gridmodel.arrays import Floats, compact
from gridmodel.assets.car import Car
from gridmodel.assets.interface import Ahead, Assets, rooms_of
from gridmodel.ladder import Haste, luck_of
from protocol.messages import OPENING_ROUND, Leeway, Offer, Order, Rungs

_NOISE_KW = 1e-6


class Bidding(Planning):
    """Offers a plan with its ladder, along which an order can have the home depart from it."""

    _last_stance: Stance | None = None
    _solved: SolvedPlan | None
    _began_near: Sequence[float]
    _footing: Footing

    @property
    def takes_orders(self) -> bool:
        return True

    def keep(self, order: Order, ahead: Ahead) -> bool:
        solved = self._solved
        last = self._ledger.last
        if not (solved and last and solved.may_stand_in(order.step)):
            return False
        if order.opening_price is None or order.hurry or order.step >= self._end:
            return False
        if any(solved.plan.parts.get(Car.name, ())):  # A car's haste needs the doubt.
            ahead = ahead._replace(doubt_kw=solved.doubt_from(order.step))
        footing = self._footing_of(ahead)
        premises = Premises.of(ahead, compact(order.opening_price))
        taken_kw = {name: self.assets[name].power_of(own) for name, own in last.records.items()}
        if not (footing.swing_kw and (kept := solved.kept(footing, premises, taken_kw))):
            return False
        self._footing, self.ahead, self.swing_kw = footing, ahead, footing.swing_kw
        assert self._policy
        self._policy.start_from(self._site.states, ahead)
        self._began_near = self._carried_over(order)
        self._step, self.round, self.plan = order.step, OPENING_ROUND, kept
        self._haste = Haste()
        self._set_haste(premises.congestion)
        self._save()
        return True

    def answer(self, order: Order) -> Offer | None:
        return super().answer(order) and self.with_bid(Offer(order.step, order.round))

    def with_bid(self, offer: Offer) -> Offer:
        if self._conduct.is_watching:
            return super().with_bid(offer)
        demand_kw, rungs = self._bid()
        leeway = None if offer.round else self._leeway()
        return offer._replace(demand=demand_kw, rungs=rungs, leeway=leeway)

    @property
    def _stance(self) -> Stance:
        last = self._last_stance
        if not (last and last.plan is self.plan and last.footing is self._footing):
            last = self._last_stance = Stance(self._footing, self.plan)
        return last

    @property
    def _has_ladder(self) -> bool:
        """Whether an order can move the home: it has something to move, and lets Tieline do so."""
        if type(self._policy) is OwnPolicy and self._policy.acts_itself:
            return False
        return bool(self.swing_kw) or self._site.is_real

    def _bid(self) -> tuple[Floats, Rungs | None]:
        """Returns the demand that the home plans, and its swing and ladder."""
        stance = self._stance
        if not self._has_ladder:
            return stance.demand_kw, None
        ladder = stance.ladder(self._haste)
        wish_kw = ladder.demand_kw - stance.demand_kw.item(0)
        rungs = np.array([self.swing_kw, wish_kw, *ladder.rungs])
        return stance.demand_kw, Rungs(rungs * (abs(rungs) > _NOISE_KW))

    def _leeway(self) -> Leeway | None:
        """Returns what the grid needs to know how long the home's car and stores could wait."""
        if not (self._settings.limits and self.swing_kw) or self._conduct.is_selfish:
            return None
        leeway = self._stance.urgency.leeway(self._footing.connection.high_kw)
        return Leeway(leeway) if np.count_nonzero(leeway) else None

    def _steered(self, assets: Assets) -> Assets:
        return assets

    def _completed(self, ahead: Ahead) -> Ahead:
        footing = self._footing_of(ahead)
        ahead = ahead._replace(usual_kw=footing.connection.usual_over(ahead.net_kw))
        self._footing = footing
        self.swing_kw = footing.swing_kw
        is_free = self._conduct.is_selfish or self._conduct.is_watching
        self._step_size = inf if is_free else step_size(self.swing_kw, ahead.usual_price)
        return ahead

    def _footing_of(self, ahead: Ahead) -> Footing:
        ledger = self._ledger
        states = self._site.states
        swings_kw = [asset.swing_over(ahead) for asset in self.assets.values()]
        last = ledger.last
        today_peak_kw = last.account.today_peak_kw if last and last.account else 0.0
        stated = ledger.home.battery.connection
        now = ahead.first
        rooms = rooms_of(self.assets, states, now)
        if self._settings.network.masks and (room := rooms.get(Car.name)) and room.floor:
            # All chargers of a group that share a turn pause as one, so they spread over all turns.
            rooms[Car.name] = room._replace(laxity_hours=None)
        car = self.assets.get(Car.name)
        car = car if isinstance(car, Car) else None
        return Footing(
            self._settings,
            self._site.is_real,
            ahead,
            now,
            rooms,
            stated.for_devices(self._rates, swings_kw, today_peak_kw),
            car,
            car.needs(states[Car.name], ahead) if car else (),
            luck_of(ledger.name, ahead.step),
            sum(swings_kw),
        )

    def _restore(self, rows: Floats) -> None:
        super()._restore(rows)
        self._began_near = compact(rows[-2])
        self._solved = self._ledger.saved_solved_plan()
        self._haste = Haste(float(rows[-1, 0]), bool(rows[-1, 1]))

    def _save(self) -> None:
        rows = *self.plan.parts.values(), self._began_near, self._haste
        self._ledger.save_plan(self._step, self.round, rows)

    def _carried_over(self, order: Order) -> Sequence[float]:
        is_asked_again = self._step == order.step and self.round
        return self._began_near if is_asked_again else super()._carried_over(order)

    def _open(self, order: Order, near: Sequence[float]) -> None:
        is_priced = order.opening_price is not None
        price = self._zeros if order.opening_price is None else compact(order.opening_price)
        self._began_near = near if is_priced else self._zeros
        self._haste = Haste(is_urgent=order.hurry)
        self.plan = HomePlan(near, {})
        opening = Order(order.step, 0, price, not is_priced, weighted=True)
        if is_priced and self._may_keep_plans:
            self._solve_to_keep(opening, Premises.of(self.ahead, price))
        else:
            self._plan_again(OPENING_ROUND, opening)

    @property
    def _may_keep_plans(self) -> bool:
        conduct = self._conduct
        if conduct.has_rounds or conduct.is_selfish or conduct.is_watching:
            return False
        return bool(self.swing_kw) and self._step < self._end and may_keep_plans(self._footing)

    def _solve_to_keep(self, opening: Order, premises: Premises) -> None:
        """Opens with a new plan, and takes note of it for the next steps."""
        solves = self._solved.solves_due(self._step) if self._solved else 1
        self._step_size *= solves
        self._plan_again(OPENING_ROUND, opening)
        if self._has_failed:
            return
        self._solved = SolvedPlan.of(self.plan, self._began_near, solves, self._footing, premises)
        self._ledger.save_solved_plan(self._solved)

    def _plan_again(self, round_: int, order: Order) -> None:
        super()._plan_again(round_, order)
        self._set_haste(order.price or self._zeros)

    def _set_haste(self, congestion: Sequence[float]) -> None:
        footing = self._footing
        if footing.car and footing.car_can_charge:
            if self._conduct.has_rounds and self.ahead.knows_future and not footing.car.min_kw:
                self._haste = Haste()  # Nothing can turn out otherwise than planned.
            else:
                self._haste = self._stance.haste(np.array(congestion), self._haste.is_urgent)

    def _plan_or_keep_silent(self, order: Order) -> None:
        told_haste = self._haste
        super()._plan_or_keep_silent(order)
        if self._untold:
            self._haste = told_haste

    def _chosen(self, order: Order) -> Command:
        footing = self._footing
        if not self._has_ladder:
            command = Command(self.plan.parts, foreseen=footing.now, connection=footing.connection)
        else:
            self._keep_as_last_plan(order.opening_price)
            self.level = order.level
            command = self._stance.command(self._haste, order.level, order.band)
        return command.dimmed_to(order.device_kw) if order.device_kw else command

    def _keep_as_last_plan(self, next_price: Floats | None) -> None:
        """Keeps the plan against a lost link. The next step opens with `next_price`."""
        congestion = self._zeros
        if next_price is not None and self.ahead.prices:
            congestion = self._zeros[:1] + compact(next_price[:-1])
        leave_by = max((visit.ends for visit, _ in self._footing.car_needs), default=-inf)
        demand_kw = compact(self._stance.sure_demand_kw)
        self._site.last_plan = LastPlan(
            self._step, leave_by, demand_kw, congestion, self.plan.parts
        )
        self._ledger.save_last_plan(self._site.last_plan)
