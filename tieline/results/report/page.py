"""Lays out a heading, tables and charts as one HTML file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from node_io.files import replace_file
from tieline.results.headline import Figure
from tieline.results.report.charts import Chart
from tieline.version import __version__


@dataclass(frozen=True)
class Section:
    """A heading of the report, with its text and charts.

    Charts past the first few are folded away, and drawn only when they are opened.
    """

    title: str
    text: str
    charts: Sequence[Chart] = ()
    table: pd.DataFrame | None = None
    remarks: Sequence[str] = field(default_factory=tuple)


def write_page(
    path: Path,
    title: str,
    about: str,
    finding: str,
    sections: Sequence[Section],
    figures: Sequence[Figure] = (),
) -> None:
    templates = Environment(
        loader=PackageLoader("tieline.results.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = templates.get_template("page.html").render(
        title=title,
        about=about,
        finding=finding,
        headline=figures,
        sections=sections,
        version=__version__,
        plotly=Markup(get_plotlyjs()),
    )
    replace_file(path, page)
