"""A grid's nodes as simulated processes, which can be started, killed and started again."""

import asyncio
import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from agents.leases.tenant import Tenant
from agents.ledger import LedgerFiles
from agents.sites.interface import Command, Outcome
from agents.sites.simulated import SimulatedSite
from grid_operator.records.journal import Journal
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.home import Home
from gridmodel.settings import Settings
from node_io.files import LineFile
from protocol.messages import Lease, Message, Offer
from protocol.session import OwnClock
from surrogates.model_file import Model
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.split import OPERATOR, split
from tieline.launch.nodes.entity import build_entity, opened_register
from tieline.launch.nodes.household import build_household, ledger_path
from tieline.launch.nodes.operator import build_operator
from tieline.simulation.clock import Process
from tieline.simulation.lease_checks import HeldLeases
from tieline.simulation.network import SimulatedNetwork, SimulatedPort, SimulatedUplink
from user_input.errors import RunError


class Node:
    """A node in a trial.

    `error` is what ended it, if it ended by itself. With `tears`, it dies in its next write.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.process = Process()
        self.tears = False
        self.task: asyncio.Task[None] | None = None
        self.uplink: SimulatedUplink | None = None
        self.error: Exception | None = None
        self.synced: dict[Path, int] = {}
        self.synced_plans: dict[Path, bytes] = {}

    @property
    def running(self) -> bool:
        return bool(self.task and not self.task.done() and not self.process.dead)

    def kill(self, power_cut: bool = False) -> None:
        """Cuts the node's power, which tells no peer and loses all that was not synced."""
        if self.task and self.running:
            if power_cut and self.uplink and self.uplink.connection:
                self.uplink.connection.silent = True
            self.process.dead = True
            self.process.thaw()
            self.task.cancel()
            for path, size in self.synced.items() if power_cut else ():
                os.truncate(path, size)
            for path, content in self.synced_plans.items() if power_cut else ():
                with path.open("r+b") as file:
                    file.write(content)


