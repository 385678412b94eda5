"""The report's sections on limits: each transformer against its own, and the power flow."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tieline.results.report.charts import ALARM, MOST_POINTS, Chart, styles
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.page import Section
from tieline.results.run import Results

_IDLE = MODE_COLOURS["none"], "solid"
_EXTREMES = {
    "Transformer, highest (%)": ("transformer_percent", "max", ".1f"),
    "Line, highest (%)": ("line_percent", "max", ".1f"),
    "Voltage, lowest (p.u.)": ("min_voltage_pu", "min", ".3f"),
    "Voltage, highest (p.u.)": ("max_voltage_pu", "max", ".3f"),
}


def limit_sections(runs: dict[str, Results]) -> Iterator[Section]:
    first = next(iter(runs.values()))
    if first.has_limits and (charts := list(_transformers(first, runs))):
        text = "What each transformer carries: import above zero, and export below. Peaks are kept."
        if any(run.estimated_steps for run in runs.values()):
            text += " The lines include an estimate for homes that were not heard."
        yield Section("Demand against the limits", text, charts)
    for label, run in runs.items():
        if (run.folder / "powerflow.csv").exists():
            rows = run.powerflow
            chart = Chart("", "Time", "Highest loading (%)")
            _draw(chart, "no control", rows, "no_control_transformer_percent", *_IDLE)
            _draw(chart, label, rows, "transformer_percent", run.colour, "solid")
            _level(chart, "rating", rows, 100)
            text = "pandapower's AC power flow, with this run's controls in the network."
            yield Section(f"Power flow of {label}", text, [chart], extremes(rows))


def extremes(powerflow: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"Batteries": label}
        | {
            heading: format(powerflow[prefix + column].agg(which), form)
            for heading, (column, which, form) in _EXTREMES.items()
        }
        for label, prefix in (("idle", "no_control_"), ("controlled", ""))
    )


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
        if first.control.bills:
            _draw(chart, "today", idle, "today_kw", *_IDLE)
        else:
            _draw(chart, "no control", idle, "net_kw", *_IDLE)
        for (label, run), style in zip(runs.items(), styles(runs.values()), strict=True):
            rows = _of(run, name)
            is_today = run.control.bills and np.allclose(rows["exchanged_kw"], rows["today_kw"])
            if (run.traits.controls or run.control.bills) and not is_today:
                _draw(chart, label, rows, "exchanged_kw", *style)
        if into is not None:
            _level(chart, "import limit", idle, into)
        if out is not None:
            _level(chart, "export limit", idle, -out)
        yield chart


def _of(run: Results, microgrid: str | None) -> pd.DataFrame:
    """Returns the rows of one microgrid, or the sums of all."""
    rows = run.whole_microgrids
    if microgrid is None:
        return rows.groupby(["step", "time"], as_index=False).sum(numeric_only=True)
    return rows[rows["microgrid"] == microgrid]


def _draw(chart: Chart, label: str, rows: pd.DataFrame, column: str, *style: str) -> None:
    """Draws a load. A long run is thinned to each stretch's extremes, which a mean would hide."""
    stretches = rows[column].groupby(np.arange(len(rows)) * MOST_POINTS // max(len(rows), 1))
    kept = rows.loc[np.union1d(stretches.idxmin(), stretches.idxmax())]
    chart.line(label, kept["time"].str[:19], kept[column], style[0], style[1])


def _level(chart: Chart, label: str, rows: pd.DataFrame, value: float) -> None:
    chart.line(label, rows["time"].iloc[[0, -1]].str[:19], [value, value], ALARM, "dash")
