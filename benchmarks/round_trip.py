"""An ADMM round among household processes, against a bare ZeroMQ echo among as many processes.

The two take turns within one run, so that both meet the same machine. The round is the real one:
a central entity's ADMM, hub and meter, and households that solve and save their plans.

    python benchmarks/round_trip.py [--households 80] [--solver daqp] [--horizon 6]
"""

import argparse
import asyncio
import os
import statistics
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import zmq

from central_entity.admm import Admm
from central_entity.fleet import Fleet
from central_entity.members import Members
from gridmodel.aims import Flatness
from protocol.codec import Codec
from protocol.hub import Hub
from protocol.messages import Order
from protocol.transports.router import TcpPort
from tieline import load_scenario
from tieline.launch.bundles.split import split
from tieline.launch.local.forks import Forks
from tieline.launch.local.processes import free_addresses
from tieline.launch.nodes.household import run_household
from tieline.logs import node_log

STEPS = 24
ECHOES = 15


def echo(address: str) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(f"tcp://{address}")
    socket.send(b"")
    while True:
        socket.send(socket.recv())


def echo_round(router: zmq.Socket, peers: list[bytes], frame: bytes) -> None:
    for peer in peers:
        router.send_multipart([peer, frame])
    for _ in peers:
        router.recv_multipart()


async def race(bundle, echo_address: str) -> list[tuple[float, float]]:
    """Returns the mean seconds of an ADMM round and of an echo, for each step."""
    settings = bundle.settings
    log = node_log("benchmark", "race")
    times = []
    horizon = settings.time.horizon
    codec = Codec(horizon, settings.network.precision)
    frame = codec.encode(Order(0, 1, [0.0] * horizon, weighted=True))
    with (
        closing(TcpPort(bundle.listen, None, log)) as port,
        zmq.Context().socket(zmq.ROUTER) as router,
    ):
        hub = Hub(port, bundle.households, settings, log, bundle.name)
        router.bind(f"tcp://{echo_address}")
        peers = [router.recv_multipart()[0] for _ in bundle.households]
        await hub.roster.wait_for_all(60)
        fleet = Fleet(Members(hub, settings), settings)
        past = []
        admm = Admm(fleet.broadcast, settings.control, horizon, Flatness())
        for step in range(STEPS):
            await fleet.begin(Order(step, apply=fleet.round), with_envelope=False)
            wanted = (
                Flatness().reference(np.array(past), fleet.forecast_kw, horizon) - fleet.forecast_kw
            )
            past.append(fleet.forecast_kw[0])
            began = perf_counter()
            await admm.solve_cold(wanted)
            admm_seconds = (perf_counter() - began) / fleet.round
            assert not fleet.degraded
            echo_round(router, peers, frame)  # The report has warmed the households likewise.
            began = perf_counter()
            for _ in range(ECHOES):
                echo_round(router, peers, frame)
            times.append((admm_seconds, (perf_counter() - began) / ECHOES))
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--households", type=int, default=80)
    parser.add_argument("--solver", default="daqp")
    parser.add_argument("--horizon", type=int, default=6)
    given = parser.parse_args()
    scenario = load_scenario(
        time={"start": "2024-05-20T10:00", "horizon": given.horizon},
        microgrid=[{"name": "all", "households": given.households}],
        line=[],
        control={"solver": given.solver},
    )
    if given.solver == "osqp":
        import osqp  # noqa: F401  Once, before the forks, as the launcher does.
    forks = Forks(lambda name, error: print(name, error))
    with TemporaryDirectory() as folder, free_addresses(2) as addresses:
        bundles = split(scenario, "admm-cold", None, addresses, encrypted=False)
        try:
            for bundle in bundles.households[0]:
                forks.fork(bundle.name, partial(run_household, bundle, Path(folder)))
                forks.fork("echo", partial(echo, addresses[0]))
            times = asyncio.run(race(bundles.entities[0], addresses[0]))
        finally:
            forks.stop()
    rounds, echoes = zip(*times, strict=True)
    ratios = [one / other for one, other in times]
    low, middle, high = statistics.quantiles(ratios)
    print(
        f"{given.households} processes on {os.cpu_count()} cores, {given.solver}, N = "
        f"{given.horizon}"
    )
    print(
        f"ADMM round {1000 * statistics.median(rounds):.2f} ms, echo "
        f"{1000 * statistics.median(echoes):.2f} ms"
    )
    print(f"ratio {middle:.2f} (quartiles {low:.2f} and {high:.2f}, over {STEPS} steps)")


if __name__ == "__main__":
    main()
