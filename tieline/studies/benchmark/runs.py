"""`benchmark`: runs each mode on each scenario and seed, and writes the tables and the figures."""

import json
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd

from node_io.files import replace_file
from tieline.inputs.grids.network import PowerNetwork, read_network
from tieline.inputs.loading import AnyPath, resolve
from tieline.inputs.methods import Choice, Method, ModeLike, chosen, distinct
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.split import check_mode, require_readings
from tieline.launch.job import Job
from tieline.launch.progress import Progress, silently
from tieline.modes import BENCHMARKED, checked_mode
from tieline.results.powerflow import judge
from tieline.results.run import Results
from tieline.studies.benchmark import documents, figures
from tieline.studies.benchmark.curves import swept
from tieline.studies.benchmark.means import Panel, panel_of
from tieline.studies.benchmark.suite import SUITE, Draws, drawn
from tieline.studies.sweep import Point, Sweep, require_few_seeds
from tieline.studies.workers import Workers
from tieline.training.fitting import NEEDS_TORCH, can_train
from tieline.training.models import obtain_model
from user_input.errors import InputError, RunError
from user_input.names import name_key
from user_input.own_code import Factory, module_of, named, remember

_SLOW_LINK = "nb-iot"
FILES = (
    "benchmark.csv",
    "benchmark-means.csv",
    "benchmark.md",
    "benchmark.tex",
    *figures.FILES,
)


@dataclass(frozen=True)
class Benchmark:
    """What a benchmark found.

    `table` is benchmark.csv, with a row for each scenario, mode and seed. `means` has a row for
    each scenario and mode, and `shown` is that as a reader sees it, which `caption` explains.
    `notes` say what was skipped, which code ran, and what went wrong.
    """

    table: pd.DataFrame
    means: pd.DataFrame
    shown: pd.DataFrame
    caption: str
    notes: list[str]


class _Run(NamedTuple):
    scenario: str
    seed: int
    choice: Choice

    @property
    def key(self) -> str:
        """What its result is kept under. Other code or other settings make another run."""
        settings = self.choice.scenario.settings(self.choice.mode)
        code = settings.fingerprint, settings.own_method
        return json.dumps([self.scenario, self.seed, self.choice.name, *code])


def benchmark(
    modes: Sequence[ModeLike] = BENCHMARKED,
    scenarios: Sequence[Scenario | AnyPath] = tuple(SUITE),
    seeds: int = 5,
    *,
    sweep: Mapping[str, Sequence[float]] | None = None,
    out: AnyPath | None = None,
    executor: Executor | None = None,
    jobs: int | None = 0,
    steps: int | None = None,
    link: str | None = None,
    overwrite: bool = False,
    progress: Progress = silently,
) -> Benchmark:
    """Runs modes and methods on scenarios of the suite or of your own, in memory, for many seeds.

    The runs go to the `executor`. Without one they take so many `jobs` at a time, each in a new
    process: None is all cores, and 0 is this process alone. After an interruption, the same call
    goes on from the runs that were finished. `sweep` has values for parameters of the methods.
    """
    wanted = distinct(modes)
    for mode in wanted:
        if isinstance(mode, str):
            checked_mode(mode)
    wanted = swept(wanted, sweep or {})
    if type(seeds) is not int or seeds < 1:
        raise InputError(f"seeds is {seeds!r}; give how many to run, from 1 up.")
    require_few_seeds(seeds)
    with TemporaryDirectory(prefix="tieline-") as scratch:
        all_draws = _all_draws(scenarios, seeds, steps, Path(scratch))
        notes = [note for draws in all_draws for note in draws.notes]
        runs = [run for draws in all_draws for run in _runs(draws, wanted, link, notes)]
        if not runs:
            raise InputError("\n".join(["No mode can run on any of these scenarios.", *notes]))
        workers = Workers(executor, jobs, preloaded=__name__)
        folder = Path(scratch if out is None else out)
        state = Sweep(name="benchmark", out=folder, workers=workers, progress=progress)
        identity = [[draws.label for draws in all_draws], steps, link]
        with state.claimed(identity, FILES, overwrite):
            panels = _measured(state, runs)
            found = _gathered(panels, notes)
            if out is not None:
                _write(found, panels, state.out)
    return found


