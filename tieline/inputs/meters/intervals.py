"""From values at points in time to power over intervals, for interval meters and for counters."""

from itertools import pairwise

import numpy as np

from gridmodel.arrays import Flags, Floats, Integers

_ESTABLISHED = 12  # So many equal spacings in a row are a new interval length, not lost rows.
_FAR = 10  # A leap of a counter is so many times its usual rise.
_RESET = 0.9  # A counter that falls below this part of its reading has started again.


def snapped(instants: Integers) -> Integers:
    """Rounds stamps to the minute if all are near one, since loggers stamp a little late."""
    minutes = (instants + 30) // 60 * 60
    near = np.abs(instants - minutes).max() <= 10 and np.diff(minutes).min(initial=300) >= 300
    return minutes if near else instants


def usual_spacing(instants: Integers) -> int | None:
    """Returns the most common spacing, if nearly all others are multiples or parts of it."""
    spacings = np.diff(instants)
    if (spacings == spacings[0]).all():
        return int(spacings[0])
    lengths, counts = np.unique(spacings, return_counts=True)
    usual = int(lengths[counts.argmax()])
    regular = (
        (lengths % usual == 0)
        | (usual % lengths == 0)
        | (counts >= _ESTABLISHED) & (lengths % 300 == 0)
    )
    return usual if counts[regular].sum() >= 0.9 * len(spacings) else None


def lengths_from(starts: Integers, usual: int) -> Integers:
    """Returns how long the interval from each start lasts, which a meter may change at times."""
    spacings = np.diff(starts)
    if (spacings == usual).all():
        return np.full(len(starts), usual)
    edges = np.flatnonzero(np.diff(spacings, prepend=0))
    runs = np.diff(edges, append=len(spacings))
    lasting = (runs >= _ESTABLISHED) | (spacings[edges] == usual)
    if not lasting.any():
        return np.append(spacings, usual).clip(max=usual)
    run_of = np.searchsorted(edges[lasting], np.arange(len(starts)), side="right") - 1
    lengths = spacings[edges[lasting]][np.maximum(run_of, 0)]
    until_next: Integers = np.minimum(lengths, np.append(spacings, lengths[-1]))
    return until_next


def rises_of(values: Floats) -> int | None:
    """Returns how often the values rise, or None if they fall more often than a counter may."""
    changes = np.diff(values[~np.isnan(values)])
    rises = int((changes > 0).sum())
    falls = int((changes < 0).sum())
    is_seldom = falls <= max(rises / 10, min(0.05 * len(changes), rises / 5))
    return rises if is_seldom else None


def counter_intervals(
    instants: Integers, readings: Floats, longest_outage: float, notes: list[str]
) -> tuple[Integers, Integers, Floats]:
    """Turns a counter's readings into starts, lengths and energies.

    A NaN reading says that the counter was unavailable.
    """
    known = np.flatnonzero(~np.isnan(readings))
    known = known[~_glitches(readings[known], notes)]
    values = readings[known]
    starts = instants[known[:-1]]
    seconds = np.diff(instants[known])
    reset = values[1:] < _RESET * values[:-1]
    if reset.any():
        notes.append("A counter was reset. Its first reading after that counts from zero.")
    # A small step back is noise: the energy resumes once the counter has passed its old height.
    # One that it does not soon make up for is a new beginning, as when a meter is exchanged.
    soon = values[np.minimum(np.arange(1, len(values)) + _ESTABLISHED, len(values) - 1)]
    exchanged = ~reset & (values[1:] < soon) & (soon < values[:-1])
    if exchanged.any():
        notes.append("A counter went on from a lower reading. That interval counts as zero.")
    runs = np.split(values, np.flatnonzero(reset | exchanged) + 1)
    heights = np.concatenate([np.maximum.accumulate(run) for run in runs])
    energy = np.where(reset, values[1:], np.diff(heights).clip(min=0))
    outage = np.diff(known) > 1
    if outage.any():
        notes.append(
            "A counter was unavailable at times. It still tells the energy of a short outage."
        )
    if (seconds[~outage] > longest_outage).any():
        hours = seconds[~outage].max() / 3600
        notes.append(
            f"A counter has readings up to {hours:.3g} h apart; the energy is spread evenly."
        )
    kept = ~(outage & (seconds > longest_outage))
    return starts[kept], seconds[kept], energy[kept]


def _glitches(values: Floats, notes: list[str]) -> Flags:
    """Finds the readings after which a counter is back where it was.

    Those are zeros, as when a device restarts, and a few readings that are far too high or low.
    """
    glitch = np.zeros(len(values), dtype=bool)
    positive = np.flatnonzero(values > 0)
    for before, after in pairwise(positive) if len(positive) < len(values) else ():
        glitch[before + 1 : after] = values[after] >= values[before]
    changes = np.diff(values)
    rises = changes[changes > 0]
    far = _FAR * np.quantile(rises, 0.75, method="lower") if len(rises) else np.inf
    for before in np.flatnonzero(abs(changes) > far):
        later = values[before + 1 : before + _ESTABLISHED] - values[before]
        is_back = (later >= 0) & (later < abs(later[0]) / 2)
        if is_back.any() and not glitch[before]:
            glitch[before + 1 : before + 1 + is_back.argmax()] = True
    if count := int(glitch.sum()):
        notes.append(
            f"A counter showed zero or leapt, and then went on as before. {count:,} such readings "
            "were not used."
        )
    return glitch
