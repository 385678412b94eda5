"""What a household plans in the step at hand, and the command that an order makes of that."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from agents.ledger import Ledger
from agents.policies.choice import policy_for
from agents.policies.interface import HomePlan, HomePolicy
from agents.sites.interface import Command, Hold, Plans, Site
from gridmodel.aims import step_size
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Ahead, Assets, defaults_of, rooms_of, total_rates
from gridmodel.assets.kinds import APPLIANCES
from gridmodel.ladder import (
    HARMLESS_RUNGS,
    OWN_RUNGS_DOWN,
    OWN_RUNGS_UP,
    RUNGS_UP,
    Ladder,
    luck_of,
    own_band,
)
from gridmodel.settings import Settings
from protocol.messages import OPENING_ROUND, MeterTrim, Order, Rungs


class Conduct(NamedTuple):
    """How a household takes part in its mode."""

    plans: bool = True  # Else it only follows orders.
    has_rounds: bool = False  # Else its one price in a step has not come to rest.
    shows_battery: bool = False  # Whether others plan with a model of its battery.
    is_selfish: bool = False  # Whether it takes its best plan, however far that is from its last.
    is_watching: bool = False  # Whether it plans only to show its owner, and offers no room.


class Planning:
    """Keeps a home's last `plan`, which is that of a `round`, and saves it against a restart.

    A home that `bids` plans all its assets as each step begins, and can then depart from that plan
    along its ladder. Any other plans only when it is asked, and leaves its appliances alone.

    A round makes few calls and stays out of NumPy. Among many processes a household wakes with
    cold caches, and then each call costs more than the arithmetic does.
    """

    def __init__(
        self,
        site: Site,
        ledger: Ledger,
        settings: Settings,
        conduct: Conduct,
        ahead: Ahead,
        fault: Callable[[str], None],
    ) -> None:
        self.bids = conduct.plans and settings.control.bids
        self.level = 0.0  # Of its ladder, in the last order.
        self._site = site
        self._ledger = ledger
        self._settings = settings
        self._conduct = conduct
        self._fault = fault
        self._zeros = [0.0] * settings.time.horizon
        self._known_assets: Assets = {}
        self._policy: HomePolicy | None = None
        self._take_up(ahead)
        self._step, self.round, rows = ledger.last_saved_plan()
        self.plan = HomePlan.of(dict(zip(self.assets, rows, strict=False)))
        self._began_near = rows[-1].tolist() if self.bids else []
        if self._step != ledger.step:
            self._step, self.round, self.plan = ledger.step, 0, self._idle()

    def begin(self, order: Order, ahead: Ahead) -> None:
        """Begins a step, near the rest of the last plan if that was chosen. A bidder plans."""
        is_carried = self._step == order.step - 1 and 0 < order.apply == self.round
        near = [*self.plan.power[1:], self.plan.power[-1]] if is_carried else self._zeros
        if self.bids and self._step == order.step and self.round:  # It is asked for again.
            near = self._began_near
        self._step = order.step
        self._take_up(ahead, order.opening_price)
        if not self.bids:
            self.round = 0
            self.plan = HomePlan(near, self._idle().parts)
            self._save()
        elif order.opening_price is None:
            self._began_near = self._zeros
            self._solve(OPENING_ROUND, self._zeros, self._step_size, None)
        else:
            self._began_near = near
            self._solve(OPENING_ROUND, order.opening_price.tolist(), self._step_size, near)

    def plan_again(self, round_: int, order: Order) -> None:
        near = None if order.fresh else self.plan.power
        self._solve(round_, order.price or (), self._step_size if order.weighted else 1.0, near)

    def bid(self) -> tuple[Floats, Rungs]:
        """Returns the demand that the home plans, and its swing and ladder."""
        demand_kw = self.ahead.net_kw + self.plan.power
        ladder = self._ladder()
        demand_kw[0] = ladder.demand_kw
        return demand_kw, Rungs(np.array([self.swing_kw, *ladder.rungs]))

    def command(self, order: Order) -> Command | None:
        """Returns what the assets are to do in the step at hand, which this order ends."""
        if order.self_consume:
            expected_kw = float(self.ahead.net_kw[0])
            sees_meter = self._settings.control.present != "forecast"
            return Command({Battery.name: [-expected_kw]}, expected_kw, float(sees_meter))
        if order.setpoint is not None:
            return self._trimmed({Battery.name: order.setpoint.tolist()}, order.trim)
        if order.price is not None:
            self.plan_again(order.apply, order)
        if order.apply != self.round:
            self._fault("it does not have the plan that was chosen")
            return None
        return self._on_ladder(order) if self.bids else self._trimmed(self.plan.parts, order.trim)

    def _take_up(self, ahead: Ahead, price: Floats | None = None) -> None:
        """Takes in the assets and the forecast of a new step, and the price that it opens with."""
        settings = self._settings
        if self._site.assets is not self._known_assets:
            self._known_assets = self._site.assets
            self.assets = {
                name: asset
                for name, asset in self._site.assets.items()
                if self.bids or name not in APPLIANCES
            }
            self.swing_kw = self._step_size = total_rates(self.assets.values()).swing_kw
            if self._conduct.plans:
                self._policy = policy_for(self.assets, settings, self._conduct.is_selfish)
        if self.bids:
            ahead = self._for_a_bid(ahead, price)
        self.ahead = ahead
        if self._policy:
            self._policy.start_from(self._site.states, ahead)

    def _for_a_bid(self, ahead: Ahead, price: Floats | None) -> Ahead:
        conduct = self._conduct
        last = self._ledger.last
        today_peak_kw = last.account.today_peak_kw if last and last.account else 0.0
        connection = self._ledger.home.battery.connection.for_devices(self.assets, ahead)
        self._connection = connection._replace(today_peak_kw=today_peak_kw)
        self._rooms = rooms_of(self.assets, self._site.states, ahead.first)
        self.swing_kw = sum(asset.swing_over(ahead) for asset in self.assets.values())
        is_free = conduct.is_selfish or conduct.is_watching
        self._step_size = np.inf if is_free else step_size(self.swing_kw, ahead.usual_price)
        is_sure = conduct.has_rounds and ahead.knows_future
        is_at_risk = price is not None and price.max() > 0 and self._settings.limits and not is_sure
        usual_kw = self._connection.usual_over(ahead.net_kw)
        return ahead._replace(usual_kw=usual_kw, congestion=price if is_at_risk else None)

    def _solve(
        self, round_: int, price: Sequence[float], step_size: float, near: Sequence[float] | None
    ) -> None:
        self.round = round_
        if self._policy and self.swing_kw and self._step < self._settings.time.end:
            self.plan = self._policy.plan(price, step_size, near) or self._after_failure()
        else:
            self.plan = self._idle()
        self._save()

    def _save(self) -> None:
        numbers = [*chain(*self.plan.parts.values()), *self._began_near]
        self._ledger.save_plan(self._step, self.round, numbers)

    def _idle(self) -> HomePlan:
        return HomePlan(self._zeros, dict.fromkeys(self.assets, self._zeros))

    def _after_failure(self) -> HomePlan:
        self._fault("its solver failed")
        records = defaults_of(self.assets, self._site.states, self.ahead.first)
        powers = {name: self.assets[name].power_of(record) for name, record in records.items()}
        return HomePlan(self._zeros, {name: [kw, *self._zeros[1:]] for name, kw in powers.items()})

    def _trimmed(self, plans: Plans, trim: MeterTrim | None) -> Command:
        if trim is None:
            return Command(plans)
        return Command(plans, float(self.ahead.net_kw[0]) + trim.shift_kw, trim.gain)

    def _ladder(self) -> Ladder:
        wanted_kw = {name: plan[0] for name, plan in self.plan.parts.items()}
        luck = luck_of(self._ledger.name, self._step)
        return Ladder(self._rooms, wanted_kw, float(self.ahead.net_kw[0]), self._connection, luck)

    def _on_ladder(self, order: Order) -> Command:
        self.level = level = order.level
        ladder = self._ladder()
        plans = {name: [kw] for name, kw in ladder.powers_at(level).items()}
        command = Command(plans, foreseen=self.ahead.first, connection=self._connection)
        if not (self._settings.control.sees_own_meter or self._site.is_real):
            return command
        demand_kw = ladder.demand_at(level)
        holds = []
        if prices := self.ahead.prices:
            rungs_up = 1 if prices.exports[0] >= 0 else OWN_RUNGS_UP
            holds.append(Hold(*own_band(demand_kw), OWN_RUNGS_DOWN, rungs_up))
        # With no band, it keeps to the side that the grid has asked for.
        below, above = order.band or (np.inf if level <= 0 else 0, np.inf if level >= 0 else 0)
        if order.band or level:
            low_kw = demand_kw - below * max(self.swing_kw, 1e-9)
            high_kw = demand_kw + above * max(self.swing_kw, 1e-9)
            holds.append(Hold(low_kw, high_kw, max(-level, HARMLESS_RUNGS), RUNGS_UP))
        return command._replace(holds=holds)
