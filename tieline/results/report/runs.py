"""report.html: what saved runs cost, what they sent, and what the grid did."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from gridmodel.aims import Flatness, Measure
from tieline.modes import MODES
from tieline.results.comparison import (
    are_comparable,
    baseline,
    caption,
    comparison_table,
    heading,
    home_steps,
    per_home_and_step,
    shown,
)
from tieline.results.findings import finding, labelled, remarks, warnings
from tieline.results.headline import headline
from tieline.results.report.charts import INK, MOST_POINTS, Chart, styles
from tieline.results.report.colours import MODE_COLOURS, colours_of
from tieline.results.report.feeder import feeder_sections
from tieline.results.report.grid_graph import grid_graph
from tieline.results.report.leases import lease_sections
from tieline.results.report.limits import limit_sections
from tieline.results.report.money import money_sections
from tieline.results.report.page import Section, write_page
from tieline.results.run import Results
from user_input.errors import InputError

_Runs: TypeAlias = dict[str, Results]
_SHARE = " The share is of ADMM's gain against no control."
_SHARE_OF_SAVING = " The share is of the optimum's gain."


def find_runs(folders: Iterable[Path]) -> list[Results]:
    """Opens the runs in these folders, each a run's or a comparison's with runs below it."""
    runs = []
    for folder in folders:
        inner = [] if (folder / "summary.json").exists() else sorted(folder.glob("*/summary.json"))
        found = [Results(path.parent) for path in inner] or [Results(folder)]
        runs += sorted(found, key=_place_in_table)
    return runs


def _place_in_table(run: Results) -> int:
    return len(MODES) if run.is_own else list(MODES.values()).index(run.traits)


def write_report(results: Sequence[Results], path: Path) -> None:
    if empty := [run for run in results if run.microgrids.empty]:
        raise InputError(
            f"{empty[0].folder} holds no finished step, so there is nothing to report."
        )
    colours = colours_of(run.mode for run in results)
    results = [run.coloured(colours[run.mode]) for run in results]
    runs = labelled(results)
    table = comparison_table(results)
    table["mode"] = list(runs)
    notes = warnings(results, list(runs)) + remarks(results, list(runs))
    if not are_comparable(results):
        notes.insert(0, "These runs differ in their homes or steps, so they do not compare.")
    measure = baseline(results).measure
    figures = shown(table, measure)
    explanation = caption(measure)
    if "Share of gain" in figures:
        explanation += _SHARE if baseline(results).traits.has_nodes else _SHARE_OF_SAVING
    talking = {label: run for label, run in runs.items() if run.traits.has_nodes}
    sections = [
        Section("", explanation, table=figures, remarks=[finding(results), *notes]),
        *limit_sections(runs),
        *lease_sections(runs),
        *feeder_sections(runs),
        *money_sections(runs),
        *_forecasts(runs),
        *(_score_against_bytes(talking, measure) if talking else ()),
        *(_traffic(talking) if talking else ()),
        *_over_time(runs),
        *(_lines(runs) if results[0].summary["lines"] else ()),
        *(_convergence(runs) if measure == Flatness.measure else ()),
    ]
    title = "Tieline: " + ("comparison of modes" if len(runs) > 1 else results[0].mode)
    lead = headline(results)
    write_page(path, title, _about(results[0]), lead.title, sections, lead.figures)


def _about(run: Results) -> str:
    summary = run.summary
    settings = run.summary["settings"]
    time = settings["time"]
    control = settings["control"]
    link = settings["network"]["link"]
    count = len(summary["microgrids"])
    of_them = f" ({passive:,} passive)" if (passive := summary.get("passive_households")) else ""
    return (
        f"Scenario: {summary['scenario']}. {summary['households']:,} households{of_them} in "
        f"{count} microgrid{'s' * (count != 1)}; {summary['steps']:,} steps of "
        f"{time['step_minutes']:g} min from {run.steps['time'].iloc[0][:16].replace('T', ' ')}; "
        f"horizon {time['horizon']}; {control['forecast']} forecast; {control['losses']} losses; "
        + ("masked sums; " if settings["network"].get("privacy") == "sums" else "")
        + f"over {summary['transport']}"
        + (
            f", on emulated links of {link['delay_ms']:g} ms and {link['rate_kbps']:,g} kbit/s."
            if link
            else "."
        )
    )


def _forecasts(runs: _Runs) -> list[Section]:
    blind = {
        label: r
        for label, r in runs.items()
        if r.traits.controls and not (r.knew_future or r.control.bids)
    }
    chart = Chart("", "Steps ahead (0: the step that is decided)", "Error for one home (kW)")
    chart.layout["yaxis"] = {"rangemode": "tozero"}
    rows = []
    for (label, run), style in zip(blind.items(), styles(blind.values()), strict=True):
        if errors := run.summary.get("forecast_error_kw"):
            chart.line(label, np.arange(len(errors)), errors, *style, markers=len(errors) < 25)
        kept = "not measured" if run.kept_share is None else f"{run.kept_share:.1%}"
        rows.append({"Mode": label, "Knew": run.control.knowledge, "Gain that was kept": kept})
    text = (
        "The gain is what broadcast saves against no control with a perfect forecast, on the same "
        "homes. The error is the root mean square of the forecast of the whole grid's mean."
    )
    charts = [chart] if chart.traces else []
    return [Section("Without the future", text, charts, pd.DataFrame(rows))] if blind else []


def _score_against_bytes(runs: _Runs, measure: Measure) -> list[Section]:
    def chart(title: str, chosen: _Runs, log: str) -> Chart:
        made = Chart(title, "Wire bytes a household and step, all links (B)", heading(measure), log)
        for index, (label, run) in enumerate(chosen.items()):
            size = 7 + 3 * min(len(chosen) - index, 5)  # Modes that coincide show as rings.
            bytes_each = per_home_and_step(run.summary, "wire_bytes")
            made.points(label, [bytes_each], [run.score], run.colour, size=size)
        return made

    charts = [chart("All modes", runs, "x")]
    if measure.unit:  # Zero is no natural end for money.
        charts[0].layout["yaxis"] = {"rangemode": "tozero"}
    least = min(run.score for run in runs.values())
    best = {label: run for label, run in runs.items() if run.score <= 1.25 * least}
    if 1 < len(best) < len(runs):
        charts.append(chart("Close-up of the best", best, "x"))
    section = Section(
        f"{measure.name.capitalize()} against bytes", "Lower and further left is better.", charts
    )
    return [section] if len(runs) > 1 else []


def _traffic(runs: _Runs) -> list[Section]:
    unit = "Wire bytes (B)"
    below = Chart("Households and their central entity", "Kind of message", f"{unit}, log", "y")
    above = Chart("Central entities and the operator", "Kind of message", unit)
    payloads = Chart("", "Kind of message", "Mean payload (B)")
    for label, run in runs.items():
        traffic = run.traffic.query("step >= 0 and messages > 0 and message != 'clock'")
        at_home = (traffic["sender"] == "household") | (traffic["receiver"] == "household")
        scale = home_steps(run.summary)
        colour = run.colour
        for chart, rows in ((below, traffic[at_home]), (above, traffic[~at_home])):
            sums = rows.groupby("message", sort=False)["wire_bytes"].sum()
            chart.bars(label, sums.index, sums / scale, colour)
        kinds = traffic.groupby("message", sort=False)[["payload_bytes", "messages"]].sum()
        payloads.bars(label, kinds.index, kinds["payload_bytes"] / kinds["messages"], colour)
    return [
        Section(
            "Traffic by link and kind of message",
            "For one household and step, without set-up, shutdown and the clock of a replayed run.",
            [below, above],
        ),
        Section("Payload sizes", "The msgpack body, before framing and encryption.", [payloads]),
    ]


def _over_time(runs: _Runs) -> list[Section]:
    first = baseline(list(runs.values()))
    bucket = -(-len(first.steps) // MOST_POINTS)

    def draw(
        chart: Chart, label: str, rows: pd.DataFrame, column: str, colour: str, dash: str
    ) -> None:
        groups = rows.groupby(rows["step"] // bucket)
        chart.line(label, groups["time"].first().str[:19], groups[column].mean(), colour, dash)

    demands = {name: Chart(name, "Time", "Demand (kW)") for name in first.summary["microgrids"]}
    stores = {name: Chart(name, "Time", "Stored energy (kWh)") for name in demands}
    for name, rows in first.whole_microgrids.groupby("microgrid"):
        draw(demands[str(name)], "no control", rows, "net_kw", MODE_COLOURS["none"], "solid")
    for (label, run), style in zip(runs.items(), styles(runs.values()), strict=True):
        for name, rows in run.whole_microgrids.groupby("microgrid"):
            if name in demands and (run.traits.controls or len(runs) == 1):
                draw(stores[str(name)], label, rows, "stored_after_kwh", *style)
            if name in demands and run.traits.controls:
                draw(demands[str(name)], label, rows, "exchanged_kw", *style)
    has_reference = not first.is_scored_by_bills
    for name, size in first.summary["microgrids"].items() if has_reference else ():
        levels = first.reference_of(name)
        target = levels.assign(target=levels["reference_kw"] * size)
        draw(demands[name], "reference", target, "target", INK, "dot")
    averaged = f" Each point is the mean of {bucket} steps." if bucket > 1 else ""
    sections = [
        Section(
            "Demand against the reference" if has_reference else "Demand",
            "Each microgrid's total, after control and exchange. Modes that agree hide one "
            f"another; click a name in the legend to take its line away.{averaged}",
            list(demands.values()),
        ),
        Section(
            "State of charge",
            f"All batteries of a microgrid, as each step ends.{averaged}",
            list(stores.values()),
        ),
    ]
    is_drawn_with_limits = first.has_limits and not has_reference
    return sections[1:] if is_drawn_with_limits else sections


def _lines(runs: _Runs) -> list[Section]:
    active = {label: run for label, run in runs.items() if run.traits.controls} or runs
    base = baseline(list(active.values()))
    rival = next((run for run in reversed(active.values()) if run.traits.surrogate), base)
    charts = [grid_graph(run, label) for label, run in active.items() if run in (base, rival)]
    return [
        Section("Energy moved on each line", "Both ways added up. A wider line moved more.", charts)
    ]


def _convergence(runs: _Runs) -> list[Section]:
    cost = Chart(
        "Open-loop cost", "Iteration (0: before any exchange)", "Mean over the steps (kW²)", "y"
    )
    count = Chart("Iterations that a step took", "Iterations", "Steps (%)")
    for label, run in runs.items():
        if run.iterations.empty:
            continue
        after = run.iterations.pivot(
            index="step", columns="iteration", values="cost_after_exchange"
        )
        before = run.iterations.query("iteration == 1")["cost_before_exchange"].mean()
        means = np.append(before, after.ffill(axis=1).mean())
        cost.line(label, np.arange(len(means)), means, run.colour, markers=True)
        shares = run.steps["iterations"].value_counts(normalize=True).sort_index()
        count.bars(label, shares.index, 100 * shares, run.colour)
    count.layout["xaxis"] = cost.layout["xaxis"] = {"dtick": 1}
    text = (
        "A step that stopped early counts with its last cost. A surrogate's costs are its guesses."
    )
    return [Section("Convergence of Algorithm 1", text, [cost, count])] if cost.traces else []
