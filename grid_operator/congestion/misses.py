"""Learns by how much the demand passes what was planned, where the present is not measured."""

import numpy as np

from grid_operator.records.journal import Decision, Entry, Measurement
from gridmodel.arrays import Floats

_DEVIATIONS = 2.0
_FIRST_GUESS_KW = 0.4  # For one home. The errors of several add up as squares.
_FIRST_WEIGHT = 3.0
_FADING = 0.98
_TIGHT_KW = 0.04  # A band with less slack than this was meant to bind.
_LARGEST_MISS = 4.0  # In deviations. A false reading moves the margin no further than such a miss.


class Misses:
    """Keeps the mean square of each microgrid's misses: towards export, and towards import.

    Only steps near a limit count, since only there do the homes hold to their bands.
    """

    def __init__(self, homes: Floats) -> None:
        self._homes = homes
        self._weights = np.full((2, len(homes)), _FIRST_WEIGHT)
        self._squares = self._weights * homes * _FIRST_GUESS_KW**2
        self._decision: Decision | None = None

    @property
    def margins(self) -> Floats:
        return _DEVIATIONS * self._deviations

    @property
    def _deviations(self) -> Floats:
        deviations: Floats = np.sqrt(self._squares / self._weights)
        return deviations

    def enter(self, entry: Entry) -> None:
        match entry:
            case Decision():
                self._decision = entry
            case Measurement():
                self._learn(entry)

    def _learn(self, measured: Measurement) -> None:
        last = self._decision
        if not (last and last.slack and last.planned_kw and last.step == measured.step):
            return
        miss = measured.whole_net_kw + measured.battery_kw - self._homes * last.planned_kw
        beyond = np.array([-miss, miss]).clip(0, _LARGEST_MISS * self._deviations + _FIRST_GUESS_KW)
        counts = (np.array(last.slack).T < _TIGHT_KW) & (self._homes == measured.households)
        fading = np.where(counts, _FADING, 1.0)
        self._weights = fading * self._weights + counts
        self._squares = fading * self._squares + counts * 2 * beyond**2
