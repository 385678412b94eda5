"""Turns SIGTERM into the KeyboardInterrupt of Ctrl-C, and sees that neither is lost.

The interrupt unwinds the stack, so files and sockets are closed. But a signal can strike at any
line, and three places cannot bear an interrupt. In a finaliser, such as `__del__`, Python drops it,
and so may a library that is loading. Inside an event loop it can cost a task its wake-up, and the
loop then never ends. In each case the interrupt is put off, and an alarm makes sure that it comes.
"""

import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

_RETRY_SECONDS = 0.005
_BUSY_LOOP_SECONDS = 1.0


@contextmanager
def interruptible() -> Iterator[None]:
    """Lets a signal stop the work inside it, with a KeyboardInterrupt.

    Put it around all the work of a process, since it does not restore the earlier handlers.
    """
    signal.signal(signal.SIGALRM, _interrupt)
    sys.unraisablehook = _keep_interrupt
    signal.signal(signal.SIGTERM, _on_sigterm)
    try:
        yield
    except BaseException as error:
        if is_interrupt(error):
            _hush_leftovers()
        raise
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_IGN)  # Nothing is left to stop.


@contextmanager
def children_deaf_to_ctrl_c() -> Iterator[None]:
    """Starts processes that leave Ctrl-C to their parent, even while they are still importing."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def is_interrupt(error: BaseException | None) -> bool:
    """Whether Ctrl-C or SIGTERM caused an error.

    A library that is loading may turn it into another, as may an event loop that is just ending.
    """
    while error and not isinstance(error, KeyboardInterrupt):
        if str(error).rstrip().endswith("KeyboardInterrupt:"):  # Pydantic keeps only its name.
            return True
        error = error.__cause__ or error.__context__
    return error is not None


def running_loop() -> "AbstractEventLoop | None":
    """Returns this thread's event loop, if one runs.

    It does not import asyncio, which a household never needs.
    """
    try:
        loop: AbstractEventLoop = sys.modules["asyncio"].get_running_loop()
    except (KeyError, AttributeError, RuntimeError):  # Not imported, half imported, or no loop.
        return None
    return loop


def _on_sigterm(number: int, frame: FrameType | None) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A second one must not cut the tidying short.
    if loop := running_loop():
        signal.setitimer(signal.ITIMER_REAL, _BUSY_LOOP_SECONDS)
        loop.call_soon_threadsafe(_interrupt_between_tasks)
    else:
        _interrupt(number, frame)


def _interrupt_between_tasks() -> None:
    seconds_left, _ = signal.setitimer(signal.ITIMER_REAL, 0)
    if seconds_left:  # Else the alarm came first.
        raise KeyboardInterrupt


def _interrupt(_: int, frame: FrameType | None) -> None:
    while frame:
        is_importing = frame.f_code.co_filename == "<frozen importlib._bootstrap>"
        if is_importing or frame.f_code is _keep_interrupt.__code__:  # It could be lost for good.
            signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)
            return
        frame = frame.f_back
    raise KeyboardInterrupt


def _keep_interrupt(dropped: "sys.UnraisableHookArgs") -> None:
    """Python calls this with each error that it drops."""
    if isinstance(dropped.exc_value, KeyboardInterrupt):
        signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)
    else:
        sys.__unraisablehook__(dropped)


def _hush_leftovers() -> None:
    """Keeps what an interrupt left half made, such as an event loop, from complaining of it."""
    import logging  # At the top it would lengthen the time before a command handles Ctrl-C.

    sys.unraisablehook = lambda _: None
    warnings.filterwarnings("ignore", "coroutine .* was never awaited")
    logging.getLogger("asyncio").disabled = True
