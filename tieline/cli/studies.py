"""The commands under `tieline study`. Each writes a CSV and a page."""

from enum import StrEnum
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from tieline.cli import options as o
from tieline.cli.console import progress_bars, stoppable

if TYPE_CHECKING:
    from pathlib import Path

    from tieline.inputs.scenario import Scenario

_Seeds = Annotated[int, Option(min=1, max=100_000, help="How many to try.")]
_Seed = Annotated[int | None, Option(min=0, help="Replay this one, or begin at it.")]
_Method = Annotated[str | None, Option(metavar="NAME", help="Try one mode, or a MODULE:NAME.")]


class Device(StrEnum):
    cars = "cars"
    heat_pumps = "heat-pumps"
    solar = "solar"
    batteries = "batteries"


def hosting(
    scenario: o.ScenarioPath = None,
    *,
    add: Annotated[Device, Option(help="What the street is to host.")],
    out: o.Out,
    modes: Annotated[
        str | None,
        Option(metavar="A,B,...", help="Default: today's rules, the rivals, and coordination."),
    ] = None,
    networks: o.Networks = None,
    seeds: Annotated[int, Option(min=1, help="How many placements to try.")] = 3,
    seed: Annotated[int, Option(min=0, help="The first of them.")] = 0,
    steps: o.Steps = None,
    link: o.Link = None,
    forecast: o.Forecast = None,
    present: o.Present = None,
    jobs: o.Jobs = None,
    dask: o.Dask = None,
    overwrite: o.Overwrite = False,
) -> None:
    """How many homes can have a car, a heat pump or panels, with and without control."""
    from tieline.inputs.methods import distinct

    _run(
        "hosting",
        o.loaded(scenario, steps, link, forecast, present),
        out,
        jobs,
        dask,
        overwrite,
        steps=steps,
        add=add.value,
        modes=tuple(distinct(o.listed(modes))) if modes else (),
        networks=tuple(path.resolve() for path in networks or ()),
        seeds=range(seed, seed + seeds),
    )


def optimality(
    scenario: o.ScenarioPath = None,
    *,
    out: o.Out,
    at: Annotated[list[str] | None, Option(metavar="TIME", help="A step to solve.")] = None,
    steps: o.Steps = None,
    jobs: o.Jobs = None,
    dask: o.Dask = None,
    overwrite: o.Overwrite = False,
) -> None:
    """How near the paper's algorithm comes to the global optimum of a step."""
    loaded = o.loaded(scenario, steps)
    _run("optimality", loaded, out, jobs, dask, overwrite, steps=steps, at=tuple(at or ()))


def scaling(
    scenario: o.ScenarioPath = None,
    *,
    out: o.Out,
    max_homes: Annotated[int, Option(min=10, help="The largest grid.")] = 10_000,
    steps: o.Steps = None,
    link: o.Link = None,
    jobs: o.Jobs = None,
    overwrite: o.Overwrite = False,
) -> None:
    """How time, memory and traffic grow with the number of homes."""
    loaded = o.loaded(scenario, steps, link)
    _run("scaling", loaded, out, jobs, None, overwrite, steps=steps, max_homes=max_homes)


def _of_runs(name: str, about: str) -> Any:
    """Returns the command of a study that runs a scenario in several modes."""

    def study(
        scenario: o.ScenarioPath = None,
        *,
        out: o.Out,
        steps: o.Steps = None,
        models: o.Models = None,
        link: o.Link = None,
        forecast: o.Forecast = None,
        present: o.Present = None,
        jobs: o.Jobs = None,
        dask: o.Dask = None,
        overwrite: o.Overwrite = False,
    ) -> None:
        loaded = o.loaded(scenario, steps, link, forecast, present)
        _run(name, loaded, out, jobs, dask, overwrite, steps=steps, models=models)

    study.__doc__ = about
    return study


def _of_seeds(name: str, about: str) -> Any:
    """Returns the command of a study that draws its own grids."""

    def study(
        context: Context,
        *,
        out: o.Out,
        seeds: _Seeds = 1000,
        seed: _Seed = None,
        method: _Method = None,
        jobs: o.Jobs = None,
        dask: o.Dask = None,
        overwrite: o.Overwrite = False,
    ) -> None:
        from tieline.inputs.methods import as_method

        count = seeds if seed is None or o.is_given(context, "seeds") else 1
        tried = range(seed or 0, (seed or 0) + count)
        own = as_method(method) if method else None
        _run(name, o.loaded(None), out, jobs, dask, overwrite, seeds=tried, method=own)

    study.__doc__ = about
    return study


STUDIES = {
    "promise": _of_seeds("promise", "Whether any drawn street is worse off than today."),
    "faults": _of_seeds("faults", "Whether all checks hold while nodes and links fail."),
    "hosting": hosting,
    "tradeoff": _of_runs("tradeoff", "What each mode achieves for its messages and bytes."),
    "forecasts": _of_runs("forecasts", "What each forecast is worth."),
    "paper": _of_runs("paper", "The paper's tables and figures."),
    "optimality": optimality,
    "scaling": scaling,
}


def _run(
    name: str,
    scenario: "Scenario",
    out: "Path",
    jobs: int | None,
    dask: str | None,
    overwrite: bool,
    **options: Any,
) -> None:
    from tieline.studies.setup import Setup, opened
    from tieline.studies.workers import Workers, dask_executor

    with stoppable(o.AGAIN), dask_executor(dask) as executor, progress_bars() as progress:
        workers = Workers(executor, jobs)
        setup = Setup(
            name=name, scenario=scenario, out=out, workers=workers, progress=progress, **options
        )
        with opened(setup, overwrite):
            finding = import_module(f"tieline.studies.{name}").study(setup)
    print(f"{finding}\nTable: {setup.table_path}\nPage: {setup.page_path}")
