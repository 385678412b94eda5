"""A benchmark's figures for a paper: the gain against messages, bytes and time."""

from collections.abc import Mapping, Sequence
from io import BytesIO
from itertools import cycle
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

import numpy as np

from tieline.results.report.colours import colours_of
from tieline.studies.benchmark.curves import curve_of
from tieline.studies.benchmark.means import Panel

if TYPE_CHECKING:  # Matplotlib takes long to import, and workers draw nothing.
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# Each figure's column, and the title of its axis.
_EFFORTS = {
    "messages": ("household_messages_each", "Messages for a household and step"),
    "bytes": ("wire_bytes_each", "Bytes for a household and step, all links"),
    "time": ("waiting_seconds_a_step", "Time on the links for a step (s)"),
}
_FORMATS = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}  # No date, so files repeat.
FILES = tuple(f"{name}.{suffix}" for name in _EFFORTS for suffix in _FORMATS)
_COLUMN_INCHES = 3.5  # That of a journal with two columns.
_MARKERS = "osD^vP<>Xph*"
_HARMLESS_KWH = 0.5  # Of overload and of charge that cars lack, in a run.
_NEAR = 0.02, 0.035  # In parts of the axes: about a marker.
_LEAST_SPAN = 2.0  # In points of gain. A smaller axis would make much of noise.
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.fonttype": "none",
    "svg.hashsalt": "tieline",
    "text.parse_math": False,
}


def drawn(panels: Sequence[Panel]) -> dict[str, bytes]:
    """Returns the content of each of the `FILES`."""
    from matplotlib import rc_context

    files = {}
    with rc_context(_STYLE):
        for name, (column, title) in _EFFORTS.items():
            figure = _figure(panels, column, title)
            for suffix, metadata in _FORMATS.items():
                content = BytesIO()
                figure.savefig(content, format=suffix, metadata=metadata)
                files[f"{name}.{suffix}"] = content.getvalue()
    return files


def _figure(panels: Sequence[Panel], column: str, title: str) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    colours = colours_of(curve_of(mode) for panel in panels for mode in panel.means["mode"])
    styles: dict[str, dict[str, Any]] = {
        mode: {"color": colour, "marker": marker, "markersize": 5, "linestyle": ""}
        for (mode, colour), marker in zip(colours.items(), cycle(_MARKERS))
    }
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure((_COLUMN_INCHES * columns, 2.2 * rows + 0.5), layout="constrained")
    for number, (panel, letter) in enumerate(zip(panels, cycle(ascii_lowercase)), start=1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(panel.label if len(panels) == 1 else f"({letter}) {panel.label}", loc="left")
        axes.set_xlabel(title)
        _draw(axes, panel, column, styles)
    legend = {mode: Line2D([], [], **style) for mode, style in styles.items()}
    if any(_does_harm(row) for panel in panels for row in panel.means.to_dict("records")):
        hollow = Line2D([], [], color="grey", marker="o", linestyle="", markerfacecolor="white")
        legend["hollow: breaks a limit, or leaves cars short"] = hollow
    box = figure.legend(
        legend.values(),
        [" "] * len(legend),
        loc="outside lower center",
        frameon=False,
        ncols=min(len(legend), 2 * columns + 1),
    )
    for text, label in zip(box.get_texts(), legend, strict=True):
        text.set_text(label)  # A label that begins with "_" would else be left out.
    return figure


def _draw(axes: "Axes", panel: Panel, column: str, styles: Mapping[str, dict[str, Any]]) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set_ylabel(f"Gain (% of {panel.reference})" if panel.reference else "No mode gains")
    axes.grid(color="0.9", linewidth=0.5)
    means = panel.means[panel.means["relative_gain"].notna()]
    drawn_points = []
    for row in means.to_dict("records"):
        style = styles[curve_of(row["mode"])]
        gain = 100 * row["relative_gain"]
        if not row[column] > 0:  # A yardstick sends nothing.
            axes.axhline(gain, color=style["color"], linestyle=":", linewidth=1)
            continue
        point = axes.errorbar(
            row[column],
            gain,
            xerr=np.nan_to_num(row[f"{column}_margin"]),
            yerr=100 * np.nan_to_num(row["relative_gain_margin"]),
            elinewidth=0.8,
            capsize=2,
            markerfacecolor="white" if _does_harm(row) else style["color"],
            **style,
        )
        drawn_points.append(point.lines[0])
    for name, rows in means.groupby(means["mode"].map(curve_of)):
        rows = rows.sort_values(column)
        colour = styles[str(name)]["color"]
        axes.plot(rows[column], 100 * rows["relative_gain"], color=colour, linewidth=0.8)
    efforts = means[column][means[column] > 0]
    if efforts.empty:
        return
    axes.set_xscale("log")
    margins = means[f"{column}_margin"][efforts.index].fillna(0.0)
    least = np.maximum(efforts - margins, efforts / 10).min()  # An interval may reach below 0.
    axes.set_xlim(least / 1.4, (efforts + margins).max() * 1.4)
    is_wide = efforts.max() > 300 * efforts.min()
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    low, high = axes.get_ylim()
    lacking = max(_LEAST_SPAN - (high - low), 0.0)
    axes.set_ylim(low - lacking / 2, high + lacking / 2)
    _show_all(axes, drawn_points)


def _show_all(axes: "Axes", points: Sequence["Line2D"]) -> None:
    """Makes a marker that would cover others larger, and puts it behind them."""
    to_box = axes.transData + axes.transAxes.inverted()
    places = np.array([to_box.transform(point.get_xydata())[0] for point in points])
    for number, point in enumerate(points):
        covered = (abs(places[:number] - places[number]) < _NEAR).all(axis=1).sum()
        point.set_markersize(point.get_markersize() + 3.5 * covered)
        point.set_zorder(3 - covered / len(points))


def _does_harm(row: Mapping[Any, Any]) -> bool:
    harms_kwh = (row.get(name, 0.0) for name in ("overload_kwh", "unmet_kwh"))
    return row.get("flow_holds", 1) < 1 or any(kwh > _HARMLESS_KWH for kwh in harms_kwh)
