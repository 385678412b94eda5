"""The `tieline` command. It imports little until it runs, so Ctrl-C is handled from the start."""

import atexit
import gc
import io
import os
import sys

from tieline.launch.exits import guarded
from tieline.launch.threads import ONE_THREAD


def main() -> None:
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    if isinstance(sys.stdout, io.TextIOWrapper):  # An ASCII locale has no ², nor every name.
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(_skip_last_collections)
    guarded(_run)


def _skip_last_collections() -> None:
    """Spares Python a last look at all that was imported, which is a fifth of a short command."""
    if "torch" not in sys.modules:  # Its compiler would print a page about objects that leaked.
        gc.freeze()


def _run() -> None:
    from tieline.cli.commands import app

    app(prog_name="tieline")


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(f"module 'tieline.cli' has no attribute {name!r}")
    from tieline.cli.commands import app

    return app
