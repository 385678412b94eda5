"""The commands that make many runs: the benchmark and the studies."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Context, Option

import tieline
from tieline.cli import options as o
from tieline.cli.console import print_table, progress_bars, stoppable
from tieline.modes import BENCHMARKED
from user_input.errors import InputError

_AGAIN = "Run the same command again to go on."
_BENCHMARKED = ",".join(BENCHMARKED)
_PLACEMENTS = 3
_Jobs = Annotated[int | None, Option(min=1, max=1024, help="Runs at a time. Default: all cores.")]
_Dask = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]


def benchmark(
    scenarios: Annotated[
        list[str] | None,
        Argument(
            metavar="[SCENARIO]...",
            help="Files, or of the suite: paper, unlike, ring, street. Default: the whole suite.",
        ),
    ] = None,
    *,
    out: o.Out,
    modes: o.Modes = _BENCHMARKED,
    seeds: Annotated[int, Option(min=1, help="How often to draw each scenario.")] = 5,
    steps: o.Steps = None,
    link: o.Link = None,
    jobs: _Jobs = None,
    dask: _Dask = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Run modes and methods over many seeds, and write tables and figures for a paper.

    The link is nb-iot unless you give one. Run it again to go on after a break.
    """
    from tieline.studies.benchmark.suite import SUITE
    from tieline.studies.workers import dask_executor

    with stoppable(_AGAIN), dask_executor(dask) as executor, progress_bars() as progress:
        found = tieline.benchmark(
            o.listed(modes),
            scenarios or list(SUITE),
            seeds,
            out=out,
            executor=executor,
            jobs=jobs,
            steps=steps,
            link=link,
            overwrite=overwrite,
            progress=progress,
        )
    print_table(found.shown)
    print("\n".join([found.caption, "", *found.notes, f"Tables and figures: {out}"]))


class Study(StrEnum):
    paper = "paper"
    tradeoff = "tradeoff"
    scaling = "scaling"
    optimality = "optimality"
    faults = "faults"
    promise = "promise"
    forecasts = "forecasts"
    hosting = "hosting"


class Device(StrEnum):
    cars = "cars"
    heat_pumps = "heat-pumps"
    solar = "solar"
    batteries = "batteries"


def study(
    context: Context,
    name: Annotated[Study, Argument(metavar="NAME", help=", ".join(Study))],
    scenario: o.ScenarioPath = None,
    *,
    out: o.Out,
    steps: o.Steps = None,
    models: o.Models = None,
    link: o.Link = None,
    at: Annotated[
        list[str] | None, Option(metavar="TIME", help="optimality: a step to solve.")
    ] = None,
    max_homes: Annotated[int, Option(min=10, help="scaling: the largest grid.")] = 10_000,
    seeds: Annotated[
        int, Option(min=1, max=100_000, help="How many to try. hosting takes 3.")
    ] = 1000,
    seed: Annotated[
        int | None, Option(min=0, help="faults, promise: replay this one, or begin at it.")
    ] = None,
    method: Annotated[
        str | None,
        Option(metavar="NAME", help="faults, promise: try one mode, or a method of your own."),
    ] = None,
    add: Annotated[Device | None, Option(help="hosting: what the street is to host.")] = None,
    modes: Annotated[
        str | None,
        Option(metavar="A,B,...", help="hosting. Default: self-consumption,selfish,broadcast."),
    ] = None,
    forecast: o.Forecast = None,
    present: o.Present = None,
    jobs: _Jobs = None,
    dask: _Dask = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Run a study, which writes a CSV and a page. Run it again to go on after a break."""
    from importlib import import_module

    from tieline.inputs.methods import as_method, distinct
    from tieline.studies.setup import Setup, opened
    from tieline.studies.workers import Workers, dask_executor

    if method and name not in (Study.faults, Study.promise):
        raise InputError(
            "Only the studies faults and promise take --method. Try `tieline benchmark`."
        )
    first = seed or 0
    if (add or modes) and name is not Study.hosting:
        raise InputError("Only the study of hosting takes --add and --modes.")
    count = seeds
    if not o.is_given(context, "seeds"):
        count = 1 if seed is not None else _PLACEMENTS if name is Study.hosting else seeds
    with stoppable(_AGAIN), dask_executor(dask) as executor, progress_bars() as progress:
        setup = Setup(
            name=name.value,
            scenario=o.loaded(scenario, steps, link, forecast, present),
            out=out,
            models=models,
            at=tuple(at or ()),
            steps=steps,
            max_homes=max_homes,
            seeds=range(first, first + count),
            method=as_method(method) if method else None,
            modes=tuple(distinct(o.listed(modes))) if modes else (),
            add=add.value if add else "",
            workers=Workers(executor, jobs),
            progress=progress,
        )
        with opened(setup, overwrite):
            finding = import_module(f"tieline.studies.{name.value}").study(setup)
    print(f"{finding}\nTable: {setup.table_path}\nPage: {setup.page_path}")
