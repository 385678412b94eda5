"""The commands that run a grid on this machine, and show what came of it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

import tieline
from tieline.cli import options as o
from tieline.cli.console import print_table, progress_bars, stoppable, warn
from tieline.modes import COMPARED

if TYPE_CHECKING:
    from tieline.results.run import Results

_RESUME = "The steps so far are saved; `tieline report` shows them, and --resume goes on."


def run(
    scenario: o.ScenarioPath = None,
    *,
    mode: o.Mode,
    out: o.Out,
    transport: o.Over = o.Transport.tcp,
    steps: o.Steps = None,
    models: o.Models = None,
    link: o.Link = None,
    forecast: o.Forecast = None,
    present: o.Present = None,
    aim: o.Aim = None,
    serve: o.Serve = None,
    resume: o.Resume = False,
    overwrite: o.Overwrite = False,
    log_level: o.LogLevel = o.Level.warning,
    log_format: o.LogFormat = o.Form.text,
) -> None:
    """Run the grid in one mode."""
    o.set_up_logs(log_level, log_format)
    with stoppable(_RESUME), o.served(serve, out), progress_bars() as progress:
        results = tieline.run(
            o.loaded(scenario, steps, link, forecast, present, aim, out if resume else None),
            mode,
            out=out,
            transport=transport.value,
            models=models,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    print_outcome([results], out / "report.html")


def compare(
    context: Context,
    scenario: o.ScenarioPath = None,
    *,
    modes: o.Modes = "none,admm-cold,admm,rbf,nn,envelope",
    past_only: Annotated[
        bool, Option("--past-only", help="Add a run of broadcast that knows only the past.")
    ] = False,
    networks: o.Networks = None,
    out: o.Out,
    transport: o.Over = o.Transport.tcp,
    steps: o.Steps = None,
    models: o.Models = None,
    link: o.Link = None,
    forecast: o.Forecast = None,
    present: o.Present = None,
    aim: o.Aim = None,
    resume: o.Resume = False,
    overwrite: o.Overwrite = False,
    log_level: o.LogLevel = o.Level.warning,
    log_format: o.LogFormat = o.Form.text,
) -> None:
    """Run several modes, and compare their results, messages and bytes.

    Under the aim "bills", the default modes are self-consumption, selfish, broadcast and optimum.
    On a network they include dimming, equal-shares and lease.
    """
    o.set_up_logs(log_level, log_format)
    with stoppable(_RESUME), progress_bars() as progress:
        comparison = tieline.compare(
            o.loaded(scenario, steps, link, forecast, present, aim, out if resume else None),
            o.listed(modes) if o.is_given(context, "modes") else COMPARED,
            past_only=past_only,
            networks=networks or (),
            out=out,
            transport=transport.value,
            models=models,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    print_outcome(list(comparison.runs.values()), out / "report.html")


def train(
    scenario: o.ScenarioPath = None,
    *,
    modes: o.Modes = "rbf,nn",
    out: o.Out,
    overwrite: o.Overwrite = False,
) -> None:
    """Train surrogates on the days before the scenario's start."""
    with stoppable("No model was left half written."), progress_bars() as progress:
        fits = tieline.train(
            o.loaded(scenario), o.listed(modes), out=out, overwrite=overwrite, progress=progress
        )
    errors = {
        "error_kw": "Error",
        "affine_error_kw": "Affine fit",
        "envelope_error_kw": "Envelope alone",
    }
    shown = fits[["mode", "microgrid", "samples"]].rename(columns=str.capitalize)
    print_table(
        shown.assign(
            **{f"{label} (W)": (1000 * fits[n]).map("{:.2f}".format) for n, label in errors.items()}
        )
    )
    print("Errors are root mean squares for one household, on samples that were not fitted.")
    print(f"Models: {out}")


def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Runs, or comparisons.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Default: report.html in the first DIR.")
    ] = None,
) -> None:
    """Write report.html from saved runs."""
    from tieline.results.report.runs import find_runs, write_report

    runs = find_runs(folders)
    path = out or folders[0]
    if path.is_dir() or path.suffix not in (".html", ".htm"):
        path /= "report.html"
    write_report(runs, path)
    print_outcome(runs, path)


def powerflow(
    results: Annotated[Path, Argument(metavar="RESULTS", help="A run, or a comparison.")],
    network: Annotated[
        Path | None, Option(metavar="FILE", help="A pandapower file, if not the scenario's.")
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Check saved runs by an AC power flow again, as after a change to the network.

    The verdict on another --network goes into a new folder, unless it is to --overwrite theirs.
    """
    from tieline.inputs.grids.network import read_network
    from tieline.results.findings import labelled
    from tieline.results.powerflow import check_by_power_flow, what_if
    from tieline.results.report.feeder import extremes
    from tieline.results.report.runs import find_runs, write_report
    from tieline.results.run import amend_summary
    from tieline.results.verdict import on_the_flow, verdict_of

    runs = find_runs([results])
    with stoppable("No file was left half written."):
        other = read_network(network) if network else None
        if network and not overwrite and any(map(verdict_of, runs)):
            results, runs = what_if(runs, results, network)
        for run in runs:
            check_by_power_flow(run, other)
            if network:
                amend_summary(run, powerflow_network=str(network.resolve()))
    write_report(runs, results / "report.html")
    warn(dict.fromkeys(note for run in runs for note in run.summary["powerflow"]["notes"]))
    print("\n".join(sentence for run in runs for sentence in on_the_flow(run)), end="\n\n")
    print_table(extremes(labelled(runs)))
    print(f"Report: {results / 'report.html'}")


def print_outcome(runs: Sequence["Results"], report_path: Path) -> None:
    from tieline.results.comparison import baseline, comparison_table, shown
    from tieline.results.findings import labelled, warnings
    from tieline.results.headline import headline

    labels = list(labelled(runs))
    warn(warnings(runs, labels))
    print(headline(runs), end="\n\n")
    table = comparison_table(runs).assign(mode=labels)
    print_table(shown(table, baseline(runs).measure, brief=True))
    print(f"Report: {report_path}")
