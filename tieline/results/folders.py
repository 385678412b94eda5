"""Claims an output folder, so that nothing in it is overwritten unasked."""

import fcntl
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from grid_operator.records.journal import STATE
from node_io.files import private_mode, replace_file
from user_input.errors import InputError

_TABLES = ("steps", "households", "microgrids", "exchange", "iterations", "traffic")
RESULT_FILES = ("summary.json", *(f"{name}.csv" for name in _TABLES), "nodes.json", "report.html")
FLOW_FILES = ("powerflow.csv", "buses.csv", "cables.csv")
RUN_FILES = (
    *RESULT_FILES,
    "accounts.csv",
    "bills.csv",
    "references.csv",
    "bookings.csv",
    *FLOW_FILES,
    STATE,
)
PRIVATE_ROWS = "homes"  # Beside a deployment's results, with a folder for each container.
_LOCK_SECONDS = 8.0  # Long enough for the nodes of a launcher that was just killed to go.


def refuse_to_overwrite(folder: Path, names: Iterable[str], mend: str = "add --overwrite") -> None:
    if found := next((name for name in names if os.path.lexists(folder / name)), None):
        raise InputError(
            f"{folder} holds results already ({found}). Choose another --out, or {mend}."
        )


def remove(folder: Path, names: Iterable[str]) -> None:
    """Removes from a folder what Tieline itself would write. Anything else stays."""
    for name in names:
        if name == STATE and (folder / name).is_dir():
            shutil.rmtree(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)


def unused_folder(parent: Path, stem: str) -> Path:
    """Returns a path in `parent` that does not exist yet: the stem, with a number if need be."""
    choices = (parent / (stem if n == 1 else f"{stem}-{n}") for n in count(1))
    return next(choice for choice in choices if not choice.exists())


def gather_rows(places: Iterable[Path], results: Path) -> None:
    """Copies the households' rows from anywhere below these folders into an operator's results."""
    for path in (path for place in places for path in place.rglob("household.*.csv")):
        copy = results / "households" / path.name
        if path.is_file() and not path.is_symlink():
            replace_file(copy, path.read_bytes(), private_mode(copy))


@contextmanager
def locked(folder: Path) -> Iterator[int]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder} cannot be the output folder: {error.strerror}.") from None
    try:
        deadline = time.monotonic() + _LOCK_SECONDS
        while not _try_lock(descriptor):
            if time.monotonic() > deadline:
                raise InputError(f"Another run is writing to {folder}. Choose another --out.")
            time.sleep(0.05)
        yield descriptor
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
