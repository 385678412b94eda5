"""How a process ends: with a message and a status, instead of a traceback."""

import sys
from collections.abc import Callable

from tieline.launch.interrupts import interruptible, is_interrupt
from user_input.errors import InputError, RunError

INTERRUPTED = 130


def guarded(work: Callable[[], object]) -> None:
    """Exits with 2 for bad input, with 1 for a run that failed, and with 130 when stopped."""
    try:
        with interruptible():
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
