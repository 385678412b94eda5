"""`run` and `compare`: from a scenario to results, with the models and the report between."""

import shutil
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import mkdtemp

import pandas as pd

from node_io.files import replace_file
from tieline.inputs.loading import AnyPath, ScenarioLike, resolve
from tieline.inputs.methods import ModeLike, chosen, distinct
from tieline.inputs.reinforcing import on_other_networks
from tieline.launch.bundles.split import with_rivals
from tieline.launch.job import Job, Transport
from tieline.launch.progress import Progress, silently
from tieline.launch.yardstick import Yardstick
from tieline.logs import node_log
from tieline.modes import BROADCAST, COMPARED, COMPARED_FOR_BIDS, MODES, OWN_SURROGATE, USUAL_MODE
from tieline.results.comparison import comparison_table
from tieline.results.folders import refuse_to_overwrite
from tieline.results.powerflow import judge
from tieline.results.report.runs import write_report
from tieline.results.run import Results
from tieline.training.fitting import NEEDS_TORCH
from tieline.training.models import obtain_model, obtain_models
from user_input.errors import InputError
from user_input.own_code import Factory


def run(
    scenario: ScenarioLike = None,
    mode: ModeLike = USUAL_MODE,
    *,
    out: AnyPath | None = None,
    transport: Transport = "tcp",
    steps: int | None = None,
    link: str | None = None,
    forecast: str | None = None,
    present: str | None = None,
    aim: str | None = None,
    models: AnyPath | None = None,
    surrogate: Factory | None = None,
    coordinator: Factory | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silently,
) -> Results:
    """Runs the MPC loop. Without `out`, the files last as long as the results do.

    `mode` is the name of a built-in mode, or a `Method`. Unless it is given it is "envelope", or
    "broadcast" where that cannot run. Mode "custom" is short for a method that has only a
    `surrogate` or a `coordinator`.
    """
    custom = surrogate or coordinator
    scenario = resolve(scenario, steps, link, forecast, present, aim, out if resume else None)
    choice = chosen(scenario, mode, surrogate, coordinator)
    if custom and choice.name != OWN_SURROGATE:
        raise InputError('A surrogate or a coordinator of your own needs mode="custom".')
    folder = _Folder(out)
    job = Job(choice.scenario, choice.mode, folder.path, transport, resume, overwrite)
    job.check()
    model = obtain_model(
        job.scenario, job.mode, models, folder.path / "models", resume, overwrite, progress
    )
    (results,) = _executed([replace(job, model=model)], folder, progress)
    if out is not None:
        write_report([results], folder.path / "report.html")
    return results


@dataclass(frozen=True)
class Comparison:
    """The results of several modes on one scenario.

    `table` is comparison.csv, with a row for each mode. `runs` has each mode's results.
    """

    table: pd.DataFrame
    runs: dict[str, Results]


def compare(
    scenario: ScenarioLike = None,
    modes: Sequence[ModeLike] = COMPARED,
    *,
    past_only: bool = False,
    networks: Sequence[AnyPath] = (),
    out: AnyPath | None = None,
    transport: Transport = "tcp",
    steps: int | None = None,
    link: str | None = None,
    forecast: str | None = None,
    present: str | None = None,
    aim: str | None = None,
    models: AnyPath | None = None,
    surrogate: Factory | None = None,
    coordinator: Factory | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silently,
) -> Comparison:
    """Runs each mode or method in a folder of its own, after training the models that they need.

    `past_only` adds a run of broadcast on the adaptive forecast. Where the paper's modes cannot
    run, the default modes are today's rules, selfish, broadcast and the optimum. On a network they
    include lease and its rivals. Each of the `networks` adds today's rules on that one.
    """
    scenario = resolve(scenario, steps, link, forecast, present, aim, out if resume else None)
    if modes is COMPARED and scenario.beyond_the_paper():
        modes = with_rivals(scenario, COMPARED_FOR_BIDS)
    choices = [chosen(scenario, mode, surrogate, coordinator) for mode in distinct(modes)]
    choices += on_other_networks(scenario, list(map(Path, networks)))
    folder = _Folder(out)
    if scenario.time.is_endless:
        raise InputError("A comparison needs runs that end. Add --steps.")
    jobs = [
        Job(each.scenario, each.mode, folder.path / each.folder, transport, resume, overwrite)
        for each in choices
    ]
    if past_only:
        if not scenario.file.control.knows_future:
            raise InputError("This scenario's runs lack the future already. Leave out --past-only.")
        blind = resolve(scenario, forecast="adaptive")
        place = folder.path / f"{BROADCAST.name}-past-only"
        jobs.append(Job(blind, BROADCAST.name, place, transport, resume, overwrite))
    for job in jobs:
        job.check()
    if not (resume or overwrite):
        refuse_to_overwrite(folder.path, ("comparison.csv", "report.html"))

    wanted = list(dict.fromkeys(job.mode for job in jobs))
    found = obtain_models(
        scenario, wanted, models, folder.path / "models", resume, overwrite, progress
    )
    jobs = [job for job in jobs if job.mode in found or not MODES[job.mode].learned]
    if not jobs:
        raise InputError(NEEDS_TORCH)
    if len(jobs) < len(choices) + past_only:
        node_log("launcher", "nn").warning(f"left out. {NEEDS_TORCH}")
    jobs = [replace(job, model=found.get(job.mode)) for job in jobs]
    runs = _executed(jobs, folder, progress)
    names = [job.scenario.own.name or job.out.name for job in jobs]
    table = comparison_table(runs).assign(mode=names)
    if out is not None:
        replace_file(folder.path / "comparison.csv", table.to_csv(index=False))
        write_report(runs, folder.path / "report.html")
    return Comparison(table, dict(zip(names, runs, strict=True)))


class _Folder:
    """The user's folder, or a temporary one that goes when the last results in it do."""

    def __init__(self, out: AnyPath | None) -> None:
        self.is_temporary = out is None
        self.path = Path(mkdtemp(prefix="tieline-") if out is None else out)
        if out is None:
            weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def kept_by(self, results: Results) -> Results:
        weakref.finalize(results, lambda folder: None, self)
        return results


def _executed(jobs: Sequence[Job], folder: _Folder, progress: Progress) -> list[Results]:
    """Runs the jobs in order. Results that are kept get a report, and so need the yardstick."""
    yardstick = Yardstick(progress)
    runs = []
    for job in jobs:
        task = None if job.out == folder.path or job.scenario.own.name else job.out.name
        results = (
            job.execute(progress, task) if folder.is_temporary else yardstick.execute(job, task)
        )
        judge(results)
        runs.append(folder.kept_by(results))
    return runs
