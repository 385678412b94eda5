"""A household as a state machine: a message comes in, and a reply goes out."""

from collections.abc import Sequence
from operator import attrgetter

from agents.drivers.interface import Device, Order
from agents.forecast import Foresight
from agents.ledger import Ledger
from gridmodel.errors import RunError
from gridmodel.settings import Settings
from node_io.log import Log
from protocol.fields import BadMessageError
from protocol.messages import (
    VERSION,
    BatteryExtent,
    Finish,
    Hello,
    HomeTurn,
    Message,
    MeterTrim,
    Ratings,
    Report,
    Step,
    Welcome,
)
from protocol.wall_clock import ClockCheck

_LAST_TIME = 2.5e11  # In Unix time, shortly before the year 10,000.


class Household:
    """What all modes share: each step is settled once, and reported. This base stays idle."""

    planned_from_afar = False  # Whether its central entity needs all of the battery's data.

    def __init__(
        self, device: Device, foresight: Foresight, ledger: Ledger, settings: Settings, log: Log
    ) -> None:
        self.finished = False
        self._device = device
        self._foresight = foresight
        self._ledger = ledger
        self._settings = settings
        self._time = settings.time
        self._log = log
        self._faults = 0
        self._past_faults = 0
        self._clock_check = ClockCheck(settings, log)
        self._has_settled = False  # Whether the last step on record was settled by this process.
        self._forecast = foresight.forecast(ledger.step)
        self._surprise_kw = 0.0
        self._set_up()

    def _set_up(self) -> None:
        """Prepares what a kind of household needs, at the start and when its battery changes."""

    def hello(self, fingerprint: str) -> Hello:
        battery = self._device.battery
        hello = Hello(VERSION, self._ledger.name, fingerprint, None)
        if battery.usable:
            hello = hello._replace(ratings=Ratings(*attrgetter(*Ratings._fields)(battery)))
            if self.planned_from_afar or self._settings.plans_jointly:
                hello = hello._replace(
                    extent=BatteryExtent(*attrgetter(*BatteryExtent._fields)(battery))
                )
        return hello

    def check(self, message: Message) -> None:
        """Raises for a message that this household would not act on, and changes nothing."""
        if isinstance(message, Welcome | Finish):
            return
        if not isinstance(message, HomeTurn) or message.step > self._time.end:
            raise BadMessageError(f"a {type(message).__name__.lower()} came out of turn")
        if (
            message.origin
            and not 0 < message.origin + message.step * self._time.seconds < _LAST_TIME
        ):
            raise BadMessageError("its step begins at a time that no clock shows")
        ledger = self._ledger
        if message.step < ledger.step:
            conflict = f"reach step {ledger.step}"
        elif ledger.step and ledger.origin and message.origin != ledger.origin:
            conflict = "began at another time"
        else:
            return
        raise RunError(
            f"Asked to begin step {message.step}, but this household's results {conflict}, so "
            "they are of another run. Start it with another --out."
        )

    def handle(self, message: Message) -> Message | None:
        self.check(message)
        if type(message) is Finish:
            self.finished = True
        if not isinstance(message, HomeTurn):
            return None
        self._ledger.origin = message.origin
        if message.origin:
            self._clock_check.compare(message.origin, message.step)
        self._settle(message)
        if message.step and not self._ledger.last:  # With no measurement it has nothing to say.
            return None
        return self._report(type(message) is Step and message.envelope)

    def fault(self, cause: str) -> None:
        """Something keeps the battery from doing its part in the step at hand."""
        self._faults += 1
        if self._faults == 1:
            self._log.warning("the battery idles", cause=cause, step=self._ledger.step)

    def _settle(self, turn: HomeTurn) -> None:
        """End the steps before `turn.step`. The battery idles in any for which it has no order."""
        step = turn.step
        ledger = self._ledger
        order = None
        if (type(turn) is not Step or turn.apply) and self._device.battery.usable:
            if step == ledger.step + 1:
                order = self._order(turn)
            elif step > ledger.step:
                self.fault("it has missed the step for which the order was made")
            elif ledger.last and not self._has_settled:  # Is it known to have been followed?
                self._past_faults = int(not any(ledger.last[1:3]))
        self._advance(step, order)
        self._forecast = self._foresight.forecast(step)

    def _order(self, turn: HomeTurn) -> Order | None:
        """What the battery is to do in the step at hand."""
        return None

    def _trimmed(self, plan: Sequence[float], trim: MeterTrim | None) -> Order:
        if trim is None:
            return Order(plan)
        return Order(plan, float(self._forecast[0]) + trim.shift_kw, trim.gain)

    def _advance(self, step: int, order: Order | None) -> None:
        ledger = self._ledger
        device = self._device
        if step == ledger.step:
            return
        battery = device.battery
        for now in range(ledger.step, step):
            ends = ledger.origin + (now + 1) * self._time.seconds
            outcome = device.follow(now, order, ends) if order else device.release(now, ends)
            ledger.append(outcome, is_last=now == step - 1)
            if outcome:
                self._foresight.learn(now, outcome.net_kw)
        if device.trouble:
            self.fault(device.trouble)
        if device.battery is not battery:
            self._set_up()
        if outcome and self._settings.control.trims:
            self._surprise_kw = abs(outcome.net_kw - float(self._forecast[0]))
        self._past_faults = self._faults
        self._faults = 0
        self._has_settled = True

    def _report(self, with_envelope: bool) -> Report:
        step = self._ledger.step
        last = self._ledger.last
        battery = self._device.battery
        soc = self._device.soc_kwh
        group = 0
        least = None
        most = None
        if with_envelope and battery.usable:
            horizon = self._time.horizon
            hours = self._time.hours
            to_full, to_empty = battery.group(soc, hours)
            group = 3 * to_full + to_empty
            least, most = battery.envelope(soc, horizon, hours)
        measured = (last.net_kw, battery.power(*last[1:3])) if last else (0.0, 0.0)
        notes = self._past_faults, self._surprise_kw
        return Report(step, *measured, soc, self._forecast, group, least, most, *notes)
