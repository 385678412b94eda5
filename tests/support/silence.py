"""Runs in memory in which some homes stop answering, and the operator's own books are kept."""

from unittest.mock import patch

import numpy as np

import tieline
from tieline.launch.local import in_memory
from tieline.launch.true_sums import TrueSums


def run_with_silent_homes(scenario, names, steps, mode="broadcast", **options):
    """The homes miss every message of these `steps`."""
    build_household = in_memory.build_household

    def silenced(bundle, *arguments, **more):
        node = build_household(bundle, *arguments, **more)
        stages = node.household.handle_in_stages
        if bundle.name in names:
            node.household.handle_in_stages = lambda m: (
                () if getattr(m, "step", -1) in steps else stages(m)
            )
        return node

    with (
        patch.object(in_memory, "build_household", silenced),
        patch.object(TrueSums, "corrected", lambda _, entry: entry),
    ):
        return tieline.run(scenario, mode, transport="memory", **options)


def true_overload_kwh(results, limit_kw, column="demand_kw"):
    """The energy beyond a street's limit, either way, from the homes' own rows."""
    total_kw = results.households.groupby("step")[column].sum()
    hours = results.summary["settings"]["time"]["step_minutes"] / 60
    return float(np.maximum(total_kw.abs() - limit_kw, 0).sum() * hours)
