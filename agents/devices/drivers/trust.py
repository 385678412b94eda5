"""Whether a device is ours to plan. One that disobeys is left alone for a while."""

from math import inf
from typing import NamedTuple

from agents.clock import Clock
from node_io.log import Log

_FIRST_PAUSE_SECONDS = 120.0
_LONGEST_PAUSE_SECONDS = 21_600.0


class Mismatch(NamedTuple):
    """Why a device is taken not to obey. One that `lasts` is a fault in the device file."""

    cause: str
    lasts: bool = False


class Trust:
    """The trust in one device. `is_planned` follows the `mismatch` from the next step on."""

    def __init__(self, name: str, clock: Clock, log: Log) -> None:
        self.mismatch: Mismatch | None = None
        self.is_planned = True
        self._name = name
        self._clock = clock
        self._log = log
        self._retry_at = -inf
        self._pause_seconds = _FIRST_PAUSE_SECONDS

    @property
    def cause(self) -> str | None:
        return self.mismatch.cause if self.mismatch else None

    def lose(self, mismatch: Mismatch) -> None:
        """Begins a pause, which doubles each time that the device disobeys again."""
        now = self._clock.monotonic()
        self._log.warning(f"the {self._name} does not obey, so it is let go", cause=mismatch.cause)
        is_relapse = now < self._retry_at + _LONGEST_PAUSE_SECONDS
        longer = min(2 * self._pause_seconds, _LONGEST_PAUSE_SECONDS)
        self._pause_seconds = longer if is_relapse else _FIRST_PAUSE_SECONDS
        self._retry_at = inf if mismatch.lasts else now + self._pause_seconds
        self.mismatch = mismatch

    def end_step(self) -> None:
        if self.mismatch and not self.is_planned and self._clock.monotonic() > self._retry_at:
            self._log.info(f"trying the {self._name} again")
            self.mismatch = None
        self.is_planned = not self.mismatch
