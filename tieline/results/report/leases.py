"""The report's sections on leases: what was booked, and when each home spoke and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridmodel.leases import Reason
from tieline.results.report.charts import INK, MOST_POINTS, Chart, text
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.limits import draw_extremes, draw_level
from tieline.results.report.page import Section
from tieline.results.run import Results

_MOST_HOMES = 60
_MOST_MARKS = 20_000
_REASONS = {
    Reason.LOAD: ("its load passed its lease", "#e69f00"),
    Reason.NEED: ("its car needed more", "#0072b2"),
    Reason.GAIN: ("it could save more", "#009e73"),
    Reason.CALL: ("it was called", "#cc79a7"),
    Reason.RENEWAL: ("a renewal was due", INK),
}


def lease_sections(runs: dict[str, Results]) -> Iterator[Section]:
    for label, run in runs.items():
        if run.traits.leases and not run.bookings.empty:
            named = f", in {label}" if len(runs) > 1 else ""
            yield _bookings(run, f"Bookings against the limits{named}")
            yield _speakers(run, f"When homes spoke, and why{named}")


def _bookings(run: Results, title: str) -> Section:
    charts = []
    limits = run.summary["limits"] or {}
    for index, name in enumerate(run.summary["microgrids"]):
        rows = run.bookings[run.bookings["microgrid"] == name]
        if rows.empty:
            continue
        chart = Chart(name, "Time", "Demand (kW)")
        for side, column in (("highest", "lease_high_kw"), ("lowest", "lease_low_kw")):
            if np.isfinite(rows[column]).all():
                draw_extremes(chart, f"{side} leased", rows, column, MODE_COLOURS["none"], "solid")
        draw_extremes(chart, "booked", rows, "booked_kw", run.colour, "solid")
        for label, sign in (("import", 1), ("export", -1)):
            if limits and (limit_kw := limits[f"{label}_kw"][index]) is not None:
                draw_level(chart, f"{label} limit", rows, sign * limit_kw)
        charts.append(chart)
    about = (
        "What the homes had booked for each step, and the band that all their leases added up to. "
        "Both include the passive homes, and load beyond a lease that nobody could avoid."
    )
    return Section(title, about, charts)


def _speakers(run: Results, title: str) -> Section:
    counts = pd.Series({each: run.bookings[each.name.lower()].sum() for each in _REASONS})
    table = pd.DataFrame(
        {
            "A home spoke because": [meaning for meaning, _ in _REASONS.values()],
            "Times": [f"{count:,}" for count in counts],
            "Share": [f"{count / max(counts.sum(), 1):.0%}" for count in counts],
        }
    )
    about = "A home counts once in a step, with its first reason."
    if clock_messages := run.summary["clock_messages"]:
        about += (
            f" This run was replayed, so {clock_messages:,} more messages only told the homes the "
            "time. They are counted apart, since on the wall clock there are none."
        )
    chart = _by_home(run) if run.has_homes_rows else _by_step(run)
    return Section(title, about, [chart], table)


def _by_home(run: Results) -> Chart:
    spoken = run.households.query("spoke > 0")
    names = sorted(spoken["household"].unique())
    shown = spoken[spoken["household"].isin(names[:_MOST_HOMES])].tail(_MOST_MARKS)
    title = f"The first {_MOST_HOMES} homes" if len(names) > _MOST_HOMES else ""
    chart = Chart(title, "Time", "Home", height=160 + 13 * min(len(names), _MOST_HOMES))
    order = list(map(text, reversed(names[:_MOST_HOMES])))
    chart.layout["yaxis"] = {"type": "category", "categoryarray": order, "dtick": 1}
    for reason, (meaning, colour) in _REASONS.items():
        rows = shown[shown["spoke"] == reason]
        marker = {"color": colour, "size": 5}
        chart.add(meaning, rows["time"].str[:19], rows["household"], mode="markers", marker=marker)
    return chart


def _by_step(run: Results) -> Chart:
    chart = Chart("", "Time", "Homes that spoke")
    stretches = run.bookings.groupby(run.bookings["step"] // -(-len(run.steps) // MOST_POINTS))
    for reason, (meaning, colour) in _REASONS.items():
        counts = stretches[reason.name.lower()].sum()
        chart.line(meaning, stretches["time"].first().str[:19], counts, colour)
    return chart
