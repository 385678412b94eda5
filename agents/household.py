"""A household as a state machine: a message comes in, and a reply goes out."""

import numpy as np

from agents.ledger import Ledger
from agents.prox import Prox
from gridmodel.arrays import shifted
from gridmodel.errors import RunError
from gridmodel.settings import Settings
from protocol.codec import BadMessageError
from protocol.messages import (
    VERSION,
    Finish,
    Hello,
    Message,
    Plan,
    Ratings,
    Report,
    Signal,
    Step,
    Welcome,
)


class Household:
    """The battery follows a plan only when told which one. In every other step it is idle."""

    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        self.finished = False
        self._ledger, self._battery, self._time = ledger, ledger.home.battery, settings.time
        self._prox = Prox(
            self._battery, self._time.horizon, self._time.hours, settings.control.solver
        )
        self._prox.start_from(ledger.soc_kwh)
        self._weight = self._battery.swing_kw
        self._round, self._plan = ledger.saved_plan()

    def hello(self, fingerprint: str) -> Hello:
        battery = self._battery
        ratings = Ratings(*(getattr(battery, name) for name in Ratings._fields))
        return Hello(
            VERSION, self._ledger.home.name, fingerprint, ratings if battery.usable else None
        )

    def handle(self, message: Message) -> Message | None:
        if type(message) is Signal and message.step == self._ledger.step:
            return self._replan(message)
        if type(message) is Step and message.step <= self._time.steps:
            self._advance(message.step, message.apply)
            return self._report(message.envelope)
        if type(message) is Finish:
            self.finished = True
        elif type(message) is not Welcome:
            raise BadMessageError(f"a {type(message).__name__.lower()} came out of turn")
        return None

    def _replan(self, signal: Signal) -> Plan:
        """The prox step: go against the price, then back to what the battery can do."""
        step, round_, fresh, weighted, price = signal
        move = price * self._weight if weighted else price
        self._plan = self._prox.project(-move if fresh else self._plan - move)
        self._round = round_
        self._ledger.save_plan(round_, self._plan)
        return Plan(step, round_, self._plan)

    def _advance(self, step: int, apply: int) -> None:
        ledger = self._ledger
        if step < ledger.step:
            raise RunError(
                f"Asked to begin step {step}, but this household's results reach step "
                f"{ledger.step}, so they are of another run. Start it with another --out."
            )
        if step == ledger.step + 1 and apply and apply == self._round:
            ledger.apply(*self._battery.first_control(ledger.soc_kwh, self._plan, self._time.hours))
            self._plan = shifted(self._plan)
        else:
            ledger.idle_until(step)
            self._plan = np.zeros(self._time.horizon)
            ledger.save_plan(0, self._plan)
        self._round = 0
        self._prox.start_from(ledger.soc_kwh)

    def _report(self, with_envelope: bool) -> Report:
        ledger, horizon, hours = self._ledger, self._time.horizon, self._time.hours
        group, least, most = 0, None, None
        if with_envelope and self._battery.usable:
            to_full, to_empty = self._battery.group(ledger.soc_kwh, hours)
            group = 3 * to_full + to_empty
            least, most = self._battery.envelope(ledger.soc_kwh, horizon, hours)
        measured = ledger.last_net_kw, ledger.last_battery_kw, ledger.soc_kwh
        forecast = ledger.home.forecast(ledger.step, horizon)
        return Report(ledger.step, *measured, forecast, group, least, most)
