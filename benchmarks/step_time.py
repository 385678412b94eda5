"""A step of `broadcast` under bills in memory, against the time that it spends in the solver.

python benchmarks/step_time.py [SCENARIO]
"""

import argparse
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from unittest.mock import patch

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import piqp

import tieline
from tieline.inputs.synthetic_street import write_street

FIRST_STEP = 4  # The steps before it learn the history.
STEPS = 96


class TimedSolver(piqp.SparseSolver):
    seconds = 0.0
    solves = 0

    def setup(self, *arguments):
        began = process_time()
        super().setup(*arguments)
        TimedSolver.seconds += process_time() - began

    def update(self, *arguments, **changes):
        began = process_time()
        super().update(*arguments, **changes)
        TimedSolver.seconds += process_time() - began

    def solve(self):
        began = process_time()
        status = super().solve()
        TimedSolver.seconds += process_time() - began
        TimedSolver.solves += 1
        return status


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", nargs="?", help="default: that of `tieline init --street`")
    path = parser.parse_args().scenario
    marks = {}

    def mark(task, done, total):
        marks[done] = process_time(), TimedSolver.seconds, TimedSolver.solves

    with TemporaryDirectory() as folder, patch.object(piqp, "SparseSolver", TimedSolver):
        tieline.run(
            path or write_street(Path(folder) / "scenario.toml")[-1],
            "broadcast",
            transport="memory",
            steps=FIRST_STEP + STEPS,
            forecast="adaptive",
            present="measured",
            progress=mark,
        )
    first, last = marks[FIRST_STEP], marks[FIRST_STEP + STEPS]
    whole, solving, solves = (after - before for before, after in zip(first, last, strict=True))
    print(
        f"A step takes {1000 * whole / STEPS:.0f} ms, which is {whole / solving:.1f} times its "
        f"{1000 * solving / STEPS:.0f} ms in the solver. "
        f"A solve takes {1000 * solving / solves:.2f} ms."
    )


if __name__ == "__main__":
    main()
