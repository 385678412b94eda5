"""Runs several modes on one scenario, and sets them side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from gridmodel.errors import InputError
from gridmodel.files import replace_file
from gridmodel.settings import LEARNED_MODES, MODES
from tieline.execution import Job, Transport
from tieline.figures import comparison_table
from tieline.folders import refuse_to_overwrite
from tieline.logs import node_log
from tieline.models import obtain_models
from tieline.nodes.entity import Factory
from tieline.progress import Progress, silently
from tieline.report.runs import write_report
from tieline.results import Results
from tieline.runs import Folder, checked_mode
from tieline.scenarios import AnyPath, ScenarioLike, resolve
from tieline.training import NEEDS_TORCH


@dataclass(frozen=True)
class Comparison:
    """`table` is comparison.csv, with a row for each mode. `runs` has each mode's results."""

    table: pd.DataFrame
    runs: dict[str, Results]


def compare(
    scenario: ScenarioLike = None,
    modes: Sequence[str] = MODES,
    *,
    out: AnyPath | None = None,
    transport: Transport = "tcp",
    steps: int | None = None,
    link: str | None = None,
    models: AnyPath | None = None,
    surrogate: Factory | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silently,
) -> Comparison:
    """As `run`, for each mode in a folder of its own. Models that are needed are trained first."""
    names = dict.fromkeys([modes] if isinstance(modes, str) else modes)
    checked = [checked_mode(mode, surrogate) for mode in names]
    if not checked:
        raise InputError("Name at least one mode to compare.")
    scenario, folder = resolve(scenario, steps, link), Folder(out)
    jobs = [
        Job(scenario, mode, folder.path / mode, transport, resume, overwrite, custom=surrogate)
        for mode in checked
    ]
    for job in jobs:
        job.check()
    if not (resume or overwrite):
        refuse_to_overwrite(folder.path, ("comparison.csv", "report.html"))

    found = obtain_models(
        scenario, checked, models, folder.path / "models", resume, overwrite, progress
    )
    jobs = [job for job in jobs if job.mode in found or job.mode not in LEARNED_MODES]
    if not jobs:
        raise InputError(NEEDS_TORCH)
    if len(jobs) < len(checked):
        node_log("launcher", "nn").warning(f"left out. {NEEDS_TORCH}")
    runs = [
        folder.kept_by(replace(job, model=found.get(job.mode)).execute(progress)) for job in jobs
    ]
    table = comparison_table(runs)
    if out is not None:
        replace_file(folder.path / "comparison.csv", table.to_csv(index=False))
        write_report(runs, folder.path / "report.html")
    return Comparison(table, {run.mode: run for run in runs})
