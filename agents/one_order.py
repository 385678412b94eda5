"""Households that take no rounds. The message that begins a step says all about the last one."""

from agents.household import Household
from agents.policies.choice import policy_for
from agents.sites.interface import Command
from gridmodel.assets.battery import Battery
from protocol.messages import HomeTurn, Price, Setpoint


class PriceTaker(Household):
    """A household that answers one price, with the feasible power nearest to −swing × price."""

    planned_from_afar = True
    has_policy = True

    def _set_up(self) -> None:
        self._policy = policy_for(self._planned_assets, self._settings)

    def _order(self, turn: HomeTurn) -> Command | None:
        if type(turn) is not Price or not self._policy:
            return None
        self._policy.start_from(self._site.states, self._ahead)
        if plan := self._policy.plan(turn.price.tolist(), self._swing_kw, None):
            return self._trimmed(plan.parts, turn.trim)
        self.fault("its solver failed")
        return None


class SetpointTaker(Household):
    """A household whose battery is told its power."""

    planned_from_afar = True

    def _order(self, turn: HomeTurn) -> Command | None:
        return (
            self._trimmed({Battery.name: turn.power.tolist()}, turn.trim)
            if type(turn) is Setpoint
            else None
        )


class SelfConsumer(Household):
    """A household whose battery takes its surplus and covers its demand, as far as it knows."""

    def _order(self, turn: HomeTurn) -> Command | None:
        expected_kw = float(self._ahead.net_kw[0])
        sees_meter = self._settings.control.present != "forecast"
        return Command({Battery.name: [-expected_kw]}, expected_kw, float(sees_meter))
