"""Forks nodes from one process, so that they share its imports, and leaves none of them behind."""

import ctypes
import gc
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator

from tieline.launch.interrupts import interruptible, is_interrupt
from user_input.errors import InputError, RunError

_GRACE_SECONDS = 5.0
_PR_SET_PDEATHSIG = 1
STOPPED = 128 + signal.SIGTERM


class Forks:
    """The processes that were forked to run nodes.

    `on_error` is called in the child, with its name and what ended it.
    """

    def __init__(self, on_error: Callable[[str, Exception], None]) -> None:
        self.running: dict[int, str] = {}
        self._on_error = on_error
        self._prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

    def fork(self, name: str, job: Callable[[], None]) -> int:
        gc.freeze()  # A collection in the child would copy every page that it looks at.
        parent = os.getpid()
        try:
            pid = os.fork()
        except OSError as error:
            raise RunError(
                f"Cannot start process {len(self.running) + 1}: {error.strerror}. Raise the limit "
                "on processes (`ulimit -u`), or use --transport memory."
            ) from None
        if pid == 0:
            status = 1
            try:
                status = self._live(name, job, parent)
            finally:
                os._exit(status)
        self.running[pid] = name
        return pid

    def ended(self, block: bool = False) -> Iterator[tuple[int, int]]:
        """Returns the pid and exit status of each that has ended. A signal's is negative."""
        while self.running:
            pid, status = os.waitpid(-1, 0 if block else os.WNOHANG)
            if not pid:
                return
            if self.running.pop(pid, None) is not None:
                yield pid, os.waitstatus_to_exitcode(status)

    def stop(self) -> None:
        """Stops all, the last started first: an operator must not see the others vanish."""
        for pid in reversed(self.running):
            os.kill(pid, signal.SIGTERM)
            os.kill(pid, signal.SIGCONT)
        deadline = time.monotonic() + _GRACE_SECONDS
        while self.running and time.monotonic() < deadline:
            if not list(self.ended()):
                time.sleep(0.01)
        for pid in self.running:
            os.kill(pid, signal.SIGKILL)
        list(self.ended(block=True))

    def _live(self, name: str, job: Callable[[], None], parent: int) -> int:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when and how to stop.
        if self._prctl:
            self._prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        try:
            with interruptible():
                if os.getppid() == parent:
                    job()
        except KeyboardInterrupt:
            return STOPPED
        except Exception as error:
            if is_interrupt(error):
                return STOPPED
            if not isinstance(error, InputError | RunError):
                traceback.print_exc()
            self._on_error(name, error)
            return 2 if isinstance(error, InputError) else 1
        return 0
