"""Keeps false readings away from whatever learns, where one would mislead it for weeks."""

from collections.abc import Iterable
from math import inf, isnan
from typing import Self

import numpy as np

from gridmodel.arrays import Floats

_ALWAYS_BELIEVED_KW = 30.0
_GROWTH = 3.0
_USUAL_QUANTILE = 0.98


class Screen:
    """Judges the readings of one meter, or of one sum of meters, in their order.

    A reading is doubted if it is beyond 30 kW and three times the largest so far. A real change
    lasts, and a glitch does not. So one that is n times too large is believed after n steps.
    """

    def __init__(self, largest_kw: float | None = None) -> None:
        self._largest_kw = largest_kw
        self._doubted_steps = 0

    @classmethod
    def knowing(cls, readings_kw: Floats) -> Self:
        """Makes a screen that knows the usual size of these readings, so the first may be false."""
        if not len(readings_kw):
            return cls()
        return cls(float(np.quantile(abs(readings_kw), _USUAL_QUANTILE, method="lower")))

    @classmethod
    def believing_all(cls, readings_kw: Floats) -> Self | None:
        """Returns a new screen as it is after these readings, or None if it would doubt one."""
        sizes = abs(readings_kw)
        largest = np.maximum.accumulate(sizes)
        bounds = np.maximum(_GROWTH * largest[:-1], _ALWAYS_BELIEVED_KW)
        return cls(float(largest[-1])) if (sizes[1:] <= bounds).all() else None

    def would_believe(self, kw: float) -> bool:
        largest_kw = inf if self._largest_kw is None else self._largest_kw
        bound_kw = max(_GROWTH * largest_kw, _ALWAYS_BELIEVED_KW)
        return abs(kw) <= bound_kw * (1 + self._doubted_steps)

    def believes(self, kw: float) -> bool:
        """Judges the next reading. NaN stands for one that is missing."""
        if self._largest_kw and abs(kw) <= self._largest_kw:  # As nearly all are.
            self._doubted_steps = 0
            return True
        if isnan(kw):
            return False
        if not self.would_believe(kw):
            self._doubted_steps += 1
            return False
        self._doubted_steps = 0
        self._largest_kw = max(self._largest_kw or 0.0, abs(kw))
        return True


def screened(screens: Iterable[Screen], readings_kw: Floats) -> Floats:
    """Gives each screen its reading, and returns the readings with NaN for those in doubt."""
    pairs = zip(screens, readings_kw.tolist(), strict=True)
    return np.where([screen.believes(kw) for screen, kw in pairs], readings_kw, np.nan)


def without_glitches(readings_kw: Floats) -> Floats:
    """Returns one meter's series with NaN for the readings in doubt."""
    if not (abs(readings_kw) > _ALWAYS_BELIEVED_KW).any():
        return readings_kw
    screen = Screen.knowing(readings_kw[~np.isnan(readings_kw)])
    return screened([screen] * len(readings_kw), readings_kw)
