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

import zmq

from agents.ledger import plans_stamp
from agents.policies.choice import needs_programs
from grid_operator.records.journal import STATE
from gridmodel.settings import Settings
from protocol.session import LostParentError
from protocol.transports.keys import require_privacy
from protocol.transports.sockets import new_socket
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

_NOWHERE = "127.0.0.1:1"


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
    out = Path(order["out"])
    sys.path += order["path"]  # Where a user's classes are found.

    def tell(**news: object) -> None:
        os.write(order["news"], json.dumps(news).encode() + b"\n")

    def on_error(name: str, error: Exception) -> None:
        tell(failed=name, cause=str(error)[:600], fatal=not isinstance(error, LostParentError))

    forks = Forks(on_error)
    try:
        _prepare_households(settings)
        pids = []
        # Any page that is written between two forks costs each node a copy, so this does little.
        for role, name, path in order["nodes"]:
            if role == "central-entity":  # Households come first, and so never carry this.
                import tieline.launch.nodes.entity  # noqa: F401
            pids.append(forks.fork(f"{role} {name}", partial(_run, role, path, out, settings)))
        for (role, name, _), pid in zip(order["nodes"], pids, strict=True):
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


def _prepare_households(settings: Settings) -> None:
    """Does once what each household would do first, so that all share the memory that it takes.

    That is the imports, and the first calls, which fill the libraries' caches.
    """
    mode = MODES[settings.mode]
    mode.household_class()
    if settings.control.solver == "osqp":
        import osqp  # noqa: F401
    if mode.plans and (needs_programs(settings) or settings.asset_columns):
        import agents.policies.optimiser
    if settings.network.masks:
        import agents.masking  # noqa: F401
    plans_stamp(settings)
    require_privacy(_NOWHERE, None, insecure=False)
    with zmq.Context() as context:  # It ends before any fork, and has connected to nothing.
        socket, _ = new_socket(context, zmq.DEALER, _NOWHERE, settings.network.probe_seconds)
        with socket, socket.get_monitor_socket():
            socket.disable_monitor()


def _run(role: str, file: str, out: Path, settings: Settings) -> None:
    """Runs a node. The households share one copy of their `settings`, to save memory."""
    path = Path(file)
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
