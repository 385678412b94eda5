"""What the drivers of a car, a heat pump and panels have in common."""

from collections.abc import Callable

from agents.clock import Clock
from agents.devices.drivers.interface import Condition
from agents.devices.drivers.trust import Mismatch, Trust
from agents.devices.drivers.writer import Writer
from agents.devices.file.places import Pacing
from agents.devices.gauges.gauge import Gauge
from agents.devices.hubs.interface import NoOutlet, Outlet
from node_io.log import Log

_PATIENCE_SECONDS = 10.0  # Beyond its lag, a reading must stay so long before it is believed.
_TOLERATED_PART = 0.15  # Of the device's rating.


class Lasting:
    """Tells when readings have shown something for long enough."""

    def __init__(self, lag_seconds: float, clock: Clock) -> None:
        self._clock = clock
        self._seconds = lag_seconds + _PATIENCE_SECONDS
        self._since: float | None = None

    def __call__(self, is_shown: bool, measured_at: float) -> bool:
        if not is_shown:
            self._since = None
        elif self._since is None:
            self._since = self._clock.monotonic()
        return self._since is not None and measured_at >= self._since + self._seconds


class Appliance:
    """A device that may take less than it is offered, but never more.

    One that is lost or disobeys is handed back alone, and then counts as the home's load.
    """

    def __init__(
        self,
        name: str,
        power: Gauge,
        outlet: Outlet,
        pacing: Pacing,
        max_kw: float,
        log: Log,
        further_problem: Callable[[], str | None] = lambda: None,
    ) -> None:
        self.power = power
        self.is_commanded = not isinstance(outlet, NoOutlet)
        self.tolerance_kw = _TOLERATED_PART * max_kw
        self._name = name
        self._outlet = outlet
        self._writer = Writer(outlet, pacing, max_kw)
        self._trust = Trust(name, power.clock, log)
        self._takes_too_much = Lasting(pacing.lag_seconds, power.clock)
        self._further_problem = further_problem

    @property
    def trouble(self) -> str | None:
        cause = self.power.problem or self._further_problem() or self._outlet.problem
        return cause or self._outlet.obstacle or self._trust.cause

    @property
    def is_ours(self) -> bool:
        return self._trust.is_planned and not self.trouble

    @property
    def held_kw(self) -> float | None:
        """The setpoint that the device has been sent, if it has one."""
        return self._writer.held_kw if self.is_commanded else None

    @property
    def condition(self) -> Condition:
        power_kw = None if self.power.problem else self.power.value
        return Condition(power_kw, self._writer.held_kw, self.trouble)

    def hold(
        self, kw: float, is_urgent: bool = False, most_kw: float | None = None, part: float = 0.0
    ) -> None:
        """Sends a setpoint if that is due. The device may take up to it, or to `most_kw`.

        While the setpoint holds, the device is expected to take at least this `part` of it.
        """
        if not self.is_ours:
            self.release()
            return
        now = self.power.clock.monotonic()
        self._writer.hold(kw, now, is_urgent)
        if (held_kw := self.held_kw) is None or self._outlet.is_busy:
            self._takes_too_much(False, 0.0)
            return
        taken_kw = self.power.value
        is_beyond = taken_kw > (held_kw if most_kw is None else most_kw) + self.tolerance_kw
        follows = not is_beyond and taken_kw > part * held_kw - self.tolerance_kw
        self._writer.read_back(follows, self.power.heard_at, now)
        cause = self._outlet.refusal
        if self._takes_too_much(is_beyond, self.power.heard_at):
            cause = (
                f"it is held to {held_kw:.2f} kW and has {taken_kw:.2f} kW. Check the setpoint's "
                "place and unit, or raise lag_seconds"
            )
        if cause:
            self.release()
            self._trust.lose(Mismatch(cause))

    def stop(self) -> None:
        """Stops a device at once, though its readings may be lost, if it can be handed back."""
        if self._outlet.obstacle or self._trust.cause:
            self.release()
        else:
            self._writer.hold(0.0, self.power.clock.monotonic(), is_urgent=True)

    def release(self) -> None:
        self._writer.let_go()
        self._takes_too_much(False, 0.0)

    def end_step(self, ends: float) -> tuple[float | None, str | None]:
        """Returns the step's mean power if the device was ours, and its trouble."""
        mean_kw = self.power.mean(ends) if self._trust.is_planned else None
        trouble = self.trouble and f"{self._name}: {self.trouble}"
        self._trust.end_step()
        return mean_kw, trouble
