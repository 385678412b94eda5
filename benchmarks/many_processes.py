"""A day of `envelope` with a process for each household, and the memory that one takes.

python benchmarks/many_processes.py [--households 1000]
"""

import argparse
import json
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import psutil

import tieline
from tieline.studies.scaling import memory_mib


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--households", type=int, default=1000)
    count = parser.parse_args().households
    sizes = []
    eighths = enumerate((5, 1, 1, 1), start=1)
    scenario = tieline.load_scenario(
        microgrid=[{"name": f"mg{n}", "households": part * count // 8} for n, part in eighths]
    )
    with TemporaryDirectory() as folder:

        def sample(task: str, done: int, total: int) -> None:
            if done == total // 2:
                nodes = json.loads((Path(folder) / "nodes.json").read_text())
                homes = [node["pid"] for node in nodes if node["role"] == "household"]
                sizes.extend(memory_mib(psutil.Process(pid)) for pid in homes)

        began = perf_counter()
        summary = tieline.run(scenario, "envelope", out=folder, progress=sample).summary
    print(
        f"{len(sizes)} household processes, {summary['steps']} steps, "
        f"{summary['degraded_steps']} degraded, {perf_counter() - began:.0f} s"
    )
    print(f"PSS of a household: mean {sum(sizes) / len(sizes):.2f} MiB, most {max(sizes):.2f}")


if __name__ == "__main__":
    main()
