"""A central entity's view of real households, joined in memory."""

from contextlib import asynccontextmanager, closing

import numpy as np

from agents.ledger import LedgerFiles
from central_entity.fleet import Fleet
from central_entity.members import Members
from gridmodel.home import Home
from gridmodel.trace import Trace
from protocol.hub import Hub
from protocol.messages import Order
from protocol.transports.memory import MemoryPort
from tests.support.households import household_for
from tieline.logs import node_log

NO_LOAD = Trace(np.zeros(200), 0, np.zeros(0))


@asynccontextmanager
async def fleet_of(batteries, settings, folder, wrap=lambda name, handle: handle):
    homes = [Home(f"h{n}", "mg", {"battery": each}, NO_LOAD) for n, each in enumerate(batteries)]
    port = MemoryPort()
    hub = Hub(port, [home.name for home in homes], settings, node_log("test", "mg"), "mg")
    with closing(LedgerFiles(folder / "homes.csv", homes, settings)) as files:
        for home in homes:
            ledger = files.ledgers[home.name]
            household, session = household_for(home, ledger, settings)
            handle = wrap(home.name, household.handle)
            port.attach(session, lambda message, handle=handle: [handle(message)])
        fleet = Fleet(Members(hub, settings), settings)
        await fleet.begin(Order(0), with_envelope=True)
        yield fleet
    hub.close()
