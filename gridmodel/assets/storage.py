"""How power adds up to stored energy, in a store that keeps only a part of it from step to step."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.interface import Power

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program


def add_store(
    program: "Program",
    inflow: Power,
    drain_kw: Floats,
    stored_kwh: float,
    least_kwh: Floats | float,
    most_kwh: float,
    retention: float,
    hours: float,
    last_price: float = 0.0,
) -> None:
    """Adds a store to a home's program. Each kWh that it holds at the end earns `last_price`."""
    worth = np.zeros(len(drain_kw))
    worth[-1] = last_price / hours  # A home's costs are for an hour of each step.
    stored = program.variables(least_kwh, most_kwh, -worth)
    right = drain_kw.copy()
    right[0] -= retention * stored_kwh / hours
    rows = program.equal(right, (stored, -1 / hours), *inflow)
    program.extend_equal(rows[1:], stored[:-1], retention / hours)


@lru_cache(maxsize=32)  # A matrix for a day of five minutes takes 0.7 MB.
def accumulation(retention: float, horizon: int, hours: float) -> Floats:
    """Returns the matrix that turns power into the energy still stored after each step."""
    age = np.subtract.outer(np.arange(horizon), np.arange(horizon))
    matrix: Floats = np.tril(hours * retention ** np.abs(age).astype(float))
    matrix.flags.writeable = False
    return matrix


@lru_cache(maxsize=1024)
def reach(retention: float, horizon: int, hours: float) -> Floats:
    """Returns the energy that a steady 1 kW has stored after each step."""
    energy: Floats = accumulation(retention, horizon, hours).sum(axis=1)
    energy.flags.writeable = False
    return energy
