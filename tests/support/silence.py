"""Runs in memory in which some homes stop answering, and the operator's own books are kept."""

from unittest.mock import patch

import numpy as np

import tieline
from tieline.launch import final_results
from tieline.launch.local import in_memory


def run_with_silent_homes(scenario, names, steps, mode="broadcast", **options):
    """The homes miss every message of these `steps`, and their batteries idle."""
    new_household = in_memory.new_household

    def silenced(home, *arguments):
        household, session = new_household(home, *arguments)
        handle = household.handle
        if home.name in names:
            household.handle = lambda m: None if getattr(m, "step", -1) in steps else handle(m)
        return household, session

    with (
        patch.object(in_memory, "new_household", silenced),
        patch.object(final_results, "_with_absent_homes", lambda entries, *_: entries),
    ):
        return tieline.run(scenario, mode, transport="memory", **options)


def true_overload_kwh(results, limit_kw, column="demand_kw"):
    """The energy beyond a street's limit, either way, from the homes' own rows."""
    total_kw = results.households.groupby("step")[column].sum()
    hours = results.summary["settings"]["time"]["step_minutes"] / 60
    return float(np.maximum(total_kw.abs() - limit_kw, 0).sum() * hours)
