"""What all studies share: their options, their sweep, and the table and page that they write."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from tempfile import mkdtemp

import pandas as pd

from node_io.files import replace_file
from tieline.inputs.grids.pandapower_file import network_bytes
from tieline.inputs.loading import title
from tieline.inputs.methods import Method, ModeLike
from tieline.inputs.scenario import Scenario
from tieline.launch.progress import silently
from tieline.results.report.page import Section, write_page
from tieline.studies.sweep import Point, Sweep
from tieline.studies.workers import Workers
from user_input.errors import InputError

_Measure = Callable[["Setup", Point], Point]


@dataclass(frozen=True, kw_only=True)
class Setup(Sweep):
    """What the user asked of a study.

    `steps` is set only if the user chose it. Each study has a default of its own.
    """

    scenario: Scenario
    models: Path | None = None
    at: tuple[str, ...] = ()
    steps: int | None = None
    max_homes: int = 10_000
    seeds: range = range(1000)
    method: Method | None = None
    modes: tuple[ModeLike, ...] = ()
    add: str = ""
    networks: tuple[Path, ...] = ()

    @property
    def table_path(self) -> Path:
        return self.out / f"{self.name}.csv"

    @property
    def page_path(self) -> Path:
        return self.out / f"{self.name}.html"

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


def opened(setup: Setup, overwrite: bool) -> AbstractContextManager[None]:
    if setup.scenario.time.is_live:
        raise InputError('A study replays many runs, so it needs clock = "replay" and a last step.')
    identity = [setup.scenario.settings("none").fingerprint, str(setup.models), setup.steps]
    identity += [sha256(network_bytes(path)).hexdigest() for path in setup.networks]
    if method := setup.method:
        identity.append(method.applied_to(setup.scenario).settings(method.base).fingerprint)
    return setup.claimed(identity, (setup.table_path.name, setup.page_path.name), overwrite)


def sweep(
    setup: Setup,
    measure: _Measure,
    points: Sequence[Point],
    task: str,
    alone: bool = False,
    forked: bool = True,
) -> list[Point]:
    """Measures each point, one at a time if `alone`, and returns the rows.

    A `forked` process starts with the study imported, but its memory is not all its own.
    """
    if setup.workers.executor and (alone or not forked):
        raise InputError(f"The study {setup.name} measures this machine. Leave out --dask.")
    jobs = 1 if alone else setup.workers.jobs
    workers = replace(setup.workers, jobs=jobs, preloaded=measure.__module__ if forked else "")
    scenario = replace(setup.scenario, path=setup.scenario.path.resolve())
    portable = replace(setup, scenario=scenario, workers=Workers(), progress=silently)
    models = {p.relative_to(setup.state): p.read_bytes() for p in setup.state.rglob("*.npz")}
    keys = [json.dumps([task, point], sort_keys=True) for point in points]
    works = {
        key: partial(_measured, measure, portable, models, point)
        for key, point in zip(keys, points, strict=True)
    }
    methods = [each for each in (setup.method, *setup.modes) if isinstance(each, Method)]
    modules = [module for method in methods for module in method.modules]
    done = replace(setup, workers=workers).measured(works, task, modules)
    return [point | done[key] for key, point in zip(keys, points, strict=True)]


def _measured(
    measure: _Measure, setup: Setup, models: Mapping[Path, bytes], point: Point, folder: Path
) -> Point:
    """Measures a point in a folder of its own, with the models that the study has trained."""
    setup = replace(setup, out=folder)
    setup.state.mkdir(parents=True)
    for path, content in models.items():
        replace_file(setup.state / path, content)
    return measure(setup, point)
