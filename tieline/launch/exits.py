"""How a process ends: tidily on a signal, and with a message instead of a traceback."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gridmodel.errors import InputError, RunError

INTERRUPTED = 130


def stop_on_sigterm() -> None:
    """Makes SIGTERM unwind the stack as Ctrl-C does, so that files and sockets are closed."""

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, stop)


@contextmanager
def children_deaf_to_ctrl_c() -> Iterator[None]:
    """Starts processes that leave Ctrl-C to their parent, even while they are still importing."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def guarded(work: Callable[[], object]) -> None:
    """Exits with 2 for bad input, with 1 for a run that failed, and with 130 when stopped."""
    stop_on_sigterm()
    try:
        work()
    except (InputError, RunError) as error:
        sys.stderr.write(f"Error: {error}\n")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        place = error.filename or "The system refused"
        sys.stderr.write(f"Error: {place}: {error.strerror or error}.\n")
        sys.exit(1)
    except (KeyboardInterrupt, Exception) as error:
        if not is_interrupt(error):
            raise
        sys.stderr.write("Stopped.\n")
        sys.exit(INTERRUPTED)


def is_interrupt(error: BaseException | None) -> bool:
    """Whether Ctrl-C or SIGTERM caused an error.

    A library that is loading may turn it into another, as may an event loop that is just ending.
    """
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
