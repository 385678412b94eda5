"""What the numbers of some channels say about how they belong together."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from gridmodel.arrays import Flags, Floats
from tieline.inputs.tables.channel import Channel
from tieline.inputs.tables.stamps import DAY
from tieline.inputs.tables.steps import step_means

FEW = 8  # No home has more registers than this whose names say nothing.
_TOLERANCE = 0.03
_MOST_INTERVALS = 200_000
_FEWEST_VALUES = 8  # Different ones. Fewer may be a made-up example, and prove nothing.


def energies(channels: Sequence[Channel]) -> Floats:
    """Returns a row of energies for each channel, in the intervals where all have readings."""
    table = _on_one_grid(channels)[0]
    return table[:, ~np.isnan(table).any(axis=0)]


def _on_one_grid(channels: Sequence[Channel]) -> tuple[Floats, int]:
    """Returns the energies in the coarsest channel's intervals, and that length. A gap is NaN."""
    if not channels or not all(len(each.kw) for each in channels):
        return np.zeros((len(channels), 0)), DAY
    coarsest = max(channels, key=lambda each: float(np.median(each.seconds)))
    step = max(int(np.median(coarsest.seconds)), 60)
    first = int(coarsest.starts[0])
    first -= (first - min(int(each.starts[0]) for each in channels)) // step * step
    steps = range(first, max(int(each.starts[-1]) for each in channels) + 1, step)[:_MOST_INTERVALS]
    rows = [step * step_means(c.starts, c.seconds, c.kw, steps) for c in channels]
    return np.array(rows, dtype=np.float64).round(6), step


def agree(one: Floats, other: Floats) -> bool:
    return bool(abs(one - other).sum() <= _TOLERANCE * (abs(one) + abs(other)).sum() / 2)


def take_turns(one: Floats, other: Floats) -> bool:
    """Whether one rests while the other runs, as two tariffs do, or import and export."""
    runs = one != 0, other != 0
    fewer = min(each.sum() for each in runs)
    return bool(fewer and (runs[0] & runs[1]).sum() <= 0.4 * fewer)


def sign_of_one_home(homes: Mapping[str, Channel]) -> str | None:
    """Returns why these would not be several homes, if there is a reason.

    Those that are many, or numbered alike, get more credit.
    """
    if not 1 < len(homes) <= 2 * FEW:
        return None
    table, step = _on_one_grid([each for each in homes.values() if len(each.kw)])
    day = max(DAY // step, 1)
    for row in table:
        row[np.isnan(row) & _is_empty_by_the_clock(np.isnan(row), day)] = 0
    rows = [row for row in table if len(np.unique(row)) >= _FEWEST_VALUES]
    is_whole = ~np.isnan(sum(rows, np.zeros(table.shape[1])))
    rows = [row[is_whole] for row in rows if is_whole.sum() >= _FEWEST_VALUES]
    if any(take_turns(*pair) for pair in combinations(rows, 2)):
        return "one rests while another runs"
    if len(homes) > FEW or len({re.sub(r"\d+|^.$", "", name) for name in homes}) == 1:
        return None
    for index, whole in enumerate(rows):
        others = rows[:index] + rows[index + 1 :]
        sums = (sum(parts, 0 * whole) for n in (2, 3) for parts in combinations(others, n))
        if any(agree(whole, total) for total in sums):
            return "one is the sum of others"
    if any(0 in (row.min(), row.max()) and (row == 0).mean() > 0.25 for row in rows):
        return "one is zero for hours, as generation is"
    return None


def _is_empty_by_the_clock(empty: Flags, day: int) -> bool:
    """Whether cells are empty at the same times each day, which means rest and not a gap."""
    lacks_a_day = any(empty[at : at + day].all() for at in range(0, len(empty) - day + 1, day))
    return (empty[day:] & empty[:-day]).sum() > 0.6 * empty[day:].sum() and not lacks_a_day
