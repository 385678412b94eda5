"""The fork server of a local run. It holds no data, and each node reads only its own bundle.

It takes one line of JSON on standard input, and stops all nodes when that pipe closes, as it
does however the launcher ends. It reports on a second pipe, in lines of JSON.
"""

import json
import os
import select
import signal
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

from agents.policies.choice import needs_programs
from grid_operator.records.journal import STATE
from gridmodel.settings import Settings
from protocol.session import LostParentError
from tieline import logs
from tieline.launch.bundles.formats import (
    EntityBundle,
    HouseholdBundle,
    OperatorBundle,
    read_bundle,
)
from tieline.launch.interrupts import interruptible
from tieline.launch.local.forks import Forks
from tieline.launch.nodes.household import run_household
from tieline.modes import MODES
from user_input.errors import RunError


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(KeyboardInterrupt), interruptible():
        _serve()


def _serve() -> None:
    if not (line := sys.stdin.readline()):  # The launcher was stopped before it gave its order.
        return
    order = json.loads(line)
    logs.options = logs.LogOptions(**order["logs"])
    settings = Settings.model_validate(order["settings"])
    sys.path += order["path"]  # Where a user's classes are found.

    def tell(**news: object) -> None:
        os.write(order["news"], json.dumps(news).encode() + b"\n")

    def on_error(name: str, error: Exception) -> None:
        tell(failed=name, cause=str(error)[:600], fatal=not isinstance(error, LostParentError))

    forks = Forks(on_error)
    try:
        for role, name, path in order["nodes"]:
            _preload(role, settings)
            job = partial(_run, role, Path(path), Path(order["out"]), settings)
            pid = forks.fork(f"{role} {name}", job)
            tell(role=role, name=name, pid=pid)
        while forks.running and not select.select([sys.stdin], [], [], 0.05)[0]:
            for pid, status in forks.ended():
                tell(ended=pid, status=status)
    except RunError as error:
        on_error("launcher", error)
    except BrokenPipeError:
        pass
    finally:
        forks.stop()


def _preload(role: str, settings: Settings) -> None:
    """Imports what a role needs, once for all its forks.

    Households are forked first, so that they never carry what only the others import.
    """
    if role == "household":
        MODES[settings.mode].household_class()
        if settings.control.solver == "osqp":
            import osqp  # noqa: F401
        if MODES[settings.mode].plans and (needs_programs(settings) or settings.asset_columns):
            import agents.policies.optimiser
        if settings.network.masks:
            import agents.masking  # noqa: F401
    elif role == "central-entity":
        import tieline.launch.nodes.entity  # noqa: F401


def _run(role: str, path: Path, out: Path, settings: Settings) -> None:
    """Runs a node. The households share one copy of their `settings`, to save memory."""
    if role == "household":
        bundle = read_bundle(path, HouseholdBundle, is_trusted=True, settings=settings)
        run_household(bundle, out / STATE)
    elif role == "central-entity":
        from tieline.launch.nodes.entity import run_entity

        run_entity(read_bundle(path, EntityBundle, is_trusted=True), out / STATE)
    else:
        from tieline.launch.nodes.operator import run_operator

        run_operator(read_bundle(path, OperatorBundle, is_trusted=True), out)


if __name__ == "__main__":
    main()