class _File(LineFile):
    def __init__(self, node: Node, path: Path) -> None:
        super().__init__(path)
        self._node = node
        node.synced.setdefault(path, 0)

    def append(self, text: str, *, sync: bool = False) -> None:
        if self._node.tears:
            self._node.tears = False
            self._node.process.dead = True
            super().append(text[: len(text) // 2])
        if self._node.process.dead:
            raise asyncio.CancelledError
        super().append(text, sync=sync)

    def replace(self, text: str) -> None:
        if self._node.process.dead:
            raise asyncio.CancelledError
        super().replace(text)
        self._sync()

    def _sync(self) -> None:
        self._node.synced[self.path] = self.path.stat().st_size


class _LedgerFiles(LedgerFiles):
    def __init__(self, node: Node, path: Path, home: Home, settings: Settings) -> None:
        super().__init__(path, [home], settings, partial(_File, node))
        self._node = node
        self._path = path.with_suffix(".plan")
        node.synced_plans.setdefault(self._path, self.plans[:])

    def sync_plans(self) -> None:
        self._node.synced_plans[self._path] = self.plans[:]


class _WatchedSite(SimulatedSite):
    """Notes the power that each order, or each lease that has come, asks of the battery."""

    tenant: Tenant | None = None

    def __init__(self, followed: dict[int, float], chosen: set[int], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._followed = followed
        self._chosen = chosen

    def run(self, step: int, command: Command | None, ends: float = 0.0) -> Outcome:
        if command and not (self.tenant and self.tenant.holding.unanswered):
            self._followed[step] = command.plans[Battery.name][0]
            self._chosen.add(step)
        else:
            self._followed.pop(step, None)
        return super().run(step, command)


class Nodes:
    """All nodes of a trial.

    `followed` has the power that each home's battery was asked for, in the steps when it was.
    `chosen` has those steps, and any whose order a home took in before it lost the step's row.
    `planned` has the first power of each plan that a home has sent, by home, step and round.
    `bids` has the demand that each home has last offered in each step.
    """

    def __init__(
        self,
        scenario: Scenario,
        mode: str,
        model: Model | None,
        out: Path,
        network: SimulatedNetwork,
        on_step: Callable[[int], None],
    ) -> None:
        bundles = split(scenario, mode, model, transport="simulation")
        self.bundle = bundles.operator
        self._entities = {each.name: each for each in bundles.entities}
        self._households = {each.name: each for group in bundles.households for each in group}
        self.homes = {home.name: home for home in scenario.homes if not home.is_passive}
        self.all = {name: Node(name) for name in (OPERATOR, *scenario.microgrids, *self.homes)}
        self.chosen: dict[str, set[int]] = {name: set() for name in self.homes}
        self.followed: dict[str, dict[int, float]] = {name: {} for name in self.homes}
        self.planned: dict[tuple[str, int, int], float] = {}
        self.bids: dict[str, dict[int, Floats]] = {name: {} for name in self.homes}
        self.leases = HeldLeases(scenario)
        self.out = out
        self._network = network
        self._settings = self.bundle.settings
        self._on_step = on_step

    def start(self, node: Node) -> None:
        if not node.running:
            node.process = Process()
            node.error = None
            node.tears = False
            context = node.process.context.copy()
            node.task = asyncio.create_task(self._live(node, node.task), context=context)

    async def _live(self, node: Node, predecessor: asyncio.Task[None] | None) -> None:
        process = node.process
        if predecessor:  # It must have let go of its files.
            await asyncio.wait([predecessor])
        with ExitStack() as opened:
            try:
                if node.name in self.homes:
                    await self._household(node, self.homes[node.name], opened)
                elif node.name in self._entities:
                    await self._entity(node, opened)
                else:
                    await self._operator(node, opened)
            except RunError as error:
                node.error = error
            finally:
                process.dead = True

    async def _operator(self, node: Node, opened: ExitStack) -> None:
        journal = Journal(self.out, self._settings, partial(_File, node))
        opened.callback(journal.close)
        port = opened.enter_context(closing(SimulatedPort(self._network, node.name, node.process)))
        await build_operator(self.bundle, self.out, journal, port).run(self._on_step)

    async def _entity(self, node: Node, opened: ExitStack) -> None:
        port = opened.enter_context(closing(SimulatedPort(self._network, node.name, node.process)))
        bundle = self._entities[node.name]
        register = opened.enter_context(opened_register(bundle, self.out, partial(_File, node)))
        entity, session = build_entity(bundle, port, register)
        node.uplink = SimulatedUplink(self._network, node.name, OPERATOR, session, node.process)
        opened.callback(node.uplink.close)
        await entity.serve(node.uplink)

    async def _household(self, node: Node, home: Home, opened: ExitStack) -> None:
        path = ledger_path(self.out / "households", home.name)
        files = _LedgerFiles(node, path, home, self._settings)
        opened.callback(files.close)
        ledger = files.ledgers[home.name]
        notes = self.followed[home.name], self.chosen[home.name]
        site = _WatchedSite(*notes, ledger, self._settings)
        household, session = build_household(self._households[home.name], ledger, site)
        uplink = SimulatedUplink(self._network, home.name, home.microgrid, session, node.process)
        node.uplink = uplink
        opened.callback(uplink.close)

        def handle(message: Message) -> Message | None:
            reply = household.handle(message)
            if type(reply) is Offer and reply.power:
                self.planned[home.name, reply.step, reply.round] = reply.power[0]
            if type(reply) is Offer and reply.demand is not None:
                self.bids[home.name][reply.step] = reply.demand
            if type(message) is Lease:
                self.leases.look()
            return reply

        if isinstance(household, Tenant):
            site.tenant = self.leases.tenants[home.name] = household
        while not household.finished:
            if frame := await next_frame(uplink, handle, household):
                uplink.send(frame)


async def next_frame(
    uplink: SimulatedUplink, handle: Callable[[Message], Message | None], clock: object
) -> bytes | None:
    """Waits for a message, or for a home's own `clock` if it has one. Returns what it then says."""
    if not isinstance(clock, OwnClock) or (seconds := clock.seconds_to_wait()) == inf:
        return uplink.session.answer(await uplink.receive(), handle)
    try:
        async with asyncio.timeout(seconds + 1e-3):
            frame = await uplink.receive()
    except TimeoutError:
        return uplink.session.unasked(clock.wake())
    return uplink.session.answer(frame, handle)
