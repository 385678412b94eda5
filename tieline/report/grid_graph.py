"""The grid as a graph, with the energy that each line moved."""

import numpy as np
import pandas as pd

from tieline.report.charts import FAINT, INK, MODE_COLOURS, Chart, text
from tieline.results import Results

_MOST_LABELLED_LINES = 12


def moved_kwh(run: Results) -> "pd.Series[float]":
    """By (source, target), measured where it leaves."""
    demand = run.microgrids[["step", "microgrid", "demand_kw"]].rename(
        columns={"microgrid": "source"}
    )
    flows = run.exchange.query("source != target").merge(demand, on=["step", "source"])
    hours = run.summary["settings"]["time"]["step_minutes"] / 60
    energy: pd.Series[float] = flows["share"] * flows["demand_kw"].abs() * hours
    return energy.groupby([flows["source"], flows["target"]]).sum()


def grid_graph(run: Results, label: str) -> Chart:
    sizes, lines, moved = run.summary["microgrids"], run.summary["lines"], moved_kwh(run)
    angles = np.pi / 2 + np.pi / len(sizes) - 2 * np.pi * np.arange(len(sizes)) / len(sizes)
    place = dict(zip(sizes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    energies = [
        moved.get((one, other), 0.0) + moved.get((other, one), 0.0) for one, other, _ in lines
    ]
    chart, colour = Chart(label, "", "", height=440), MODE_COLOURS[run.mode]
    notes = []
    for (one, other, efficiency), kwh in zip(lines, energies, strict=True):
        ends = np.array([place[one], place[other]])
        width = 1 + 9 * kwh / (max(energies) or 1)
        chart.add(
            "", *ends.T, mode="lines", line={"color": colour, "width": width}, hoverinfo="skip"
        )
        x, y = (0.58 * ends[0] + 0.42 * ends[1]).tolist()
        about = f"{kwh:,.0f} kWh, η = {efficiency:g}"
        hover = {"hoverinfo": "text", "hovertext": text(f"{one} – {other}: {about}")}
        chart.add("", [x], [y], mode="markers", marker={"color": colour, "size": 2}, **hover)
        if len(lines) <= _MOST_LABELLED_LINES:
            notes.append(
                {
                    "x": x,
                    "y": y,
                    "text": about,
                    "showarrow": False,
                    "bgcolor": "white",
                    "bordercolor": FAINT,
                }
            )
    spots, counts = np.array(list(place.values())), np.array(list(sizes.values()))
    marker = {
        "color": INK,
        "opacity": 1,
        "size": (8 + 140 / (len(sizes) + 2) * np.sqrt(counts / counts.max())).tolist(),
    }
    names = [
        text(f"{name} ({size} homes)" if len(sizes) <= 12 else name) for name, size in sizes.items()
    ]
    sides = [_outward(x, y) for x, y in spots]
    chart.add(
        "",
        *spots.T,
        mode="markers+text",
        marker=marker,
        text=names,
        textposition=sides,
        hoverinfo="text",
        cliponaxis=False,
    )
    hidden = {"visible": False}
    chart.layout = {
        "showlegend": False,
        "annotations": notes,
        "margin": {"l": 16, "r": 16, "t": 16, "b": 16},
        "xaxis": hidden | {"range": [-1.5, 1.5]},
        "yaxis": hidden | {"range": [-1.2, 1.2]},
    }
    return chart


def _outward(x: float, y: float) -> str:
    """Where a name goes, so that it points away from the circle."""
    height = "top" if y > 0.2 else "bottom" if y < -0.2 else "middle"
    return f"{height} {'right' if x > 0.2 else 'left' if x < -0.2 else 'center'}"
