"""A household that minimises its own bill, and tells the grid its plan and its room to move."""

from typing import NamedTuple

import numpy as np

from agents.household import Household, Intent
from agents.policies.choice import own_or
from agents.policies.optimiser import Optimiser
from agents.sites.interface import Command, Hold
from gridmodel.aims import Bills, step_size
from gridmodel.arrays import Floats
from gridmodel.assets.interface import defaults_of, rooms_of
from gridmodel.ladder import (
    HARMLESS_RUNGS,
    OWN_RUNGS_DOWN,
    OWN_RUNGS_UP,
    RUNGS_UP,
    Ladder,
    luck_of,
    own_band,
)
from protocol.messages import (
    OPENING_ROUND,
    Band,
    Hello,
    HomeTurn,
    Message,
    Offer,
    Report,
    Rungs,
    Signal,
    Step,
)


class _Plan(NamedTuple):
    """The power of each asset in the step at hand, and that of all over the horizon."""

    first_kw: Floats
    power_kw: Floats


class Bidder(Household):
    """Plans once as each step begins, at the last price and near its last plan.

    That *opening* plan goes out with its report. Signals may ask for further ones. A band then
    says which of them to follow, and how far to depart from it in the step at hand.
    """

    has_policy = True
    plans_appliances = True
    idling = "its assets follow their defaults"
    level = 0.0  # Of its ladder, in the last order.

    def _set_up(self) -> None:
        self._assets = self._site.assets
        optimiser = Optimiser(self._assets, Bills(self.battery.connection))
        self._policy = own_or(optimiser, self._assets, self._settings)
        self._zeros = np.zeros(self._time.horizon)
        self._take_up_step()
        self._policy.start_from(self._site.states, self._ahead)
        self._saved_step, self._round, numbers = self._ledger.last_saved_plan()
        self._opening, self._plan = (
            _Plan(*np.split(half, [len(self._assets)])) for half in np.reshape(numbers, (2, -1))
        )
        self._ladder = self._ladder_of(self._plan)

    @property
    def _takes_orders(self) -> bool:
        return True

    def hello(self, fingerprint: str) -> Hello:
        return super().hello(fingerprint)._replace(ratings=None)

    def check(self, message: Message) -> None:
        if type(message) is not Signal or not self._has_plan_for(message.step):
            super().check(message)

    def handle(self, message: Message) -> Message | None:
        if type(message) is not Signal or not self._has_plan_for(message.step):
            return super().handle(message)
        near = None if message.fresh else self._plan.power_kw
        self._adopt(message.round, self._planned(np.array(message.price), near))
        return Offer(message.step, message.round, *self._offered())

    def _has_plan_for(self, step: int) -> bool:
        return step == self._ledger.step == self._saved_step and self._round > 0

    def _order(self, turn: HomeTurn) -> Command | None:
        is_chosen = isinstance(turn, Step | Band) and turn.apply == self._round
        if not (is_chosen and self._has_plan_for(self._ledger.step)):
            self.fault("it does not have the plan that was chosen")
            return None
        self.level = level = turn.level if isinstance(turn, Band) else 0.0
        plans = {name: [kw] for name, kw in self._ladder.powers_at(level).items()}
        order = Command(plans, foreseen=self._ahead.first, connection=self._connection)
        sees_own_meter = self._settings.control.sees_own_meter
        if not (sees_own_meter or self._site.is_real):
            return order
        assert self._ahead.prices
        demand_kw = self._ladder.demand_at(level)
        export_pays = self._ahead.prices.exports[0] >= 0
        holds = [Hold(*own_band(demand_kw), OWN_RUNGS_DOWN, 1 if export_pays else OWN_RUNGS_UP)]
        if isinstance(turn, Band) and (sees_own_meter or level):
            low_kw = demand_kw - turn.below * self._swing_now_kw
            high_kw = demand_kw + turn.above * self._swing_now_kw
            if not sees_own_meter:  # It has no band, and keeps to the side that the grid asked for.
                low_kw, high_kw = (-np.inf, demand_kw) if level < 0 else (demand_kw, np.inf)
            holds.append(Hold(low_kw, high_kw, max(-level, HARMLESS_RUNGS), RUNGS_UP))
        return order._replace(holds=holds)

    def _settle(self, turn: HomeTurn) -> None:
        super()._settle(turn)
        self._take_up_step()
        price = turn.price if isinstance(turn, Band) else None
        is_at_risk = price is not None and price.max() > 0 and self._may_be_surprised()
        ahead = self._ahead._replace(congestion=price) if is_at_risk else self._ahead
        self._policy.start_from(self._site.states, ahead)
        if not self._has_plan_for(turn.step):
            self._opening = self._opening_plan(turn)
        self._adopt(OPENING_ROUND, self._opening)

    def _opening_plan(self, turn: HomeTurn) -> _Plan:
        if not isinstance(turn, Band) or turn.price is None:
            return self._planned(self._zeros, None)
        last_kw = self._plan.power_kw
        is_next = self._saved_step == turn.step - 1
        return self._planned(turn.price, np.append(last_kw[1:], last_kw[-1]) if is_next else None)

    def _take_up_step(self) -> None:
        last = self._ledger.last
        today_peak_kw = last.account.today_peak_kw if last and last.account else 0.0
        connection = self.battery.connection.for_devices(self._assets, self._ahead)
        self._connection = connection._replace(today_peak_kw=today_peak_kw)
        self._ahead = self._ahead._replace(usual_kw=self._connection.usual_over(self._ahead.net_kw))
        self._swing_now_kw = sum(asset.swing_over(self._ahead) for asset in self._assets.values())
        self._rooms = rooms_of(self._assets, self._site.states, self._ahead.first)

    def _may_be_surprised(self) -> bool:
        """Whether a band may yet take away what it has planned for later."""
        return not self._settings.control.knows_future

    def _step_size(self) -> float:
        return step_size(self._swing_now_kw, self._settings.usual_price)

    def _planned(self, price: Floats, near: Floats | None) -> _Plan:
        if not self._swing_now_kw or self._ledger.step >= self._time.end:
            self.intent = Intent(self._ahead, dict.fromkeys(self._assets, self._zeros))
            return _Plan(np.zeros(len(self._assets)), self._zeros)
        near_kw = None if near is None else near.tolist()
        if plan := self._policy.plan(price.tolist(), self._step_size(), near_kw):
            parts = np.array(list(plan.parts.values()))
            self.intent = Intent(self._ahead, dict(zip(self._assets, parts, strict=True)))
            return _Plan(parts[:, 0], np.array(plan.power))
        self.fault("its solver failed")
        records = defaults_of(self._assets, self._site.states, self._ahead.first)
        defaults = [self._assets[name].power_of(record) for name, record in records.items()]
        return _Plan(np.array(defaults), self._zeros)

    def _adopt(self, round_: int, plan: _Plan) -> None:
        self._saved_step = self._ledger.step
        self._round = round_
        self._plan = plan
        self._ladder = self._ladder_of(plan)
        numbers = np.concatenate([*self._opening, *plan]).tolist()
        self._ledger.save_plan(self._saved_step, round_, *numbers)

    def _ladder_of(self, plan: _Plan) -> Ladder:
        luck = luck_of(self._ledger.name, self._ledger.step)
        net_kw = float(self._ahead.net_kw[0])
        return Ladder(
            self._rooms,
            dict(zip(self._assets, plan.first_kw.tolist(), strict=True)),
            net_kw,
            self._connection,
            luck,
        )

    def _offered(self) -> tuple[Floats, Rungs]:
        """Returns the demand that the home plans, and its swing and ladder."""
        demand_kw = self._ahead.net_kw + self._plan.power_kw
        demand_kw[0] = self._ladder.demand_kw
        return demand_kw, Rungs(np.array([self._swing_now_kw, *self._ladder.rungs]))

    def _report(self, with_envelope: bool) -> Report:
        demand_kw, rungs = self._offered()
        return super()._report(False)._replace(forecast=demand_kw, rungs=rungs)


class OneRoundBidder(Bidder):
    """Gets one price in each step, which has not come to rest even where the future is known."""

    def _may_be_surprised(self) -> bool:
        return True


class WatchingBidder(Bidder):
    """Plans only to show its owner. It offers the grid no room."""

    def _offered(self) -> tuple[Floats, Rungs]:
        ahead = self._ahead
        last = self._ledger.last
        demand_kw = ahead.net_kw + ahead.series.get("heat", 0.0)
        if last:
            demand_kw[0] = last.demand_kw
        return demand_kw, Rungs(np.zeros(1 + len(self._ladder.rungs)))

    def _step_size(self) -> float:
        return np.inf


class SelfishBidder(Bidder):
    """Takes the plan of the lowest bill, however far that is from its last."""

    def _step_size(self) -> float:
        return np.inf
