"""The time by which a real home is steered. A test passes in a clock that takes none."""

import time
from collections.abc import Callable
from threading import Event, Thread
from typing import Protocol, TypeAlias

Task: TypeAlias = Callable[[], None]


class Loop(Protocol):
    """A task that is repeated."""

    def stir(self) -> None:
        """Has the next turn come now."""

    def close(self) -> None:
        """Ends the turns, and returns once the last is over."""


class Clock:
    """This machine's clock."""

    def unix(self) -> float:
        """Returns the Unix time, which jumps when the clock is set."""
        return time.time()

    def monotonic(self) -> float:
        """Returns seconds that never jump, from any beginning."""
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def repeat(self, turn: Task, seconds: float, at_end: Task = lambda: None) -> Loop:
        """Runs a `turn` now and after each pause, and `at_end` however those come to an end."""
        return _ThreadLoop(turn, seconds, at_end)


class _ThreadLoop:
    def __init__(self, turn: Task, seconds: float, at_end: Task) -> None:
        self._closing = Event()
        self._stirred = Event()
        self._thread = Thread(target=self._run, args=(turn, seconds, at_end), daemon=True)
        self._thread.start()

    def stir(self) -> None:
        self._stirred.set()

    def close(self) -> None:
        self._closing.set()
        self._stirred.set()
        self._thread.join()

    def _run(self, turn: Task, seconds: float, at_end: Task) -> None:
        try:
            while not self._closing.is_set():
                turn()
                self._stirred.wait(seconds)
                self._stirred.clear()
        finally:
            at_end()
