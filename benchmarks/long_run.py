"""Memory, the journal and the time to restart, after a month and after a year on the wall clock.

python benchmarks/long_run.py [--days 365]

The real roles run in memory, on a virtual clock. A node's memory is all that it can reach.
"""

import argparse
import asyncio
import gc
import os
import shutil
import sys
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from types import FunctionType, ModuleType

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import psutil

import tieline
from agents.household import Household
from agents.ledger import LedgerFiles
from central_entity.entity import CentralEntity
from grid_operator.mpc import GridOperator
from grid_operator.records.journal import STATE, Journal, journal_path
from protocol.transports.memory import MemoryPort, MemoryUplink
from tieline.launch.bundles.split import split
from tieline.launch.nodes.household import build_household
from tieline.launch.nodes.operator import build_operator
from tieline.simulation.clock import VirtualLoop

ROLES = GridOperator, CentralEntity, Household
SHARED = (
    *ROLES,
    MemoryPort,
    MemoryUplink,
    asyncio.AbstractEventLoop,
    type,
    ModuleType,
    FunctionType,
)
SCENARIO = tieline.load_scenario(
    time={"clock": "wall", "steps": "forever"},
    control={"forecast": "adaptive", "present": "own-meter"},
    microgrid=[
        {"name": "a", "households": 3, "import_limit_kw": 4},
        {"name": "b", "households": 2},
    ],
    line=[{"between": ["a", "b"], "efficiency": 0.9}],
)
BUNDLES = split(SCENARIO, "broadcast", None, transport="memory")
BUNDLE = BUNDLES.operator


def kibibytes(node):
    seen = {id(node)}
    left = [node]
    total = 0
    while left:
        total += sys.getsizeof(each := left.pop())
        for other in gc.get_referents(each):
            if id(other) not in seen and not isinstance(other, SHARED):
                seen.add(id(other))
                left.append(other)
    return total / 1024


def measured(out):
    gc.collect()
    nodes = [each for each in gc.get_objects() if isinstance(each, ROLES)]
    sizes = {
        f"{role.__name__}, KiB": max(kibibytes(node) for node in nodes if isinstance(node, role))
        for role in ROLES
    }
    return sizes | {
        "The whole process, MiB": psutil.Process().memory_info().rss / 2**20,
        "The journal, KiB": journal_path(out).stat().st_size / 1024,
    }


async def restart_operator(out):
    with closing(Journal(out, BUNDLE.settings)) as journal:
        build_operator(BUNDLE, out, journal, MemoryPort())


async def restart_households(out):
    settings = BUNDLE.settings
    with closing(LedgerFiles(out / STATE / "households.csv", SCENARIO.homes, settings)) as files:
        for home in (home for group in BUNDLES.households for home in group):
            build_household(home, files.ledgers[home.name])


def seconds(restart, out):
    began = perf_counter()
    run_virtually(restart(out))
    return perf_counter() - began


def run_virtually(work):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(work)


def main(folder):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=365)
    days = (30, parser.parse_args().days)
    found = {}

    def on_step(_, done, __):
        if done / 48 in days:
            found[done // 48] = measured(folder / "run")
            shutil.copytree(folder / "run", folder / str(done // 48))
        if len(found) == len(days):
            raise InterruptedError

    asyncio.run = run_virtually
    with suppress(InterruptedError):
        tieline.run(SCENARIO, "broadcast", transport="memory", out=folder / "run", progress=on_step)
    for restart in (restart_operator, restart_households):
        times = [[seconds(restart, folder / str(day)) for day in days] for _ in range(7)]
        for day, own in zip(days, zip(*times, strict=True), strict=True):
            found[day][f"{restart.__name__}, s"] = min(own)
    for name, early in found[days[0]].items():
        late = found[days[1]][name]
        print(f"{name}: {early:.4g}, then {late:.4g} ({late / early:.2f})")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
