"""The command that runs modes and methods over many seeds."""

from typing import Annotated

from typer import Argument, Option

import tieline
from tieline.cli import options as o
from tieline.cli.console import print_table, progress_bars, stoppable
from tieline.modes import BENCHMARKED
from user_input.errors import InputError

_BENCHMARKED = ",".join(BENCHMARKED)


def benchmark(
    scenarios: Annotated[
        list[str] | None,
        Argument(
            metavar="[SCENARIO]...",
            help="Files, or of the suite: paper, unlike, ring, street, lane, feeder. Default: all.",
        ),
    ] = None,
    *,
    out: o.Out,
    modes: o.Modes = _BENCHMARKED,
    seeds: Annotated[int, Option(min=1, help="How often to draw each scenario.")] = 5,
    sweep: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B,...", help="Values for a method's parameter, or a key of [control]."
        ),
    ] = None,
    steps: o.Steps = None,
    link: o.Link = None,
    jobs: o.Jobs = None,
    dask: o.Dask = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Run modes and methods over many seeds, and write tables and figures for a paper.

    The link is nb-iot unless you give one. Run it again to go on after a break.
    """
    from tieline.studies.benchmark.suite import SUITE
    from tieline.studies.workers import dask_executor

    with stoppable(o.AGAIN), dask_executor(dask) as executor, progress_bars() as progress:
        found = tieline.benchmark(
            o.listed(modes),
            scenarios or list(SUITE),
            seeds,
            sweep=dict(map(_values, sweep or ())),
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


def _values(sweep: str) -> tuple[str, list[float]]:
    key, _, values = sweep.partition("=")
    try:
        return key.strip(), [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError(f"--sweep {sweep}: write it like max_rounds=2,5,10.") from None
