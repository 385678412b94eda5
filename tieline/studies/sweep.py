"""Measures many points, and keeps each as it ends, so that a break loses little."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import cloudpickle

from grid_operator.records.journal import STATE
from node_io.files import LineFile, replace_file
from tieline.inputs.sources import is_installed, source_of
from tieline.launch.progress import Progress, silently
from tieline.results.folders import locked, refuse_to_overwrite
from tieline.studies.workers import Workers
from user_input.errors import InputError

Point: TypeAlias = dict[str, Any]
# Measures a point, given an empty folder. It may run on a machine that has none of our files.
Work: TypeAlias = Callable[[Path], Point]
_MOST_SEEDS = 1000


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """A sweep, with the folder `out` for its results and for the points that it has so far."""

    name: str
    out: Path
    workers: Workers = field(default_factory=Workers)
    progress: Progress = silently

    @property
    def state(self) -> Path:
        return self.out / STATE / self.name

    @contextmanager
    def claimed(self, identity: object, files: Iterable[str], overwrite: bool) -> Iterator[None]:
        """Claims the folder for a sweep that writes these files, or for going on with it."""
        stamp = self.state / "study.json"
        with locked(self.out):
            if overwrite:
                shutil.rmtree(self.state, ignore_errors=True)
            elif not stamp.exists():
                refuse_to_overwrite(self.out, files)
            elif stamp.read_text() != json.dumps(identity):
                raise InputError(
                    f"{self.out} holds an unfinished study of another scenario or other options. "
                    "Go on with that one, choose another --out, or add --overwrite."
                )
            replace_file(stamp, json.dumps(identity))
            yield
            shutil.rmtree(self.state)
            if not any(self.state.parent.iterdir()):
                self.state.parent.rmdir()

    def measured(
        self, works: Mapping[str, Work], task: str, modules: Iterable[str] = ()
    ) -> dict[str, Point]:
        """Does the works that are not done yet, and returns all results by their keys.

        `modules` are those of the user's classes in the works.
        """
        with closing(LineFile(self.state / "points.jsonl")) as kept:
            done: dict[str, Point] = dict(json.loads(line) for line in kept.lines())
            left = {key: work for key, work in works.items() if key not in done}
            self.progress(task, len(works) - len(left), len(works))
            calls = self._calls(left, modules)
            with closing(self.workers.finished(calls)) as results:
                for key, result in results:
                    line = json.dumps([key, result])
                    kept.append(f"{line}\n")
                    done[key] = json.loads(line)[1]  # As a sweep that goes on will read it.
                    self.progress(task, sum(key in done for key in works), len(works))
        return {key: done[key] for key in works}

    def _calls(
        self, works: Mapping[str, Work], modules: Iterable[str]
    ) -> dict[str, Callable[[], Point]]:
        state = self.state.resolve()
        if self.workers.share_memory:
            return {key: partial(_in_a_folder, work, state) for key, work in works.items()}
        with _sent_whole(modules):
            packed = {key: cloudpickle.dumps(work) for key, work in works.items()}
        return {key: partial(_unpacked, work, state) for key, work in packed.items()}


@contextmanager
def _sent_whole(names: Iterable[str]) -> Iterator[None]:
    """Has the code of these modules pickled with their classes, since a worker may lack them."""
    modules = [
        sys.modules[name]
        for name in set(names)
        if (source := source_of(name)) and not is_installed(source) and name in sys.modules
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _unpacked(work: bytes, state: Path) -> Point:
    return _in_a_folder(cloudpickle.loads(work), state)


def _in_a_folder(work: Work, state: Path) -> Point:
    """Does a work. Where it can, its folder is in the sweep's, so a kill leaves nothing behind."""
    parent = state if os.access(state, os.W_OK) else None
    with TemporaryDirectory(prefix="tieline-", dir=parent) as folder:
        return work(Path(folder))


def require_few_seeds(count: int) -> None:
    """Refuses more seeds than a sweep of whole runs could hold."""
    if count > _MOST_SEEDS:
        raise InputError(f"--seeds: {count:,} are beyond the limit of {_MOST_SEEDS:,}. Take fewer.")
