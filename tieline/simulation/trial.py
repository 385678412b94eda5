"""Runs one case: it starts the nodes, strikes with each fault at its frame, and heals it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from pathlib import Path
from random import Random

from surrogates.model_file import Model
from tieline.launch.bundles.split import OPERATOR
from tieline.simulation.draw import Case, Fault
from tieline.simulation.encodings import witnessed
from tieline.simulation.network import SimulatedNetwork
from tieline.simulation.nodes import Node, Nodes

_Cure = Callable[[], None]


@dataclass
class Record:
    """What was seen during a trial.

    `calm_step` is that in which the last fault was over, and each live node had dialled.
    """

    nodes: Nodes
    problems: list[str] = field(default_factory=list)
    gone: set[str] = field(default_factory=set)
    calm_step: int | None = None
    digest: str = ""  # Of every frame's link, kind and time. A replay gives the same.


class Trial:
    def __init__(self, case: Case, model: Model | None, seed: int, out: Path) -> None:
        self._case = case
        self._network = SimulatedNetwork(Random(seed), self._on_frame)
        problems: list[str] = []
        scenario = witnessed(case.scenario, problems)
        self._nodes = Nodes(scenario, case.mode, model, out, self._network, self._on_step)
        self._hash = sha256()
        self._record = Record(self._nodes, problems)
        self._due = list(case.faults)
        self._cures: dict[int, _Cure] = {}
        self._step = self._frames = self._cured = 0
        self._is_blackout = False

    async def run(self) -> Record:
        nodes = self._nodes
        record = self._record
        late = [fault for fault in self._due if fault.kind == "late start"]
        for node in nodes.all.values():
            if node.name not in [fault.node for fault in late]:
                nodes.start(node)
        for fault in late:
            self._due.remove(fault)
            self._strike(fault)
        network = self._case.scenario.file.network
        steps = self._case.scenario.time.end
        limit = steps * (network.pace_seconds + 60) + 15 * network.give_up_seconds
        while not self._has_ended() and not record.problems:
            if self._network.now() > limit:
                record.problems.append("the run does not end")
            self._look()
            await asyncio.sleep(0.05 if self._is_recovering() else 5)
        await self._stop_all()
        record.digest = self._hash.hexdigest()[:16]
        return record

    def _has_ended(self) -> bool:
        operator = self._nodes.all[OPERATOR]
        task = operator.task
        return bool(task and task.done() and not task.cancelled() and not operator.error)

    def _is_recovering(self) -> bool:
        return self._cured == len(self._case.faults) and self._record.calm_step is None

    def _look(self) -> None:
        record = self._record
        live = [n for n in self._nodes.all.values() if n.running]
        for node in self._nodes.all.values():
            if node.task and node.task.done() and not node.task.cancelled():
                node.task.result()  # Raises what no role should.
            home = self._nodes.homes.get(node.name)
            is_orphan = home is not None and home.microgrid in record.gone
            if node.error and not (self._is_blackout or is_orphan):
                record.problems.append(f"{node.name} stopped: {node.error}")
        dialled = all(
            node.uplink.connection and node.uplink.connection.is_sound()
            for node in live
            if node.uplink and self._parent(node) not in record.gone
        )
        if self._is_recovering() and dialled:
            record.calm_step = self._step

    def _parent(self, node: Node) -> str:
        home = self._nodes.homes.get(node.name)
        return home.microgrid if home else OPERATOR

    async def _stop_all(self) -> None:
        self._due = []
        self._cures = {}
        for node in self._nodes.all.values():
            node.kill()
        await asyncio.wait([node.task for node in self._nodes.all.values() if node.task])

    def _on_step(self, step: int) -> None:
        self._look()
        self._step = step
        self._frames = 0
        if step >= self._case.last_faulty_step:
            for key in list(self._cures):
                self._network.after(0, partial(self._cure, key))
            for node in self._nodes.all.values():
                if node.uplink and node.uplink.connection:
                    self._network.after(1e-3, node.uplink.connection.hurry)

    def _on_frame(self, link: str, frame: bytes) -> None:
        self._hash.update(f"{link} {frame[1]} {self._network.now()}".encode())
        self._frames += 1
        for fault in [f for f in self._due if (f.step, f.frames) < (self._step, self._frames)]:
            self._due.remove(fault)
            self._network.after(fault.wait, partial(self._strike, fault))

    def _strike(self, fault: Fault) -> None:
        if self._step >= self._case.last_faulty_step:
            self._cured += 1
            return
        self._cures[id(fault)] = self._begin(fault, self._nodes.all[fault.node])
        self._network.after(fault.seconds, partial(self._cure, id(fault)))

    def _cure(self, key: int) -> None:
        if cure := self._cures.pop(key, None):
            cure()
            self._cured += 1

    def _revive(self, *nodes: Node) -> None:
        for node in nodes:
            node.tears = False
            if node.name not in self._record.gone:
                self._nodes.start(node)

    def _begin(self, fault: Fault, node: Node) -> _Cure:
        """Starts a fault, and returns what ends it."""
        network = self._network
        uplink = node.uplink
        homes = self._nodes.homes
        connection = uplink.connection if uplink else None
        match fault.kind:
            case "kill" | "power cut":
                is_paced = self._nodes.bundle.settings.durable  # Else rows are not synced.
                node.kill(power_cut=fault.kind == "power cut" and is_paced)
            case "torn write":
                node.tears = True
            case "gone for good":
                node.kill()
                self._record.gone.add(node.name)
            case "all homes killed":
                self._is_blackout = True
                for name in homes:
                    self._nodes.all[name].kill()
                return self._end_blackout
            case "lost message":
                network.losing.add(node.name)
                return partial(network.losing.discard, node.name)
            case "freeze":
                node.process.frozen = node.running
                return node.process.thaw
            case "delay" | "slow homes":
                slow = [name for name, home in homes.items() if home.microgrid == node.name]
                links = dict.fromkeys(slow, 2.2) if fault.kind == "slow homes" else {}
                links = links or {node.name: fault.seconds / 2}
                network.extra_seconds.update(links)
                return lambda: network.extra_seconds.update(dict.fromkeys(links, 0.0))
            case "cut" | "half-open" | "silence" if uplink and connection:
                connection.silent = True
                if fault.kind == "cut":
                    network.cut.add(node.name)
                    connection.close_parents_end()
                    uplink.lose(connection)
                    return partial(network.cut.discard, node.name)
                return partial(uplink.lose, connection)  # The parent's end stays open.
            case "cut" | "half-open" | "silence":
                return lambda: None
        return partial(self._revive, node)

    def _end_blackout(self) -> None:
        """Starts again whatever has stopped, as a user would."""
        self._revive(*self._nodes.all.values())
        self._is_blackout = False
