"""Says in words what was filled in, what is missing, and what looks unlike a home."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from gridmodel.arrays import Floats
from tieline.inputs.meters.lacking import skipped_hour
from tieline.inputs.meters.readings import Gap, Readings
from tieline.inputs.tables.options import key
from user_input.names import some

_USUAL_SIZE_KW = 0.02, 10.0  # Of the mean absolute power of the median home.
_HIGHEST_PEAK_KW = 50.0


def gap_notes(readings: Readings, gaps: Sequence[Gap]) -> list[str]:
    notes = []
    for filled, what in (
        (True, "Short gaps, filled from their neighbours"),
        (False, "Long gaps, not filled"),
    ):
        if found := [gap for gap in gaps if gap.filled == filled]:
            places = [
                f"{g.home} at {readings.clock.label(g.start)} ({g.seconds / 60:g} min)"
                for g in found[:3]
            ]
            more = f" and {len(found) - 3} more" if len(found) > 3 else ""
            notes.append(f"{what}: {', '.join(places)}{more}.")
    if skipped_hour(readings, gaps):
        notes.append(
            "An hour is missing on a night on which clocks go forward. If they skipped it, set "
            f"{key('timezone')}, or energy is made up for it."
        )
    return notes


def edge_notes(
    readings: Readings, homes: Sequence[str], start: int, seconds: int, count: int
) -> list[str]:
    def cuts_a_step(time: int) -> bool:
        return bool((time - start) % seconds) and 0 < time - start < count * seconds

    if cut := [home for home in homes if any(map(cuts_a_step, readings.period(home)))]:
        return [
            f"The first or last step of {some(cut)} is only partly metered, "
            "and holds that part's energy."
        ]
    return []


def plausibility_notes(homes: Sequence[str], net_kw: Floats) -> list[str]:
    """Says what is unlike a home in `net_kw`, which has a row for each and may have NaN."""
    size = np.nan_to_num(np.abs(net_kw))
    known = np.maximum((~np.isnan(net_kw)).sum(axis=1), 1)
    typical = float(np.median(size.sum(axis=1) / known))
    if not _USUAL_SIZE_KW[0] <= typical <= _USUAL_SIZE_KW[1]:
        return [f"A typical power of {typical:.3g} kW is implausible for a home. Check the unit."]
    if high := list(compress(homes, size.max(axis=1) > _HIGHEST_PEAK_KW)):
        return [f"Peaks above {_HIGHEST_PEAK_KW:g} kW are implausible for a home: {some(high)}."]
    return []
