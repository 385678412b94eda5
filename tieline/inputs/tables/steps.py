"""From values that each hold for an interval to their means in even steps."""

import numpy as np

from gridmodel.arrays import Floats, Integers


def step_means(starts: Integers, ends: Integers, values: Floats, edges: Integers) -> Floats:
    """Returns the mean between each two edges, or NaN where a value or an interval is lacking."""
    times = np.column_stack([starts, ends]).ravel()

    def mean_of(rates: Floats) -> Floats:
        sums = np.append(0.0, np.cumsum(rates * (ends - starts)).repeat(2)[:-1])
        return np.asarray(np.diff(np.interp(edges, times, sums)) / np.diff(edges))

    is_covered = mean_of(1.0 * ~np.isnan(values)) > 1 - 1e-6
    return np.where(is_covered, mean_of(np.nan_to_num(values)), np.nan)
