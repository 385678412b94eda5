"""A household that plans in rounds with its central entity, as ADMM has it."""

from operator import mul, sub

from agents.drivers.interface import Order
from agents.household import Household
from agents.policies.battery_prox import prox_for
from protocol.messages import HomeTurn, Message, Plan, Signal, Step


class RoundsHousehold(Household):
    """The battery follows a plan only when told which one. In every other step it is idle.

    A round makes few calls and stays out of NumPy. Among many processes a household wakes with
    cold caches, and then each call costs more than the arithmetic does.
    """

    def _set_up(self) -> None:
        battery = self._device.battery
        time = self._time
        self._prox = prox_for(battery, self._settings)
        self._start_prox()
        self._weights = [battery.swing_kw] * time.horizon
        self._round, self._plan = self._ledger.saved_plan()

    def check(self, message: Message) -> None:
        if type(message) is not Signal or message.step != self._ledger.step:
            super().check(message)

    def handle(self, message: Message) -> Message | None:
        if type(message) is Signal and message.step == self._ledger.step:
            # The prox step: go against the price, then back to what the battery can do.
            step, self._round, fresh, weighted, price = message
            move = map(mul, self._weights, price) if weighted else price
            if self._prox:
                slope = move if fresh else map(sub, move, self._plan)
                self._plan = self._prox.solve(slope) or self._idle_plan()
            self._ledger.save_plan(step, self._round, *self._plan)
            return Plan(step, self._round, self._plan)
        return super().handle(message)

    def _idle_plan(self) -> list[float]:
        self.fault("its solver failed")
        return [0.0] * self._time.horizon

    def _order(self, turn: HomeTurn) -> Order | None:
        if type(turn) is not Step or turn.apply != self._round:
            self.fault("it does not have the plan that was chosen")
            return None
        return self._trimmed(self._plan, turn.trim)

    def _settle(self, turn: HomeTurn) -> None:
        is_next = turn.step == self._ledger.step + 1
        super()._settle(turn)
        if is_next and type(turn) is Step and turn.apply and turn.apply == self._round:
            self._plan = self._plan[1:] + self._plan[-1:]
        else:
            self._plan = [0.0] * self._time.horizon
            self._ledger.save_plan(turn.step, 0, *self._plan)
        self._round = 0
        self._start_prox()

    def _start_prox(self) -> None:
        if self._prox:
            self._prox.start_from(self._device.soc_kwh, self._forecast)
