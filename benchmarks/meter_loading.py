"""Reading a file the size and layout of an Ausgrid year, against `pandas.read_csv` on it.

python benchmarks/meter_loading.py [--homes 300] [--times 10]
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from resource import RUSAGE_SELF, getrusage
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd

from tieline.inputs.meters.readings import read_meters
from tieline.inputs.tables.options import Data

READERS = {
    "read_csv": lambda path: pd.read_csv(path, skiprows=1),
    "tieline": lambda path: read_meters(Data(path=str(path))),
}


def write_year(path: Path, homes: int) -> None:
    random = np.random.default_rng(0)
    days = [f"{d.day}/{d:%m/%Y}" for d in pd.date_range("2012-07-01", "2013-06-30")]
    rows = [",".join(map(str, kwh)) for kwh in random.exponential(0.3, (5000, 48)).round(3)]
    ends = ",".join(f"{n // 2 % 24}:{n % 2 * 30:02}" for n in range(1, 49))
    with path.open("w") as file:
        file.write(f"Generated homes{',' * 53}\n")
        file.write(f"Customer,Generator Capacity,Postcode,Consumption Category,date,{ends},")
        file.write("Row Quality\n")
        for home in range(1, homes + 1):
            categories = ("GC", "CL", "GG") if home % 100 < 46 else ("GC", "GG")
            picks = iter(random.integers(len(rows), size=3 * len(days)))
            file.writelines(
                f"{home},1.5,2000,{category},{day},{rows[next(picks)]},\n"
                for day in days
                for category in categories
            )


def measure(reader: str, path: Path) -> tuple[float, float]:
    """Seconds, and the MiB by which the process's peak grew."""
    before = getrusage(RUSAGE_SELF).ru_maxrss
    began = perf_counter()
    READERS[reader](path)
    return perf_counter() - began, (getrusage(RUSAGE_SELF).ru_maxrss - before) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--homes", type=int, default=300)
    parser.add_argument("--times", type=int, default=10)
    given = parser.parse_args()
    ours = []
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with fresh, TemporaryDirectory() as folder:
        path = Path(folder) / "year.csv"
        for homes, repeats in ((given.homes, 5), (given.homes * given.times, 2)):
            write_year(path, homes)
            turns = [
                [fresh.submit(measure, reader, path).result() for reader in READERS]
                for _ in range(repeats)
            ]
            (bare, _), (seconds, mib) = np.median(turns, axis=0)
            ours.append((seconds, mib))
            print(
                f"{homes} homes, {path.stat().st_size / 1e6:.0f} MB: {seconds:.2f} s and "
                f"{mib:.0f} MiB; {seconds / bare:.2f} times read_csv's {bare:.2f} s"
            )
    time, memory = np.divide(*reversed(ours))
    print(f"{given.times} times the homes: {time:.1f} times the time, {memory:.1f} the memory")


if __name__ == "__main__":
    main()
