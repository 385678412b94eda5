"""Plotly charts in one style. Plotly reads markup in labels, so every label is escaped here."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from html import escape
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tieline.results.run import Results

INK = "#1f2933"
FAINT = "#e4e7eb"
ALARM = "#c8102e"
MOST_POINTS = 400
_DASHES = ("solid", "dash", "dot", "dashdot")
_AXIS: dict[str, Any] = {
    "gridcolor": FAINT,
    "zerolinecolor": "#9aa5b1",
    "automargin": True,
    "exponentformat": "power",
    "minexponent": 6,
    "separatethousands": True,
}
_LOG_STEPS = ((3, (1,)), (0.8, (1, 2, 5)), (0, (1, 1.5, 2, 3, 4, 5, 6, 8)))


def styles(runs: Iterable[Results]) -> Iterator[tuple[str, str]]:
    """Gives each mode a colour, and each of its runs a dash. A yardstick is dotted."""
    seen: Counter[str] = Counter()
    for run in runs:
        dash = _DASHES[seen[run.mode] % len(_DASHES)]
        yield run.colour, dash if run.traits.has_nodes else "dot"
        seen[run.mode] += 1


def text(label: object) -> str:
    return escape(str(label), quote=False)


def values(data: ArrayLike) -> list[Any]:
    """Rounds a long series to the five digits that it shows. What is not finite becomes a gap."""
    array = np.asarray(data)
    if array.dtype.kind not in "fiu":
        return [text(item) for item in array.tolist()]
    digits = 5 if len(array) > 1 else 10  # A close-up may be of single points that nearly agree.
    return [float(f"{x:.{digits}g}") if np.isfinite(x) else None for x in array.tolist()]


@dataclass
class Chart:
    """A chart of the report.

    `x` and `y` are the axes' titles, with their units. `log` lists the logarithmic ones.
    """

    title: str
    x: str
    y: str
    log: str = ""
    height: int = 340
    traces: list[dict[str, Any]] = field(default_factory=list)
    layout: dict[str, Any] = field(default_factory=dict)

    def line(
        self,
        name: str,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        dash: str = "solid",
        markers: bool = False,
    ) -> Self:
        style = {"color": colour, "dash": dash, "width": 1.6}
        return self.add(name, x, y, mode="lines+markers" if markers else "lines", line=style)

    def points(
        self,
        name: str,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        labels: Iterable[str] = (),
        size: int = 11,
    ) -> Self:
        marker = {"color": colour, "size": size, "line": {"color": "white", "width": 1}}
        return self.add(
            name, x, y, mode="markers", marker=marker, hovertext=list(map(text, labels))
        )

    def bars(self, name: str, x: ArrayLike, y: ArrayLike, colour: str) -> Self:
        self.layout.setdefault("xaxis", {"type": "category"})
        return self.add(name, x, y, type="bar", marker={"color": colour})

    def add(self, name: str, x: ArrayLike, y: ArrayLike, **style: Any) -> Self:
        self.traces.append({"name": text(name), "x": values(x), "y": values(y), **style})
        return self

    def figure(self) -> dict[str, Any]:
        layout = {
            "font": {"family": "system-ui, sans-serif", "color": INK, "size": 12},
            "margin": {"l": 64, "r": 30, "t": 34, "b": 48},
            "modebar": {"orientation": "v"},
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
            "showlegend": True,
            **self.layout,
        }
        for axis, title in (("x", self.x), ("y", self.y)):
            style = _AXIS | {"title": {"text": text(title), "standoff": 8}}
            scale = {"type": "log", **self._log_ticks(axis)} if axis in self.log else {}
            layout[f"{axis}axis"] = style | scale | self.layout.get(f"{axis}axis", {})
        return {"data": self.traces, "layout": layout}

    def _log_ticks(self, axis: str) -> dict[str, Any]:
        """Puts whole numbers at the ticks, as Plotly's bare digits there read as values."""
        found = [value for trace in self.traces for value in trace[axis] if value and value > 0]
        if not found:
            return {}
        low, high = np.log10([min(found), max(found)])
        steps = next(steps for decades, steps in _LOG_STEPS if high - low >= decades)
        ticks = [step * 10.0**n for n in range(int(low) - 2, int(high) + 2) for step in steps]
        return {
            "tickvals": ticks,
            "ticktext": [f"{t:,.0f}" if t >= 10 else f"{t:g}" for t in ticks],
        }
