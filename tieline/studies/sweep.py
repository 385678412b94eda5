"""Runs a study's points on all cores, and keeps each as it ends, so that a break loses little."""

import json
import multiprocessing
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, TypeAlias

import pandas as pd

from grid_operator.records.journal import STATE
from gridmodel.errors import InputError, RunError
from node_io.files import LineFile, replace_file
from tieline.inputs.loading import title
from tieline.inputs.scenario import Scenario
from tieline.launch.exits import children_deaf_to_ctrl_c
from tieline.launch.progress import Progress, silently
from tieline.results.folders import locked, refuse_to_overwrite
from tieline.results.report.page import Section, write_page

Point: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Setup:
    """What the user asked of a study.

    `steps` is set only if the user chose it. Each study has a default of its own.
    """

    name: str
    scenario: Scenario
    out: Path
    models: Path | None = None
    at: tuple[str, ...] = ()
    steps: int | None = None
    max_homes: int = 10_000
    jobs: int | None = None
    progress: Progress = silently
    seeds: range = range(1000)

    @property
    def table_path(self) -> Path:
        return self.out / f"{self.name}.csv"

    @property
    def page_path(self) -> Path:
        return self.out / f"{self.name}.html"

    @property
    def state(self) -> Path:
        return self.out / STATE / self.name

    def scratch(self) -> Path:
        return Path(mkdtemp(dir=self.state))

    def publish(
        self,
        table: pd.DataFrame,
        about: str,
        finding: str,
        sections: Sequence[Section],
        on_scenario: bool = True,
    ) -> str:
        replace_file(self.table_path, table.to_csv(index=False))
        heading = f"Tieline study: {self.name}"
        about = f"Scenario: {title(self.scenario)}. {about}" if on_scenario else about
        write_page(self.page_path, heading, about, finding, sections)
        return finding


@contextmanager
def opened(setup: Setup, overwrite: bool) -> Iterator[None]:
    if setup.scenario.time.is_live:
        raise InputError('A study replays many runs, so it needs clock = "replay" and a last step.')
    if setup.scenario.file.control.bills:
        raise InputError(
            'The studies are of flat demand. For aim = "bills", use `tieline compare`.'
        )
    identity = json.dumps(
        [setup.scenario.settings("none").fingerprint, str(setup.models), setup.steps]
    )
    stamp = setup.state / "study.json"
    with locked(setup.out):
        if overwrite:
            shutil.rmtree(setup.state, ignore_errors=True)
        elif not stamp.exists():
            refuse_to_overwrite(setup.out, (setup.table_path.name, setup.page_path.name))
        elif stamp.read_text() != identity:
            raise InputError(
                f"{setup.out} holds an unfinished study of another scenario or other options. "
                "Go on with that one, choose another --out, or add --overwrite."
            )
        replace_file(stamp, identity)
        yield
        shutil.rmtree(setup.state)
        if not any(setup.state.parent.iterdir()):
            setup.state.parent.rmdir()


def sweep(
    setup: Setup,
    measure: Callable[[Setup, Point], Point],
    points: Sequence[Point],
    task: str,
    alone: bool = False,
    forked: bool = True,
) -> list[Point]:
    """Measures each point in a new process, one at a time if `alone`, and returns the rows.

    A `forked` process starts with the study imported, but its memory is not all its own.
    """
    keys = [json.dumps([task, point], sort_keys=True) for point in points]
    with closing(LineFile(setup.state / "points.jsonl")) as kept:
        done: dict[str, Point] = dict(json.loads(line) for line in kept.lines())
        setup.progress(task, sum(key in done for key in keys), len(keys))
        portable = replace(setup, progress=silently)
        with _workers(1 if alone else setup.jobs, measure.__module__ * forked) as pool:
            with children_deaf_to_ctrl_c():
                running = {
                    pool.submit(measure, portable, point): key
                    for key, point in dict(zip(keys, points, strict=True)).items()
                    if key not in done
                }
            for future in as_completed(running):
                key = running[future]
                done[key] = future.result()
                kept.append(json.dumps([key, done[key]]) + "\n")
                setup.progress(task, sum(key in done for key in keys), len(keys))
    return [point | done[key] for key, point in zip(keys, points, strict=True)]


@contextmanager
def _workers(count: int | None, module: str) -> Iterator[ProcessPoolExecutor]:
    multiprocessing.set_forkserver_preload([module])
    context = multiprocessing.get_context("forkserver" if module else "spawn")
    before = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, context, _follow_parent, max_tasks_per_child=1) as pool:
        try:
            yield pool
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - before:
                worker.kill()
            if isinstance(error, BrokenProcessPool):
                raise RunError(
                    "A worker was killed, perhaps for lack of memory. Go on with fewer --jobs."
                ) from None
            raise


def _follow_parent() -> None:
    """Makes a worker leave Ctrl-C to its parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
