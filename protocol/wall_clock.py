"""Steps on the wall clock. Each has a slot of time, which begins at a multiple of its length."""

import asyncio
import time
from collections.abc import Callable
from math import ceil
from typing import NamedTuple, Self

from gridmodel.settings import Settings
from node_io.log import Log

_LONGEST_WAIT = 1.5  # In slots.
_DECIDING_PART = 0.75  # Of a slot. The rest is for the order to reach the homes.


def unix_time() -> float:
    """Returns the time of the wall clock. A simulation's event loop brings a clock of its own."""
    try:
        now: float = getattr(asyncio.get_running_loop(), "unix_time", time.time)()
    except RuntimeError:  # A household in a process of its own has no event loop.
        return time.time()
    return now


class WallClock(NamedTuple):
    """Maps steps to their slots of real time.

    `origin` is when step 0 begins, in Unix time. The operator chooses it, and tells all.
    """

    origin: float
    seconds: int
    now: Callable[[], float] = unix_time

    @classmethod
    def from_now(cls, seconds: int) -> Self:
        return cls(float(ceil(unix_time() / seconds + 0.1) * seconds), seconds)

    def current(self) -> int:
        return int((self.now() - self.origin) // self.seconds)

    def until(self, step: float) -> float:
        """Returns the seconds before a step begins. They are negative once it has."""
        return self.origin + step * self.seconds - self.now()

    def left_to_decide(self, step: int) -> float:
        return self.until(step + _DECIDING_PART)

    def wait_for(self, step: int) -> float:
        """Returns how long to wait for a step's reports. Beyond one slot, the clock is wrong."""
        return min(max(self.until(step), 0.0), self.seconds)

    async def reach(self, step: int, log: Log) -> None:
        """Sleeps until a step begins, and says so if the clock has been set back meanwhile."""
        has_warned = False
        while (seconds := self.until(step)) > 1e-3:
            if seconds > _LONGEST_WAIT * self.seconds and not has_warned:
                has_warned = True
                log.warning(
                    "the clock has been set back, so nothing is controlled until it has caught up",
                    step=step,
                    begins_in_seconds=round(seconds),
                )
            await asyncio.sleep(min(seconds, self.seconds, 60))


class ClockCheck:
    """Warns when a node's clock disagrees with the operator's.

    The message for a step is sent in the slot before it, or at the latest in the step's own.
    """

    def __init__(self, settings: Settings, log: Log, now: Callable[[], float] = unix_time) -> None:
        self._now = now
        self._seconds = settings.time.seconds
        self._tolerance = settings.network.timeout_seconds / 2
        self._log = log
        self._disagreements = 0

    def compare(self, origin: float, step: int) -> None:
        """Takes in that the message for this step has just come."""
        until = WallClock(origin, self._seconds, self._now).until(step)
        off_seconds = abs(until) - self._seconds
        self._disagreements = self._disagreements + 1 if off_seconds > self._tolerance else 0
        if self._disagreements.bit_count() == 1:  # Ever more seldom.
            how = "is behind the operator's" if until > 0 else "is ahead, or a message was held up"
            self._log.warning(
                f"this machine's clock {how}; set all clocks by NTP",
                by_at_least_seconds=round(off_seconds, 1),
            )
