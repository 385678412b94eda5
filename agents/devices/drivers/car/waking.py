"""Wakes a car that has fallen asleep, by withdrawing the charger's offer and making it anew."""

from math import inf

from agents.clock import Clock
from agents.devices.drivers.appliance import Lasting

_TRIES = 3
_LEAST_PAUSE_SECONDS = 5.0
_AGAIN_SECONDS = 1800.0


class Waking:
    """Tells a full car from one that sleeps.

    A car that stops at a current that it has been taking is full. Any other that takes nothing is
    woken. It `has_stopped` once it is taken to be full, or could not be woken and so `sleeps`.
    """

    def __init__(self, lag_seconds: float, clock: Clock) -> None:
        self.has_stopped = self.sleeps = False
        self.too_low_kw = 0.0  # An offer at which it stopped, only to go on at a higher one.
        self._clock = clock
        self._pause_seconds = max(lag_seconds, _LEAST_PAUSE_SECONDS)
        self._takes_nothing = Lasting(lag_seconds, clock)
        self._charges = Lasting(lag_seconds, clock)
        self._tries = 0
        self._withdrawn_at = -inf
        self._offered_kw = 0.0
        self._good_kw = inf  # The lowest offer that it has taken for a while.
        self._doubted_kw = 0.0
        self._was_charging = False  # Since the last pause.

    @property
    def is_withdrawn(self) -> bool:
        return self._clock.monotonic() < self._withdrawn_at + self._pause_seconds

    @property
    def is_trying(self) -> bool:
        return self._tries > 0 and not self.has_stopped

    def watch(
        self, offered_kw: float, is_charging: bool, measured_at: float, may_be_full: bool
    ) -> None:
        if self._charges(is_charging and offered_kw >= self._offered_kw > 0, measured_at):
            self._good_kw = min(self._good_kw, offered_kw)
        self._offered_kw = offered_kw
        self._was_charging = bool(offered_kw) and (is_charging or self._was_charging)
        if is_charging and offered_kw:
            self.too_low_kw = max(self.too_low_kw, self._doubted_kw)
            self.has_stopped = self.sleeps = False
            self._tries = 0
        elif self.sleeps and self._clock.monotonic() > self._withdrawn_at + _AGAIN_SECONDS:
            self.has_stopped = False
            self._withdrawn_at = self._clock.monotonic()
        takes_nothing = bool(offered_kw) and not (is_charging or self.has_stopped)
        if self._takes_nothing(takes_nothing and not self.is_withdrawn, measured_at):
            self._answer_a_stop(may_be_full)

    def _answer_a_stop(self, may_be_full: bool) -> None:
        is_lower = self._offered_kw < self._good_kw < inf
        if self._was_charging and may_be_full and not is_lower:
            self.has_stopped = True
        elif self._tries >= _TRIES:
            self.has_stopped = self.sleeps = True
        else:
            if not self._tries:
                self._doubted_kw = self._offered_kw * (self._was_charging and is_lower)
            self._tries += 1
            self._withdrawn_at = self._clock.monotonic()
