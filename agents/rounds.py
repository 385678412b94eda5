"""A household that plans in rounds with its central entity, as ADMM has it."""

from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from agents.household import Household
from agents.policies.choice import policy_for
from agents.policies.interface import HomePlan
from agents.sites.interface import Command
from protocol.messages import HomeTurn, Message, Plan, Signal, Step


class RoundsHousehold(Household):
    """Answers each signal with a plan, and follows a plan only when told which one.

    A round makes few calls and stays out of NumPy. Among many processes a household wakes with
    cold caches, and then each call costs more than the arithmetic does.
    """

    has_policy = True

    def _set_up(self) -> None:
        self._policy = policy_for(self._planned_assets, self._settings)
        self._start_policy()
        step, round_, parts = self._ledger.last_saved_plan()
        is_current = step == self._ledger.step
        self._round = round_ if is_current else 0
        self._plan = (
            self._plan_of(np.reshape(parts, (-1, self._time.horizon)))
            if is_current
            else self._no_plan()
        )

    def check(self, message: Message) -> None:
        if type(message) is not Signal or message.step != self._ledger.step:
            super().check(message)

    def handle(self, message: Message) -> Message | None:
        if type(message) is not Signal or message.step != self._ledger.step:
            return super().handle(message)
        step, self._round, fresh, weighted, price = message
        if self._policy:
            near = None if fresh else self._plan.power
            step_size = self._swing_kw if weighted else 1.0
            self._plan = self._policy.plan(price, step_size, near) or self._after_failure()
        self._ledger.save_plan(step, self._round, *chain(*self._plan.parts.values()))
        return Plan(step, self._round, self._plan.power)

    def _order(self, turn: HomeTurn) -> Command | None:
        if type(turn) is not Step or turn.apply != self._round:
            self.fault("it does not have the plan that was chosen")
            return None
        return self._trimmed(self._plan.parts, turn.trim)

    def _settle(self, turn: HomeTurn) -> None:
        is_next = turn.step == self._ledger.step + 1
        super()._settle(turn)
        if is_next and type(turn) is Step and turn.apply and turn.apply == self._round:
            plans = self._plan.parts.values()
            self._plan = self._plan_of([plan[1:] + plan[-1:] for plan in plans])
        else:
            self._plan = self._no_plan()
            self._ledger.save_plan(turn.step, 0, *chain(*self._plan.parts.values()))
        self._round = 0
        self._start_policy()

    def _start_policy(self) -> None:
        if self._policy:
            self._policy.start_from(self._site.states, self._ahead)

    def _after_failure(self) -> HomePlan:
        self.fault("its solver failed")
        return self._no_plan()

    def _no_plan(self) -> HomePlan:
        return self._plan_of([[0.0] * self._time.horizon for _ in self._planned_assets])

    def _plan_of(self, plans: ArrayLike) -> HomePlan:
        return HomePlan.of(dict(zip(self._planned_assets, np.array(plans), strict=True)))
