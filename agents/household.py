"""A household as a state machine: a message comes in, and a reply goes out."""

from operator import mul, sub

from agents.ledger import Ledger
from agents.prox import SOLVERS, Prox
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
    """The battery follows a plan only when told which one. In every other step it is idle.

    A round makes few calls and stays out of NumPy. Among many processes a household wakes with
    cold caches, and then each call costs more than the arithmetic does.
    """

    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        self.finished = False
        self._ledger, self._battery, self._time = ledger, ledger.home.battery, settings.time
        self._prox: Prox | None = None
        if self._battery.usable:
            solver = SOLVERS[settings.control.solver]
            self._prox = solver(self._battery, self._time.horizon, self._time.hours)
            self._prox.start_from(ledger.soc_kwh)
        self._weights = [self._battery.swing_kw] * self._time.horizon
        self._round, self._plan = ledger.saved_plan()

    def hello(self, fingerprint: str) -> Hello:
        battery = self._battery
        ratings = Ratings(*(getattr(battery, name) for name in Ratings._fields))
        return Hello(
            VERSION, self._ledger.home.name, fingerprint, ratings if battery.usable else None
        )

    def handle(self, message: Message) -> Message | None:
        if type(message) is Signal and message.step == self._ledger.step:
            # The prox step: go against the price, then back to what the battery can do.
            step, self._round, fresh, weighted, price = message
            move = map(mul, self._weights, price) if weighted else price
            if self._prox:
                self._plan = self._prox.solve(move if fresh else map(sub, move, self._plan))
            self._ledger.save_plan(step, self._round, *self._plan)
            return Plan(step, self._round, self._plan)
        if type(message) is Step and message.step <= self._time.steps:
            self._advance(message.step, message.apply)
            return self._report(message.envelope)
        if type(message) is Finish:
            self.finished = True
        elif type(message) is not Welcome:
            raise BadMessageError(f"a {type(message).__name__.lower()} came out of turn")
        return None

    def _advance(self, step: int, apply: int) -> None:
        ledger = self._ledger
        if step < ledger.step:
            raise RunError(
                f"Asked to begin step {step}, but this household's results reach step "
                f"{ledger.step}, so they are of another run. Start it with another --out."
            )
        if step == ledger.step + 1 and apply and apply == self._round:
            ledger.apply(*self._battery.first_control(ledger.soc_kwh, self._plan, self._time.hours))
            self._plan = self._plan[1:] + self._plan[-1:]
        else:
            ledger.idle_until(step)
            self._plan = [0.0] * self._time.horizon
            ledger.save_plan(step, 0, *self._plan)
        self._round = 0
        if self._prox:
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
