"""Shares a level out among members, where it ends in the middle of a rung that pauses chargers.

At that level all those chargers would pause, and leave capacity idle. So as few pause as must, and
the others' speed makes up the rest.
"""

import numpy as np

from gridmodel.arrays import Flags, Floats
from gridmodel.ladder import CAR_RUNGS, PAUSES, RUNGS, level_for

_NEGLIGIBLE_KW = 1e-3


def splits_a_pause(level: float) -> bool:
    rung, part = divmod(-level, 1)
    return rung in PAUSES and part > 0


def shared_out(level: float, ladders: Floats) -> Floats:
    """Returns a level for each row of `ladders`, so that their sum moves as far as at `level`."""
    rung = int(-level)
    pauses_kw = ladders[:, rung]
    asked_kw = ladders[:, :rung].sum() + (-level - rung) * pauses_kw.sum()
    order = np.argsort(-pauses_kw, kind="stable")
    is_paused = np.zeros(len(ladders), dtype=bool)
    reaches = _reaches(ladders, rung)
    for member in order[: np.count_nonzero(pauses_kw)]:
        paused_kw = ladders[:, :rung].sum() + pauses_kw[is_paused].sum()
        fits = paused_kw + pauses_kw[member] <= asked_kw + _NEGLIGIBLE_KW
        if not fits and _usable(ladders, is_paused, reaches, rung).sum() > asked_kw:
            break
        is_paused[member] = True
    usable = _usable(ladders, is_paused, reaches, rung)
    left_kw = asked_kw - usable[is_paused].sum()
    common = -level_for(usable[~is_paused].sum(axis=0).tolist(), -max(left_kw, 0.0))
    return -np.where(is_paused, rung + 1, np.minimum(max(common, rung - 1), reaches))


def _reaches(ladders: Floats, rung: int) -> Floats:
    """Returns how many rungs each member can go down, before a further charger would pause."""
    end = next(rungs.stop for rungs in CAR_RUNGS if rung in rungs)
    stops = np.column_stack([ladders[:, rung:end:2] > 0, np.ones(len(ladders), dtype=bool)])
    reaches: Floats = np.minimum(rung + 2.0 * stops.argmax(axis=1), end)
    return reaches


def _usable(ladders: Floats, is_paused: Flags, reaches: Floats, rung: int) -> Floats:
    """Returns the ladders as far as each member is to go."""
    ends = np.where(is_paused, rung + 1, reaches)
    return np.where(np.arange(RUNGS) < ends[:, None], ladders, 0.0)
