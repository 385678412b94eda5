"""Decides when a setpoint is worth sending, since many inverters store each one in flash memory."""

from math import inf

from agents.devices.file.places import Pacing
from agents.devices.hubs.interface import Outlet

SAME_KW = 5e-4  # Setpoints are sent in whole watts.
_SMALLEST_RISE = 0.01  # Of the device's swing. A smaller one is not worth a write.


class Writer:
    """Holds a device at a setpoint, or lets go of it. `held_kw` is None once it has let go."""

    def __init__(self, outlet: Outlet, rules: Pacing, swing_kw: float) -> None:
        self.held_kw: float | None = None
        self._outlet = outlet
        self._rules = rules
        self._swing_kw = swing_kw
        self._sent_at = -inf
        self._connections = 0
        self._followed_since: float | None = None
        self._may_retry = False

    def hold(self, kw: float, now: float, is_urgent: bool = False) -> None:
        """Sends the setpoint if it is due. One that keeps a limit `is_urgent`, and never waits."""
        rules = self._rules
        held_kw = self.held_kw
        has_rested = now >= self._sent_at + rules.min_seconds
        if held_kw is None or self._connections != self._outlet.connections:
            if has_rested or is_urgent or held_kw is not None:
                self._outlet.take_over()
                self._send(kw, now)
            return
        change_kw = abs(kw - held_kw)
        may_change = has_rested and change_kw > rules.dead_band_w / 1000
        matters = abs(kw) < abs(held_kw) - SAME_KW or change_kw > _SMALLEST_RISE * self._swing_kw
        differs = self._outlet.wording(kw) != self._outlet.wording(held_kw)
        if differs and (is_urgent or (may_change and matters)):
            self._send(kw, now)
        elif rules.repeat_seconds and now > self._sent_at + rules.repeat_seconds:
            self._send(kw if may_change else held_kw, now)

    def read_back(self, follows: bool, measured_at: float, now: float) -> bool:
        """Takes in whether a reading fits the setpoint, and sends that again if it has lapsed.

        One that was never followed gets one more try, since a message may be lost. Returns whether
        the device has dropped a setpoint that it had long followed, as its own watchdog would.
        """
        if self.held_kw is None or measured_at <= self._sent_at:
            return False
        since = self._followed_since
        if follows:
            self._followed_since = measured_at if since is None else since
            return False
        lag_seconds = self._rules.lag_seconds
        if since is None and not (self._may_retry and measured_at > self._sent_at + lag_seconds):
            return False
        self._outlet.take_over()
        self._send(self.held_kw, now)
        self._may_retry = False
        return since is not None and measured_at > since + lag_seconds

    def let_go(self) -> None:
        """Hands the device back at once, and again on each new connection, in case it was lost."""
        if self.held_kw is not None or self._connections != self._outlet.connections:
            self.held_kw = None
            self._connections = self._outlet.connections
            self._outlet.release()

    def _send(self, kw: float, now: float) -> None:
        self.held_kw = kw
        self._sent_at = now
        self._followed_since = None
        self._may_retry = True
        self._connections = self._outlet.connections
        self._outlet.command(kw)
