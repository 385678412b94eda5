"""The reference ζ: the demand that one home is to aim at, from its part of the grid's mean."""

from collections import deque
from typing import Any

import numpy as np

from gridmodel.aims import aim_of
from gridmodel.arrays import Floats, Integers
from gridmodel.network.grid import Grid
from gridmodel.settings import Settings


class Reference:
    """Keeps the last means of net consumption, for the whole grid or for each connected part."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        is_by_part = settings.control.reference == "connected"
        self._part: Integers = grid.parts if is_by_part else np.zeros(grid.size, dtype=np.int64)
        self._members = [self._part == part for part in range(self._part.max() + 1)]
        self._aim = aim_of(settings)
        self._horizon = settings.time.horizon
        self._means: deque[list[float]] = deque(maxlen=self._horizon)

    def __bool__(self) -> bool:
        return bool(self._means)

    def over(self, totals: Floats, sizes: Floats) -> Floats:
        """Returns each microgrid's reference, for the instants of which `totals` has the rows."""
        past = np.reshape(self._means, (-1, len(self._members)))
        parts = zip(past.T, self._means_of(totals, sizes), strict=True)
        levels = np.array([self._aim.reference(*part, self._horizon) for part in parts])
        return levels[self._part].T

    def add(self, totals: Floats, sizes: Floats) -> None:
        """Takes in each microgrid's net consumption in a step, and for how many homes it stands."""
        self._means.append(self._means_of(totals[None], sizes)[:, 0].tolist())

    def saved(self) -> list[Any]:
        """Returns the means for a checkpoint. With one part they are plain numbers."""
        return [means[0] if len(means) == 1 else means for means in self._means]

    def restore(self, saved: list[Any]) -> None:
        self._means.extend(np.atleast_1d(means).tolist() for means in saved)

    def _means_of(self, totals: Floats, sizes: Floats) -> Floats:
        return np.array(
            [totals[:, own].sum(axis=1) / max(sizes[own].sum(), 1) for own in self._members]
        )
