"""Sums up a scenario's runs: the mean of each figure over the seeds, with its interval."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from scipy.special import stdtrit

from tieline.results.comparison import are_comparable, comparison_table, standing
from tieline.results.findings import on_method, warnings
from tieline.results.run import Results

_LEVEL = 0.95
_AVERAGED = (
    "score",
    "score_difference",
    "relative_gain",
    "overload_kwh",
    "unmet_kwh",
    "flow_holds",
    "household_messages_each",
    "household_wire_bytes_each",
    "wire_bytes_each",
    "home_mb_a_month",
    "waiting_seconds_a_step",
)


@dataclass(frozen=True)
class Panel:
    """The results on one scenario.

    `means` has a row for each mode. Beside each mean, a column that ends in `_margin` has half the
    width of its interval. `relative_gain` is a run's gain as a part of that of the mode `reference`
    on the same seed, and `score_difference` is its score less that mode's. Seeds differ far more
    than modes do, and such pairs take that out.
    """

    label: str
    table: pd.DataFrame
    means: pd.DataFrame
    reference: str | None
    first_runs: Sequence[Results]
    notes: list[str]


def panel_of(label: str, by_seed: Mapping[int, Sequence[Results]]) -> Panel:
    """Sums up the runs of each seed. All seeds have the same modes, in the same order."""
    first_runs = by_seed[0]
    place = _reference(list(by_seed.values()))
    tables = []
    notes = [on_method(run, run.mode) for run in first_runs if run.is_own]
    for seed, runs in by_seed.items():
        table = comparison_table(runs)
        table.insert(0, "scenario", label)
        table.insert(2, "seed", seed)
        gains = [math.nan if place is None else _relative_gain(run, runs[place]) for run in runs]
        scores = pd.Series([run.score for run in runs])
        differences = (scores - scores[place or 0]).mask(pd.isna(gains))
        tables.append(table.assign(score=scores, score_difference=differences, relative_gain=gains))
        notes += warnings(runs, [f"{label}, seed {seed}: {run.mode}" for run in runs])
    whole = pd.concat(tables).sort_index(kind="stable", ignore_index=True)
    return Panel(
        label=label,
        table=whole,
        means=_means(whole),
        reference=None if place is None else first_runs[place].mode,
        first_runs=first_runs,
        notes=notes,
    )


def _reference(all_runs: Sequence[Sequence[Results]]) -> int | None:
    """Returns the place of the baseline, or else of the first mode that gains on every seed."""
    first_runs = all_runs[0]
    gaining = [n for n in range(len(first_runs)) if all(runs[n].gain > 0 for runs in all_runs)]
    return max(gaining, key=lambda place: standing(first_runs[place]), default=None)


def _relative_gain(run: Results, reference: Results) -> float:
    return run.gain / reference.gain if are_comparable([run, reference]) else math.nan


def _means(table: pd.DataFrame) -> pd.DataFrame:
    by_mode = table.groupby(["scenario", "mode"], sort=False)
    means = pd.DataFrame({"seeds": by_mode.size()})
    factor = stdtrit(means["seeds"] - 1, (1 + _LEVEL) / 2)  # Student's t. One seed gives NaN.
    for name in (name for name in _AVERAGED if name in table):
        means[name] = by_mode[name].mean()
        means[f"{name}_margin"] = factor * by_mode[name].sem()
    return means.reset_index()
