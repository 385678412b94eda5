"""A benchmark's table of means, for a reader: as text, as Markdown and as LaTeX."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gridmodel.aims import Measure
from tieline.studies.benchmark.means import Panel
from tieline.version import __version__

_TEXT_COLUMNS = 2  # The scenario and the mode. All others are numbers.
# Each heading's column, the factor to its unit, and its decimals.
_COLUMNS = {
    "Result": ("score", 1, 2),
    "Difference": ("score_difference", 1, 2),
    "Gain (%)": ("relative_gain", 100, 2),
    "Overload (kWh)": ("overload_kwh", 1, 2),
    "Cars short (kWh)": ("unmet_kwh", 1, 2),
    "Messages": ("household_messages_each", 1, 1),
    "Bytes": ("wire_bytes_each", 1, 0),
    "MB a month": ("home_mb_a_month", 1, 1),
    "Time (s)": ("waiting_seconds_a_step", 1, 1),
}
_LATEX = {
    **{character: rf"\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # At the start of a row it would be read as an option.
    "*": "{*}",
    "±": r"$\pm$",
    "²": "$^2$",
    "–": "--",
}


def shown(panels: Sequence[Panel]) -> pd.DataFrame:
    """Returns a row for each scenario and mode, without the columns that would say nothing."""
    means = pd.concat([panel.means for panel in panels], ignore_index=True)
    table = means[["scenario", "mode"]].rename(columns=str.capitalize)
    for label, (name, factor, decimals) in _COLUMNS.items():
        if name in means and (name != "unmet_kwh" or means[name].max() >= 0.005):
            # A result's own interval would show only how much the seeds differ.
            margins = factor * means[f"{name}_margin"] * (name != "score")
            pairs = zip(factor * means[name], margins, strict=True)
            table[label] = [_with_margin(mean, margin, decimals) for mean, margin in pairs]
    return table


def _with_margin(mean: float, margin: float, decimals: int) -> str:
    """Writes a mean, and its margin if that shows at so many decimals."""
    if math.isnan(mean):
        return "–"
    text = f"{mean:,.{decimals}f}"
    return f"{text} ± {margin:,.{decimals}f}" if round(margin, decimals) > 0 else text


def caption(panels: Sequence[Panel]) -> str:
    """Returns the words that explain the table."""
    seeds = int(panels[0].means["seeds"].iloc[0])
    spread = f"Means of {seeds} seeds, ± half of the 95 % interval by Student's t"
    results = {
        panel.label: " or ".join(dict.fromkeys(_named(run.measure) for run in panel.first_runs))
        for panel in panels
    }
    references = {panel.label: panel.reference or "no mode" for panel in panels}
    links = {panel.label: _link(panel.first_runs[0].summary) for panel in panels}
    return (
        f"{spread if seeds > 1 else 'One seed, so there are no intervals'}. "
        f"Result: {_by_scenario(results)}; less is better. "
        f"Difference: the result less that of {_by_scenario(references)}, seed by seed. "
        "Gain: what a mode saves against no control, or against today's bills, as a part of what "
        "that mode saves on the same seed. "
        "Messages are those of a household in a step. Bytes are those on all links, for a "
        "household and step. The month is that of one home's link, with headers, encryption and "
        "keep-alives. Time is what a step waits for its messages, on links of "
        f"{_by_scenario(links)}."
    )


def _named(measure: Measure) -> str:
    return f"the {measure.name} in {measure.unit}" if measure.unit else f"the {measure.name}"


def _link(summary: Mapping[str, Any]) -> str:
    link = summary["settings"]["network"]["link"]
    return f"{link['delay_ms']:g} ms and {link['rate_kbps']:,g} kbit/s" if link else "no delay"


def _by_scenario(texts: Mapping[str, str]) -> str:
    """Says each text once, with its scenarios unless it holds for all."""
    scenarios: dict[str, list[str]] = {}
    for label, text in texts.items():
        scenarios.setdefault(text, []).append(label)
    if len(scenarios) == 1:
        return next(iter(scenarios))
    return ", and ".join(f"{text} on {', '.join(labels)}" for text, labels in scenarios.items())


def markdown(panels: Sequence[Panel], notes: Sequence[str]) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~#!])", r"\\\1", text)

    table = shown(panels)
    rule = ["---"] * _TEXT_COLUMNS + ["--:"] * (len(table.columns) - _TEXT_COLUMNS)
    rows = [list(table.columns), rule, *(map(escaped, row) for row in table.to_numpy())]
    lines = [
        f"# Benchmark, by Tieline {__version__}",
        "",
        *(f"| {' | '.join(row)} |" for row in rows),
        "",
        escaped(caption(panels)),
        "",
        *(f"- {escaped(note)}" for note in notes),
    ]
    return "\n".join(lines).rstrip() + "\n"


def latex(panels: Sequence[Panel]) -> str:
    def escaped(text: str) -> str:
        return text.translate(str.maketrans(_LATEX))

    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    table = shown(panels)
    body = []
    for _, rows in table.groupby("Scenario", sort=False):
        first, *others = rows.to_numpy().tolist()
        body += [r"\midrule", row(first), *(row(["", *cells[1:]]) for cells in others)]
    alignment = "l" * _TEXT_COLUMNS + "r" * (len(table.columns) - _TEXT_COLUMNS)
    lines = [
        rf"% Written by Tieline {__version__}. It needs \usepackage{{booktabs}}.",
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{escaped(caption(panels))}}}",
        r"\label{tab:benchmark}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        row(list(table.columns)),
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"
