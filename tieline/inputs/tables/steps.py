"""From values that each hold for an interval to their means in even steps."""

import numpy as np

from gridmodel.arrays import Floats, Integers

Period = tuple[int, int]  # From one instant to another.


def step_means(
    starts: Integers, seconds: Integers, values: Floats, steps: range, span: Period | None = None
) -> Floats:
    """Returns the mean in each step, or NaN where a value or an interval is lacking.

    The `steps` are given as the instants at which they begin. Outside a `span`, values count as 0.
    """
    edges = steps.start + steps.step * np.arange(len(steps) + 1)
    needed = np.diff(np.clip(edges, *span) if span else edges)
    means = np.where(needed > 0, np.nan, 0.0)
    first, last = np.searchsorted(starts, edges[[0, -1]])
    near = np.arange(max(first - 1, 0), min(last + 1, len(starts)))
    known = near[~np.isnan(values[near])]
    starts, seconds, values = starts[known], seconds[known], values[known]
    places, offsets = np.divmod(starts - steps.start, steps.step)
    if (seconds == steps.step).all() and not offsets.any():  # Exact, and quick.
        inside = (places >= 0) & (places < len(steps))
        means[places[inside]] = values[inside]
        return means
    index = np.maximum(np.searchsorted(starts, edges, side="right") - 1, 0)
    into = np.clip(edges - starts[index], 0, seconds[index])
    covered = np.diff((np.cumsum(seconds) - seconds)[index] + into)
    sums = np.diff((np.cumsum(values * seconds) - values * seconds)[index] + values[index] * into)
    return np.where(covered < needed, np.nan, sums / steps.step)
