"""Measures the CPU time of whole commands, against that of an earlier commit of this repository.

The two take turns, and the median of their ratios is shown, since a machine's speed drifts.
"""

import os
import resource
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

ROOT = Path(__file__).parents[1]
STREET = "street/scenario.toml"
THOUSAND = "run thousand.toml --transport memory --mode"
COMMANDS = {
    "street": f"compare {STREET} --modes none,broadcast,envelope --past-only",
    "broadcast": f"{THOUSAND} broadcast",
    "envelope": f"{THOUSAND} envelope",
    "past-only": f"{THOUSAND} broadcast --forecast adaptive",
}


def cpu_seconds(tree: Path, command: str, folder: Path) -> float:
    """Runs a command with the code of a tree. The time is that of all its processes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-m", "tieline", *command.split()],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(tree)},
        check=True,
        capture_output=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def unpack(commit: str, folder: Path) -> Path:
    """Returns a new tree in the folder, with the files of a commit."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder / "earlier", filter="data")
    return folder / "earlier"


def write_scenarios(tree: Path, folder: Path) -> None:
    """Writes the SimBench street, and the paper's grid with 1,000 homes."""
    folder.mkdir()
    cpu_seconds(tree, "import-grid 1-LV-rural1--2-sw --start 2016-05-22 --out street", folder)
    paper = (ROOT / "tieline" / "builtin" / "scenario.toml").read_text()
    larger = paper.replace("households = 10", "households = 125").replace("= 50", "= 625")
    (folder / "thousand.toml").write_text(larger)
    cpu_seconds(tree, "run --mode envelope --steps 1 --out out", folder)  # It compiles the code.


def main(
    cases: Annotated[list[str] | None, typer.Argument(help=", ".join(COMMANDS))] = None,
    commit: str = "2d32ef3",
    repeats: int = 3,
) -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        trees = {unpack(commit, folder): folder / "then", ROOT: folder / "now"}
        for tree, place in trees.items():
            write_scenarios(tree, place)
        for case in cases or COMMANDS:
            command = f"{COMMANDS[case]} --out out --overwrite"
            pairs = [
                [cpu_seconds(tree, command, place) for tree, place in trees.items()]
                for _ in range(repeats)
            ]
            listed = ", ".join(f"{now:.1f} s against {then:.1f}" for then, now in pairs)
            print(f"{case}: {median(now / then for then, now in pairs):.2f} ({listed})", flush=True)


if __name__ == "__main__":
    typer.run(main)
