"""What a household plans in the step at hand, and the command that an order makes of that."""

from array import array
from collections.abc import Callable, Sequence
from typing import NamedTuple

from agents.ledger import Ledger
from agents.policies.choice import policy_for
from agents.policies.interface import HomePlan, HomePolicy
from agents.policies.own import OwnPolicy
from agents.sites.interface import Command, Plans, Site
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.heat_pump import unsteered_kw
from gridmodel.assets.interface import Ahead, Assets, defaults_of, total_rates
from gridmodel.assets.kinds import APPLIANCES
from gridmodel.settings import Settings
from protocol.messages import MeterTrim, Offer, Order, offer_of_a_round


class Conduct(NamedTuple):
    """How a household takes part in its mode."""

    plans: bool = True  # Else it only follows orders.
    has_rounds: bool = False  # Else its one price in a step has not come to rest.
    shows_battery: bool = False  # Whether others plan with a model of its battery.
    is_selfish: bool = False  # Whether it takes its best plan, however far that is from its last.
    is_watching: bool = False  # Whether it plans only to show its owner, and offers no room.


class Planning:
    """Keeps a home's last `plan`, which is that of a `round`, and saves it against a restart.

    It plans only when it is asked, and leaves the home's appliances alone.

    A round makes few calls and stays out of NumPy. Among many processes a household wakes with
    cold caches, and then each call costs more than the arithmetic does.
    """

    level = 0.0  # Of the home's ladder, in the last order.
    _has_failed = False  # Whether the last solve found no plan.

    def __init__(
        self,
        site: Site,
        ledger: Ledger,
        settings: Settings,
        conduct: Conduct,
        ahead: Ahead,
        fault: Callable[[str], None],
    ) -> None:
        self._site = site
        self._ledger = ledger
        self._settings = settings
        self._conduct = conduct
        self._fault = fault
        self._end = settings.time.end
        self._may_stay_silent = settings.may_stay_silent
        self._zeros = array("d", [0.0] * settings.time.horizon)
        self._known_assets: Assets = {}
        self._policy: HomePolicy | None = None
        self._untold: HomePlan | None = None  # A newer plan than `plan`, of which it kept silent.
        self._take_up(ahead)
        self._step, self.round, rows = ledger.last_saved_plan()
        self._restore(rows)
        site.last_plan = ledger.saved_last_plan()
        if self._step != ledger.step:
            self._step, self.round, self.plan = ledger.step, 0, self._idle()

    @property
    def takes_orders(self) -> bool:
        """Whether an order can change what the home does."""
        return bool(self.swing_kw)

    def keep(self, order: Order, ahead: Ahead) -> bool:
        """Begins a step with the rest of the last plan if that will do, and says whether it has."""
        return False

    def can_shift(self, ahead: Ahead) -> bool:
        """Whether there may be anything to plan. A real home's devices can change."""
        return self._site.is_real or any(each.swing_over(ahead) for each in self.assets.values())

    def begin(self, order: Order, ahead: Ahead) -> None:
        """Begins a step, near the rest of the last plan if that was chosen."""
        near = self._carried_over(order)
        self._step = order.step
        self._untold = None
        self._take_up(ahead)
        self._open(order, near)
        self._save()

    def answer(self, order: Order) -> Offer | None:
        """Plans again for an order of a round, and returns the offer, unless it keeps silent."""
        if not self._may_stay_silent:
            self._plan_again(order.round, order)
        else:
            self._plan_or_keep_silent(order)
        self._save()
        return None if self._untold else offer_of_a_round(self._step, self.round, self.plan.power)

    def with_bid(self, offer: Offer) -> Offer:
        """Adds a bid to an offer. A home that is not steered bids what it expects."""
        demand_kw = unsteered_kw(self.ahead)
        if self._conduct.is_watching and (last := self._ledger.last):
            demand_kw[0] = last.demand_kw
        return offer._replace(demand=demand_kw)

    def command(self, order: Order) -> Command | None:
        """Returns what the assets are to do in the step at hand, which this order ends."""
        if order.self_consume:
            expected_kw = float(self.ahead.net_kw[0])
            sees_meter = self._settings.control.present != "forecast"
            return Command({Battery.name: [-expected_kw]}, expected_kw, float(sees_meter))
        if order.setpoint is not None:
            return self._trimmed({Battery.name: order.setpoint.tolist()}, order.trim)
        if order.price is not None:
            self._plan_again(order.apply, order)
            self._save()
        if order.apply != self.round:
            self._fault("it does not have the plan that was chosen")
            return None
        return self._chosen(order)

    def _steered(self, assets: Assets) -> Assets:
        return {name: asset for name, asset in assets.items() if name not in APPLIANCES}

    def _completed(self, ahead: Ahead) -> Ahead:
        """Returns the horizon as the policy is to see it."""
        return ahead

    def _restore(self, rows: Floats) -> None:
        self.plan = HomePlan.of(dict(zip(self.assets, rows, strict=False)))

    def _save(self) -> None:
        self._ledger.save_plan(self._step, self.round, self.plan.parts.values())

    def _open(self, order: Order, near: Sequence[float]) -> None:
        self.round = 0
        self.plan = HomePlan(near, self._idle().parts)

    def _chosen(self, order: Order) -> Command:
        """Returns the command for the plan that the order has chosen."""
        return self._trimmed(self.plan.parts, order.trim)

    def _carried_over(self, order: Order) -> Sequence[float]:
        if self._step == order.step - 1 and 0 < order.apply == self.round:
            near = array("d", self.plan.power[1:])
            near.append(near[-1])
            return near
        return self._zeros

    def _take_up(self, ahead: Ahead) -> None:
        """Takes in the assets and the forecast of a new step."""
        if self._site.assets is not self._known_assets:
            self._known_assets = self._site.assets
            self.assets = self._steered(self._site.assets)
            self._rates = [asset.rates for asset in self.assets.values()]
            self.swing_kw = self._step_size = total_rates(self.assets.values()).swing_kw
            if self._conduct.plans:
                self._policy = policy_for(
                    self.assets, self._settings, self._conduct.is_selfish, self._ledger.name
                )
        self.ahead = self._completed(ahead)
        if self._policy:
            self._policy.start_from(self._site.states, self.ahead)

    def _plan_again(self, round_: int, order: Order) -> None:
        near = None if order.fresh else (self._untold or self.plan).power
        self._untold = None
        self.round = round_
        if self._policy and self.swing_kw and self._step < self._end:
            step_size = self._step_size if order.weighted else 1.0
            plan = self._policy.plan(order.price or (), step_size, near)
            self._has_failed = plan is None
            self.plan = plan or self._after_failure()
        else:
            self.plan = self._idle()

    def _plan_or_keep_silent(self, order: Order) -> None:
        """Plans again. If the policy does not tell of that, the plan that was told stands."""
        told, has_told = self.plan, self.round > 0
        self._plan_again(order.round, order)
        policy = self._policy
        if has_told and not (isinstance(policy, OwnPolicy) and policy.speaks(self.plan, told)):
            self._untold, self.plan = self.plan, told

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