def _all_draws(
    scenarios: Sequence[Scenario | AnyPath], seeds: int, steps: int | None, folder: Path
) -> list[Draws]:
    given = [scenarios] if isinstance(scenarios, str | Path | Scenario) else scenarios
    found: dict[str, Draws] = {}
    for scenario in dict.fromkeys(given):
        draws = drawn(scenario, seeds, steps, folder)
        if name_key(draws.label) in found:
            draws = draws._replace(label=f"{draws.label} ({len(found) + 1})")
        found[name_key(draws.label)] = draws
    return list(found.values())


def _runs(draws: Draws, modes: list[ModeLike], link: str | None, notes: list[str]) -> list[_Run]:
    """Returns a scenario's runs. A mode that it refuses is left out, with a note."""
    scenarios = [
        resolve(each, link=link or (None if each.file.network.link else _SLOW_LINK))
        for each in map(_on_equal_terms, draws.scenarios)
    ]
    runs = []
    for mode in modes:
        try:
            choices = [_checked(chosen(scenario, mode)) for scenario in scenarios]
        except InputError as error:
            name = mode.name if isinstance(mode, Method) else mode
            notes.append(f"{draws.label}: {name} is skipped. {error}")
        else:
            runs += [_Run(draws.label, seed, choice) for seed, choice in enumerate(choices)]
    return runs


def _on_equal_terms(scenario: Scenario) -> Scenario:
    """Has `broadcast` solve in every step, as the methods do that are set against it."""
    is_billed = scenario.file.control.bills
    return scenario.replace(control={"keep_plans": False}) if is_billed else scenario


def _checked(choice: Choice) -> Choice:
    """Returns the run with all its data at hand, so that a worker needs no file."""
    job = Job(choice.scenario, choice.mode, Path())
    check_mode(job.scenario, job.mode)
    require_readings(job.scenario)
    if not can_train(job.mode):
        raise InputError(NEEDS_TORCH)
    return choice._replace(scenario=job.scenario)


def _measured(sweep: Sweep, runs: list[_Run]) -> list[Panel]:
    works = {}
    modules: set[str] = set()
    for run in runs:
        names = run.choice.scenario.settings(run.choice.mode).own_names
        path = run.choice.scenario.network_path
        network = read_network(path) if path else None
        works[run.key] = partial(_summary, run, {name: named(name) for name in names}, network)
        modules.update(map(module_of, names))
    summaries = sweep.measured(works, "benchmark", modules)
    by_scenario: dict[str, dict[int, list[Results]]] = {}
    for run in runs:
        by_seed = by_scenario.setdefault(run.scenario, {})
        by_seed.setdefault(run.seed, []).append(Results.of_summary(summaries[run.key]))
    return [panel_of(label, by_seed) for label, by_seed in by_scenario.items()]


def _summary(
    run: _Run, classes: Mapping[str, Factory], network: PowerNetwork | None, folder: Path
) -> Point:
    remember(classes)
    name, mode, scenario = run.choice
    try:
        model = obtain_model(scenario, mode, None, folder / "models", False, False, silently)
        results = Job(scenario, mode, folder / "run", model=model).execute()
        judge(results, network)
        return results.summary
    except (InputError, RunError) as error:
        raise type(error)(f"{name} on {run.scenario}, seed {run.seed}: {error}") from None


def _gathered(panels: list[Panel], notes: list[str]) -> Benchmark:
    notes = [*notes, *(note for panel in panels for note in panel.notes)]
    return Benchmark(
        table=pd.concat([panel.table for panel in panels], ignore_index=True),
        means=pd.concat([panel.means for panel in panels], ignore_index=True),
        shown=documents.shown(panels),
        caption=documents.caption(panels),
        notes=list(dict.fromkeys(notes)),
    )


def _write(found: Benchmark, panels: list[Panel], out: Path) -> None:
    contents: dict[str, str | bytes] = {
        "benchmark-means.csv": found.means.to_csv(index=False),
        "benchmark.md": documents.markdown(panels, found.notes),
        "benchmark.tex": documents.latex(panels),
        **figures.drawn(panels),
        "benchmark.csv": found.table.to_csv(index=False),
    }
    for name, content in contents.items():
        replace_file(out / name, content)
