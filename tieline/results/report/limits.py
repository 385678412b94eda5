"""The report's section on limits: each transformer against its own."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tieline.results.report.charts import ALARM, MOST_POINTS, Chart, styles
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.page import Section
from tieline.results.run import Results

_IDLE = MODE_COLOURS["none"], "solid"


def limit_sections(runs: dict[str, Results]) -> Iterator[Section]:
    first = next(iter(runs.values()))
    if first.has_limits and (charts := list(_transformers(first, runs))):
        text = "What each transformer carries: import above zero, and export below. Peaks are kept."
        if any(run.estimated_steps for run in runs.values()):
            text += " The lines include an estimate for homes that were not heard."
        if any(run.booked_steps for run in runs.values()):
            text += " Under leases they show what the homes had booked, and not what they drew."
        yield Section("Demand against the limits", text, charts)


def _transformers(first: Results, runs: dict[str, Results]) -> Iterator[Chart]:
    limits = first.summary["limits"]
    names = first.summary["microgrids"]
    places = [*zip(names, limits["import_kw"], limits["export_kw"], strict=True)]
    if substation := first.summary.get("substation"):
        places.insert(0, (None, substation["import_kw"], substation["export_kw"]))
    for name, into, out in places:
        if into is None and out is None:
            continue
        chart = Chart(name or "All microgrids together", "Time", "Demand (kW)")
        idle = _of(first, name)
        rule, column = (
            ("today", "today_kw") if first.is_scored_by_bills else ("no control", "net_kw")
        )
        if not first.booked_steps:
            draw_extremes(chart, rule, idle, column, *_IDLE)
        for (label, run), style in zip(runs.items(), styles(runs.values()), strict=True):
            rows = _of(run, name)
            if (
                run.booked_steps
                or column not in rows
                or not np.allclose(rows["exchanged_kw"], rows[column])
            ):
                draw_extremes(chart, label, rows, "exchanged_kw", *style)
        if into is not None:
            draw_level(chart, "import limit", idle, into)
        if out is not None:
            draw_level(chart, "export limit", idle, -out)
        yield chart


def _of(run: Results, microgrid: str | None) -> pd.DataFrame:
    """Returns the rows of one microgrid, or the sums of all."""
    rows = run.whole_microgrids
    if microgrid is None:
        return rows.groupby(["step", "time"], as_index=False).sum(numeric_only=True)
    return rows[rows["microgrid"] == microgrid]


def draw_extremes(chart: Chart, label: str, rows: pd.DataFrame, column: str, *style: str) -> None:
    """Draws a load. A long run is thinned to each stretch's extremes, which a mean would hide."""
    stretches = rows[column].groupby(np.arange(len(rows)) * MOST_POINTS // max(len(rows), 1))
    kept = rows.loc[np.union1d(stretches.idxmin(), stretches.idxmax())]
    chart.line(label, kept["time"].str[:19], kept[column], style[0], style[1])


def draw_level(chart: Chart, label: str, rows: pd.DataFrame, value: float) -> None:
    chart.line(label, rows["time"].iloc[[0, -1]].str[:19], [value, value], ALARM, "dash")
