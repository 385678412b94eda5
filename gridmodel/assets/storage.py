"""How power adds up to stored energy, in a store that keeps only a part of it from step to step."""

from functools import lru_cache

import numpy as np

from gridmodel.arrays import Floats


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
