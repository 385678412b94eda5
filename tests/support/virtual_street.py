"""A live street in the fault simulation's time, whose home `real` steers a simulated house."""

import asyncio
from functools import partial
from random import Random

import pandas as pd

from tests.support.house import TICK
from tests.support.virtual_home import VirtualClock, VirtualOwner
from tieline import Results
from tieline.launch.bundles.split import OPERATOR
from tieline.launch.nodes.household import (
    ShownToItsOwner,
    build_real_household,
    handle_in_a_real_home,
    ledger_path,
)
from tieline.simulation.clock import VirtualLoop
from tieline.simulation.network import SimulatedNetwork, SimulatedUplink
from tieline.simulation.nodes import Nodes, next_frame


class LoopClock(VirtualClock):
    """Keeps pace with an event loop. While the home sleeps, the loop's other tasks wait too."""

    def __init__(self, loop):
        super().__init__()
        self.began = loop.unix_time()
        self._loop = loop

    def catch_up(self):
        super().sleep(max(self._loop.time() - self.monotonic(), 0))

    def sleep(self, seconds):
        self.catch_up()
        super().sleep(seconds)
        self._loop._clock.now = self.monotonic()


class InStep:
    """Brings the house up to the loop's time before its household does anything."""

    def __init__(self, clock, handle, own):
        self._clock, self._handle, self._own = clock, handle, own

    def handle(self, message):
        self._clock.catch_up()
        return self._handle(message)

    def seconds_to_wait(self):
        self._clock.catch_up()
        return self._own.seconds_to_wait()

    def wake(self):
        self._clock.catch_up()
        return self._own.wake()


class NodesWithARealHome(Nodes):
    options = None

    async def _household(self, node, home, opened):
        if home.name != "real":
            await super()._household(node, home, opened)
            return
        bundle = self._households["real"]
        path = ledger_path(self.out / "households", "real")
        built, real = build_real_household(bundle, path, self.options, opened)
        uplink = SimulatedUplink(self._network, "real", home.microgrid, built.session, node.process)
        node.uplink = uplink
        opened.callback(uplink.close)
        handle = partial(handle_in_a_real_home, bundle, built, real, uplink.send)
        clock = InStep(self.options.world.clock, handle, ShownToItsOwner(built.household, real))
        while not built.household.finished:
            if frame := await next_frame(uplink, clock.handle, bundle.settings.leases and clock):
                uplink.send(frame)


class VirtualStreet:
    """Its time passes only in `lasts`."""

    def __init__(self, folder, tables, **keys):
        self._runner = asyncio.Runner(loop_factory=VirtualLoop)
        self._clock = LoopClock(self._runner.get_loop())
        self.owner = VirtualOwner(folder / "mine", tables, self._clock, **keys)
        self.out = folder / "results"

    def start(self, scenario, mode, watch_only=False):
        async def start():
            network = SimulatedNetwork(Random(0), lambda *_: None)
            self._nodes = NodesWithARealHome(scenario, mode, None, self.out, network, lambda _: 0)
            self._nodes.options = self.owner.options(watch_only)
            for node in self._nodes.all.values():
                self._nodes.start(node)

        self.out.mkdir()
        self._runner.run(start())

    def lasts(self, seconds):
        async def wait():
            ends = self._clock.monotonic() + seconds
            while self._clock.monotonic() < ends:
                await asyncio.sleep(TICK)
                self._clock.catch_up()

        self._runner.run(wait())
        for node in self._nodes.all.values():
            if node.task.done() and not node.task.cancelled():
                node.task.result()

    def kill(self, name=OPERATOR):
        async def kill():
            self._nodes.all[name].kill()

        self._runner.run(kill())

    def start_operator(self):
        async def start():
            self._nodes.start(self._nodes.all[OPERATOR])

        self._runner.run(start())

    def close(self):
        self._runner.close()

    @property
    def results(self):
        return Results(self.out)

    def rows(self):
        return pd.read_csv(self.out / "households" / "real.csv")
