"""Runs a whole grid in one event loop, with the same role code and the same bytes as over TCP."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from agents.ledger import Ledger, LedgerFiles
from central_entity.coordinators.observed import Observed, Observer
from central_entity.entity import CentralEntity
from central_entity.fleet import Fleet
from grid_operator.records.journal import STATE, Journal
from protocol.transports.memory import MemoryPort, MemoryUplink
from surrogates.model_file import Model
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.formats import OperatorBundle
from tieline.launch.bundles.masking import mask_groups, mask_keys
from tieline.launch.nodes.entity import Factory, coordinator_for, entity_session
from tieline.launch.nodes.household import household_codec, ledger_path, new_household
from tieline.launch.nodes.operator import build_operator

SHARED_LEDGER = "households"


def run_in_memory(
    scenario: Scenario,
    bundle: OperatorBundle,
    model: Model | None,
    custom: Factory | None,
    out: Path,
    on_step: Callable[[int], None],
    observers: Mapping[str, Observer],
) -> None:
    settings = bundle.settings
    fingerprint = bundle.fingerprint
    codec = household_codec(settings)
    masks = mask_keys(scenario)

    async def serve(journal: Journal, ledgers: dict[str, Ledger]) -> None:
        asyncio.get_running_loop().set_exception_handler(_unless_stopped)
        top = MemoryPort()
        operator = build_operator(bundle, out, journal, top)
        tasks = []
        for name, homes in scenario.microgrids.items():
            port = MemoryPort()
            session = entity_session(name, settings)
            maker = coordinator_for(name, settings, model, custom)
            if name in observers:
                maker = partial(_observed, maker, observers[name])
            members = [home.name for home in homes]
            groups = mask_groups(scenario, name)
            entity = CentralEntity(name, members, settings, port, session, maker, groups)
            for home in homes:
                household, own = new_household(
                    home,
                    ledgers[home.name],
                    settings,
                    codec,
                    fingerprint,
                    None,
                    masks.get(home.name),
                )
                port.attach(own, household.handle)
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
            closing(LedgerFiles(path, scenario.homes, settings)) as files,
        ):
            asyncio.run(serve(journal, files.ledgers))

    if _has_a_loop():
        with ThreadPoolExecutor(1) as thread:
            thread.submit(work).result()
    else:
        work()


def _unless_stopped(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """SIGTERM unwinds every task, which is no fault to print a traceback for."""
    if not isinstance(context.get("exception"), KeyboardInterrupt):
        loop.default_exception_handler(context)


def _observed(maker: Factory, observer: Observer, fleet: Fleet) -> Observed:
    return Observed(maker(fleet), observer)


def _has_a_loop() -> bool:
    """True in a notebook, where a second event loop needs a thread of its own."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
