"""The table and the page of the paper's experiments."""

import math

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats
from tieline.modes import MODES
from tieline.results.comparison import formatted
from tieline.results.report.charts import INK, Chart
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.page import Section
from tieline.studies.setup import Setup
from tieline.studies.sweep import Point
from tieline.training.fitting import NEEDS_TORCH

# Table 1 of Baumann, Grundel, Sauerteig and Worthmann (2019): cost, and milliseconds a call.
_PUBLISHED = {
    "none own": (12_228, math.nan),
    "admm-cold own": (4_416, 2.5),
    "rbf paper": (4_529, 1.2),
    "nn paper": (5_598, 0.05),
}


def publish(setup: Setup, results: list[Point], hardest: str) -> str:
    found = {
        name: [r for r in results if r["experiment"] == name]
        for name in ("fit", "table", "noise", "iterations")
    }
    fit = found["fit"][0]
    when = hardest[:16].replace("T", " ")
    times = [
        setup.scenario.time_of(step).isoformat()[:19] for step in range(setup.scenario.time.end)
    ]
    table = _table_one(found["table"], fit["call_ms"])
    rows = list[tuple[str, str, object, float]]()
    for record in table.to_dict("records"):
        rows += [
            ("table", record["name"], column, value)
            for column, value in record.items()
            if column != "name"
        ]

    iterations = Chart("", "Iteration", "Open-loop cost (kW²)", layout={"xaxis": {"dtick": 1}})
    for part, colour in (("before", MODE_COLOURS["none"]), ("after", MODE_COLOURS["admm-cold"])):
        costs = found["iterations"][0][part]
        iterations.line(
            f"{part} the exchange", range(1, len(costs) + 1), costs, colour, markers=True
        )
        rows += [
            ("iterations", f"{part} exchange", n, cost) for n, cost in enumerate(costs, start=1)
        ]

    *noisy, clean = found["noise"]
    noise = []
    powers = [result["p"] for result in noisy]
    for loop in ("open", "closed"):
        chart = Chart(
            f"{loop.capitalize()} loop",
            "p, for noise of up to 10⁻ᵖ kW",
            "Cost (kW²)",
            layout={"xaxis": {"dtick": 1}},
        )
        chart.line(
            "with noise", powers, [r[loop] for r in noisy], MODE_COLOURS["admm"], markers=True
        )
        noise.append(chart.line("without", powers, [clean[loop]] * len(powers), INK, "dot"))
        rows += [("noise", f"{loop} loop", r["p"], r[loop]) for r in found["noise"]]

    fits = {
        v: Chart(t, "Time", "Mean demand (kW)")
        for v, t in (("paper", "The paper's variants"), ("own", "The defaults"))
    }
    for name, demand in fit["demand_kw"].items():
        mode, variant = name.split()
        is_exact = not MODES[mode].surrogate
        for chart in fits.values() if is_exact else [fits[variant]]:
            chart.line(mode, times, demand, MODE_COLOURS[mode], "solid" if is_exact else "dash")
        rows += [
            ("fit", _label(name), time, value) for time, value in zip(times, demand, strict=True)
        ]

    remarks = [] if "nn paper" in fit["call_ms"] else [f"nn is left out. {NEEDS_TORCH}"]
    sections = [
        Section(
            "Table 1, here and as published",
            "The paper had other data, so only ratios compare; where ADMM's cost is near zero, the "
            "share of its gain says more. The paper's variants replace ADMM in the "
            "first microgrid, and the defaults in all. A call is for the first microgrid; ADMM's "
            "includes its messages, in memory.",
            table=_shown(table),
            remarks=remarks,
        ),
        Section(
            "Cost before and after the exchange",
            f"Ten iterations at {when}, the step that costs most without control.",
            [iterations],
        ),
        Section(
            "Noise on the lower level's answer",
            f"Uniform, inside Algorithm 1; one exact solve follows. The open loop is at {when}.",
            noise,
        ),
        Section(
            "Fit over the run",
            "The first instant of each step's last solve, in the first microgrid. None "
            "of it was trained on.",
            list(fits.values()),
        ),
    ]
    named = table.set_index("name")
    here = named["share_of_gain"]
    published = named["published_share_of_gain"]
    theirs = _label("rbf paper")
    finding = (
        f"The paper's RBF in one microgrid gets {here[theirs]:.1%} of ADMM's gain here "
        f"(published: {published[theirs]:.1%}), and the default RBF in all of them "
        f"{here['rbf']:.1%}."
    )
    flat = pd.DataFrame(rows, columns=["experiment", "series", "at", "value"])
    return setup.publish(flat, f"{len(times)} steps, in memory.", finding, sections)


def _label(name: str) -> str:
    return name.removesuffix(" own").replace(" paper", ", the paper's variant")


def _table_one(runs: list[Point], call_ms: dict[str, float]) -> pd.DataFrame:
    names = [f"{run['mode']} {run['variant']}" for run in runs]
    costs = np.array([run["closed_loop_cost"] for run in runs])
    calls = np.array([call_ms.get(name, math.nan) for name in names])
    published = np.array([_PUBLISHED.get(name, (math.nan, math.nan)) for name in names])
    admm = names.index("admm-cold own")
    idle = names.index("none own")

    def share(cost: Floats) -> Floats:
        part: Floats = (cost[idle] - cost) / (cost[idle] - cost[admm] or math.nan)
        return part

    return pd.DataFrame(
        {
            "name": map(_label, names),
            "closed_loop_cost": costs,
            "cost_ratio": costs / (costs[admm] or math.nan),
            "published_cost_ratio": published[:, 0] / published[admm, 0],
            "share_of_gain": share(costs),
            "published_share_of_gain": share(published[:, 0]),
            "call_ms": calls,
            "call_ratio": calls / calls[admm],
            "published_call_ratio": published[:, 1] / published[admm, 1],
            "fallback_steps": [run["fallback_steps"] for run in runs],
        }
    )


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return formatted(
        table,
        {
            "Lower level": ("name", "{}"),
            "Cost (kW²)": ("closed_loop_cost", "{:,.1f}"),
            "Cost ÷ ADMM's": ("cost_ratio", "{:.3f}"),
            "As published": ("published_cost_ratio", "{:.3f}"),
            "Share of gain": ("share_of_gain", "{:.1%}"),
            "Share, as published": ("published_share_of_gain", "{:.1%}"),
            "A call (ms)": ("call_ms", "{:.2f}"),
            "Call ÷ ADMM's": ("call_ratio", "{:.4f}"),
            "Call, as published": ("published_call_ratio", "{:.2f}"),
            "Steps that fell back": ("fallback_steps", "{}"),
        },
    )
