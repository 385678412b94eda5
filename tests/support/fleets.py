"""A central entity's view of real households, joined in memory."""

from contextlib import asynccontextmanager, closing

import numpy as np

from agents.ledger import LedgerFiles
from central_entity.fleet import Fleet
from gridmodel.home import Home
from protocol.codec import Codec
from protocol.hub import Hub
from protocol.messages import Step
from protocol.transports.memory import MemoryPort
from tieline.launch.nodes.household import new_household
from tieline.logs import node_log


@asynccontextmanager
async def fleet_of(batteries, settings, folder, wrap=lambda name, handle: handle):
    homes = [Home(f"h{n}", "mg", battery, np.zeros(200)) for n, battery in enumerate(batteries)]
    port, codec = MemoryPort(), Codec(settings.time.horizon, settings.network.precision)
    hub = Hub(port, [home.name for home in homes], settings, node_log("test", "mg"), "mg")
    with closing(LedgerFiles(folder / "homes.csv", homes, settings)) as files:
        for home in homes:
            ledger = files.ledgers[home.name]
            household, session = new_household(home, ledger, settings, codec, settings.fingerprint)
            port.attach(session, wrap(home.name, household.handle))
        fleet = Fleet(hub, settings)
        await fleet.begin(Step(0, 0, True), with_envelope=True)
        yield fleet
    hub.close()
