"""Runs a whole grid in one event loop, with the same role code and the same bytes as over TCP."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from agents.ledger import Ledger, LedgerFiles
from central_entity.coordinators.observed import Observer
from grid_operator.records.journal import STATE, Journal
from gridmodel.home import Home
from protocol.encodings.codecs import Codecs
from protocol.transports.memory import MemoryPort, MemoryUplink
from tieline.launch.bundles.split import Bundles
from tieline.launch.interrupts import running_loop
from tieline.launch.nodes.entity import build_entity, opened_register
from tieline.launch.nodes.household import build_household, ledger_path
from tieline.launch.nodes.operator import build_operator

SHARED_LEDGER = "households"


def run_in_memory(
    bundles: Bundles,
    homes: Sequence[Home],
    out: Path,
    on_step: Callable[[int], None],
    observers: Mapping[str, Observer],
) -> None:
    """Runs the nodes of these bundles. `homes` are those that have a household."""
    settings = bundles.operator.settings
    codecs = Codecs(settings)

    async def serve(journal: Journal, ledgers: dict[str, Ledger], opened: ExitStack) -> None:
        asyncio.get_running_loop().set_exception_handler(_unless_stopped)
        top = MemoryPort()
        operator = build_operator(bundles.operator, out, journal, top)
        tasks = []
        for bundle, households in zip(bundles.entities, bundles.households, strict=True):
            port = MemoryPort()
            register = opened.enter_context(opened_register(bundle, out / STATE))
            entity, session = build_entity(bundle, port, register, observers.get(bundle.name))
            for own in households:
                node = build_household(own, ledgers[own.name], codecs=codecs)
                port.attach(node.session, node.household.handle_in_stages)
            tasks.append(asyncio.create_task(entity.serve(MemoryUplink(top, session))))
        tasks.insert(0, asyncio.create_task(operator.run(on_step)))
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def work() -> None:
        path = ledger_path(out / STATE, SHARED_LEDGER)
        with (
            closing(Journal(out, settings)) as journal,
            closing(LedgerFiles(path, homes, settings)) as files,
            ExitStack() as opened,
        ):
            asyncio.run(serve(journal, files.ledgers, opened))

    if running_loop():  # As in a notebook. A second loop needs a thread of its own.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(work).result()
    else:
        work()


def _unless_stopped(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Reports a task's error, unless it is only SIGTERM unwinding the task."""
    if not isinstance(context.get("exception"), KeyboardInterrupt):
        loop.default_exception_handler(context)
