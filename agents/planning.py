"""What a household plans in the step at hand, and the command that an order makes of that."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from agents.ledger import Ledger
from agents.policies.choice import policy_for
from agents.policies.interface import HomePlan, HomePolicy
from agents.policies.own import OwnPolicy
from agents.sites.interface import Command, Hold, Plans, Site
from agents.sites.last_plan import LastPlan, cars_leave_by
from agents.urgency import Urgency
from gridmodel.aims import step_size
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.interface import Ahead, Assets, defaults_of, rooms_of, total_rates
from gridmodel.assets.kinds import APPLIANCES
from gridmodel.ladder import (
    HARMLESS_RUNGS,
    OWN_RUNGS_DOWN,
    OWN_RUNGS_UP,
    RUNGS_UP,
    TOLERATED_PART,
    Haste,
    Ladder,
    luck_of,
    own_band,
)
from gridmodel.money.tariff import Prices
from gridmodel.settings import Settings
from protocol.messages import OPENING_ROUND, Leeway, MeterTrim, Order, Rungs, Span

_NOISE_KW = 1e-6
_IDLE_KW = 0.01
_PART_IN_A_FULL_STREET = 0.7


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
        self._untold: HomePlan | None = None  # A newer plan than `plan`, of which it kept silent.
        self._take_up(ahead)
        self._step, self.round, rows = ledger.last_saved_plan()
        self.plan = HomePlan.of(dict(zip(self.assets, rows, strict=False)))
        self._began_near = rows[-2].tolist() if self.bids else []
        self._haste = Haste(float(rows[-1, 0]), bool(rows[-1, 1])) if self.bids else Haste()
        site.last_plan = ledger.saved_last_plan()
        if self._step != ledger.step:
            self._step, self.round, self.plan = ledger.step, 0, self._idle()

    def begin(self, order: Order, ahead: Ahead) -> None:
        """Begins a step, near the rest of the last plan if that was chosen. A bidder plans."""
        is_carried = self._step == order.step - 1 and 0 < order.apply == self.round
        near = [*self.plan.power[1:], self.plan.power[-1]] if is_carried else self._zeros
        if self.bids and self._step == order.step and self.round:  # It is asked for again.
            near = self._began_near
        self._step = order.step
        self._untold = None
        self._haste = Haste(is_urgent=order.hurry)
        self._take_up(ahead)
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
        near = None if order.fresh else (self._untold or self.plan).power
        self._untold = None
        self._solve(round_, order.price or (), self._step_size if order.weighted else 1.0, near)

    def plan_or_keep_silent(self, order: Order) -> bool:
        """Plans again, and returns whether to tell of it. If not, the plan that was told stands."""
        told, haste, has_told = self.plan, self._haste, self.round > 0
        self.plan_again(order.round, order)
        if not has_told:
            return True
        if isinstance(self._policy, OwnPolicy) and self._policy.speaks(self.plan, told):
            return True
        self._untold, self.plan, self._haste = self.plan, told, haste
        self._save()
        return False

    def bid(self) -> tuple[Floats, Rungs | None]:
        """Returns the demand that the home plans, and its swing and ladder."""
        demand_kw = self._demand_kw
        if self._acts_itself:
            return demand_kw, None
        ladder = self._ladder()
        rungs = np.array([self.swing_kw, ladder.demand_kw - demand_kw[0], *ladder.rungs])
        return demand_kw, Rungs(rungs * (abs(rungs) > _NOISE_KW))

    def leeway(self) -> Leeway | None:
        """Returns what the grid needs to know how long the home's car and stores could wait."""
        if not self._settings.limits or self._conduct.is_selfish:
            return None
        leeway = self._urgency().leeway(self._connection.high_kw)
        return Leeway(leeway) if leeway.any() else None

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
        if not self.bids:
            return self._trimmed(self.plan.parts, order.trim)
        if self._acts_itself:
            command = Command(
                self.plan.parts, foreseen=self.ahead.first, connection=self._connection
            )
        else:
            self._keep_as_last_plan(order.opening_price)
            command = self._on_ladder(self._ladder(), order.level, order.band)
        return command.dimmed_to(order.device_kw) if order.device_kw else command

    def _keep_as_last_plan(self, congestion: Floats | None) -> None:
        """Keeps the plan against a lost link, with less where the plans have yet to fit a limit."""
        demand_kw = self._demand_kw
        if congestion is not None and self.ahead.prices:
            demand_kw[1:] *= np.where(congestion[:-1] > 0, _PART_IN_A_FULL_STREET, 1.0)
        leave_by = cars_leave_by(self._car, self.ahead)
        self._site.last_plan = LastPlan(self._step, leave_by, demand_kw.tolist(), self.plan.parts)
        self._ledger.save_last_plan(self._site.last_plan)

    @property
    def _demand_kw(self) -> Floats:
        return self.ahead.net_kw + self.plan.power

    @property
    def _car(self) -> Car | None:
        car = self.assets.get(Car.name)
        return car if isinstance(car, Car) else None

    def _urgency(self) -> Urgency:
        car_kw = np.array(self.plan.parts.get(Car.name, self._zeros))
        state = self._states.get(Car.name, 0.0)
        return Urgency(self._car, state, self.ahead, self._demand_kw, car_kw)

    def _take_up(self, ahead: Ahead) -> None:
        """Takes in the assets and the forecast of a new step."""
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
                self._policy = policy_for(
                    self.assets, settings, self._conduct.is_selfish, self._ledger.name
                )
        if self.bids:
            ahead = self._for_a_bid(ahead)
        self.ahead = ahead
        if self._policy:
            self._policy.start_from(self._site.states, ahead)

    def _for_a_bid(self, ahead: Ahead) -> Ahead:
        conduct = self._conduct
        last = self._ledger.last
        today_peak_kw = last.account.today_peak_kw if last and last.account else 0.0
        connection = self._ledger.home.battery.connection.for_devices(self.assets, ahead)
        self._connection = connection._replace(today_peak_kw=today_peak_kw)
        self._states = self._site.states
        self._rooms = rooms_of(self.assets, self._states, ahead.first)
        if self._settings.network.masks and (car := self._rooms.get(Car.name)) and car.floor:
            # All chargers of a group that share a turn pause as one, so they spread over all turns.
            self._rooms[Car.name] = car._replace(laxity_hours=None)
        self.swing_kw = sum(asset.swing_over(ahead) for asset in self.assets.values())
        is_free = conduct.is_selfish or conduct.is_watching
        self._step_size = np.inf if is_free else step_size(self.swing_kw, ahead.usual_price)
        return ahead._replace(usual_kw=self._connection.usual_over(ahead.net_kw))

    def _solve(
        self, round_: int, price: Sequence[float], step_size: float, near: Sequence[float] | None
    ) -> None:
        self.round = round_
        if self._policy and self.swing_kw and self._step < self._settings.time.end:
            self.plan = self._policy.plan(price, step_size, near) or self._after_failure()
        else:
            self.plan = self._idle()
        if self.bids and self._car and self._rooms[Car.name].highest:
            is_sure = self._conduct.has_rounds and self.ahead.knows_future and not self._car.min_kw
            self._haste = Haste() if is_sure else self._haste_at(np.array(price))
        self._save()

    def _haste_at(self, congestion: Floats) -> Haste:
        """Returns how the car departs from the plan."""
        urgency = self._urgency()
        return Haste(
            0.0 if self._is_users else urgency.spare_kw(congestion),
            self._haste.is_urgent or urgency.is_held_back_by(self._connection.high_kw),
        )

    def _save(self) -> None:
        numbers = [*chain(*self.plan.parts.values())]
        if self.bids:
            numbers += *self._began_near, *self._haste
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
        net_kw = float(self.ahead.net_kw[0])
        luck = luck_of(self._ledger.name, self._step)
        ladder = Ladder(self._rooms, wanted_kw, net_kw, self._connection, luck, self._haste)
        if not (ladder.demand_kw > 0 and self._battery_covers_now(ladder)):
            return ladder
        wanted_kw[Battery.name] = ladder.powers_at(0)[Battery.name] - ladder.demand_kw
        return Ladder(self._rooms, wanted_kw, net_kw, self._connection, luck, self._haste)

    def _battery_covers_now(self, ladder: Ladder) -> bool:
        """Whether the battery is to cover the home as today, since no price ahead differs.

        Where a limit may need its charge later, that holds only for a car that charges.
        """
        prices = self.ahead.prices
        if self._is_users or not prices or prices.peak_per_kw:
            return False
        has_no_other_use = not self._settings.limits and prices.imports[0] > max(
            prices.exports[0], 0
        )
        if not (has_no_other_use or (self._car and ladder.powers_at(0)[Car.name])):
            return False
        return not (np.ptp(prices.imports) or np.ptp(prices.exports))

    @property
    def _acts_itself(self) -> bool:
        return isinstance(self._policy, OwnPolicy) and self._policy.acts_itself

    @property
    def _is_users(self) -> bool:
        """Whether a user's aim or policy made the plan, which may then have reasons of its own."""
        return bool(self._settings.own_aim or self._settings.own_policy)

    def _on_ladder(self, ladder: Ladder, level: float, band: Span | None) -> Command:
        self.level = level
        plans = {name: [kw] for name, kw in ladder.powers_at(level).items()}
        command = Command(plans, foreseen=self.ahead.first, connection=self._connection)
        if not (self._settings.control.sees_own_meter or self._site.is_real):
            return command
        demand_kw = ladder.demand_at(level)
        holds = [*holds_for_bill(self.ahead.prices, demand_kw)] if self.ahead.prices else []
        # With no band, it keeps to the side that the grid has asked for.
        below, above = band or (np.inf if level <= 0 else 0, np.inf if level >= 0 else 0)
        if band or level:
            down = max(-level, HARMLESS_RUNGS)
            tolerated = TOLERATED_PART if self._haste.is_urgent else 0.0
            holds.append(Hold(demand_kw - below, demand_kw + above, down, RUNGS_UP, tolerated))
        for name, room in self._rooms.items() if holds else ():
            if room.needed > 0 and not room.is_car and plans[name][0] < room.needed + _IDLE_KW:
                plans[name] = [0.0]  # It takes what it turns out to need, and stores nothing.
        takes_surplus = self._site.is_real and self._urgency().is_surplus_cheaper()
        return command._replace(holds=holds, car_takes_surplus=takes_surplus)


def holds_for_bill(prices: Prices, planned_kw: float) -> Iterator[Hold]:
    """Yields the bands that a home keeps for its own sake, if the step turns out otherwise."""
    if prices.exports[0] < prices.imports[0]:
        rungs_up = 1 if prices.exports[0] >= 0 else OWN_RUNGS_UP
        yield Hold(*own_band(planned_kw), OWN_RUNGS_DOWN, rungs_up, is_firm=False)
    if prices.peak_per_kw:
        yield Hold(-np.inf, max(prices.peak_kw, planned_kw), OWN_RUNGS_DOWN, 0, tolerated=0.0)
