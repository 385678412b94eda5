"""The grid as a graph, with the energy that each line moved."""

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats
from tieline.results.report.charts import FAINT, INK, Chart, text
from tieline.results.run import Results

_MOST_LABELS = 12
_LABEL = {"showarrow": False, "bgcolor": "white", "bordercolor": FAINT}


def moved_kwh(run: Results) -> "pd.Series[float]":
    """Returns the energy moved from each source to each target, measured where it leaves."""
    demand = run.whole_microgrids.rename(columns={"microgrid": "source"})
    flows = run.exchange.query("source != target").merge(demand, on=["step", "source"])
    hours = run.summary["settings"]["time"]["step_minutes"] / 60
    energy: pd.Series[float] = flows["share"] * flows["demand_kw"].abs() * hours
    return energy.groupby([flows["source"], flows["target"]]).sum()


def grid_graph(run: Results, label: str) -> Chart:
    sizes = run.summary["microgrids"]
    lines = run.summary["lines"]
    moved = moved_kwh(run)
    angles = np.pi / 2 + np.pi / len(sizes) - 2 * np.pi * np.arange(len(sizes)) / len(sizes)
    place = dict(zip(sizes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    energies = [moved.get((a, b), 0.0) + moved.get((b, a), 0.0) for a, b, _ in lines]
    chart = Chart(label, "", "", height=400)
    colour = run.colour
    notes = []
    taken = [np.zeros(2), *place.values()]  # Lines cross in the middle.
    for (one, other, efficiency), kwh in zip(lines, energies, strict=True):
        ends = np.array([place[one], place[other]])
        style = {"color": colour, "width": 1 + 9 * kwh / (max(energies) or 1)}
        chart.add("", *ends.T, mode="lines", line=style, hoverinfo="skip")
        taken.append(_free_spot(ends, taken))
        x, y = taken[-1].tolist()
        about = f"{kwh:,.0f} kWh<br>η = {efficiency:g}"
        hover = {"hoverinfo": "text", "hovertext": f"{text(one)} – {text(other)}<br>{about}"}
        chart.add("", [x], [y], mode="markers", marker={"color": colour, "size": 2}, **hover)
        notes.append({"x": x, "y": y, "text": about, **_LABEL})
    _add_microgrids(chart, sizes, np.array(list(place.values())))
    chart.layout = {
        "showlegend": False,
        "annotations": notes if len(notes) <= _MOST_LABELS else [],
        "margin": dict.fromkeys("lrtb", 16),
        "xaxis": {"visible": False, "range": [-1.5, 1.5]},
        "yaxis": {"visible": False, "range": [-1.2, 1.2]},
    }
    return chart


def _free_spot(ends: Floats, taken: list[Floats]) -> Floats:
    """Finds the place along a line that is farthest from the microgrids and earlier labels."""
    spots = ends[0] + np.outer([0.5, 0.28, 0.72], ends[1] - ends[0])
    room = np.linalg.norm(spots[:, None] - np.array(taken), axis=2).min(axis=1)
    spot: Floats = spots[room.argmax()]
    return spot


def _add_microgrids(chart: Chart, sizes: dict[str, int], spots: Floats) -> None:
    counts = np.array(list(sizes.values()))
    few = len(sizes) <= _MOST_LABELS
    diameters = 8 + 140 / (len(sizes) + 2) * np.sqrt(counts / counts.max())
    chart.add(
        "",
        *spots.T,
        mode="markers+text",
        marker={"color": INK, "opacity": 1, "size": diameters.tolist()},
        text=[text(f"{name} ({size} homes)" if few else name) for name, size in sizes.items()],
        textposition=[_outward(x, y) for x, y in spots],
        hoverinfo="text",
        cliponaxis=False,
    )


def _outward(x: float, y: float) -> str:
    """Returns where a name goes, so that it points away from the circle."""
    height = "top" if y > 0.2 else "bottom" if y < -0.2 else "middle"
    return f"{height} {'right' if x > 0.2 else 'left' if x < -0.2 else 'center'}"
