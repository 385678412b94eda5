"""How much of each limit is taken, and what that leaves for a home at some place."""

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.leases import AMPLE_KW, EXPORT, IMPORT
from gridmodel.network.own_rows import OwnRows

# Later steps keep some capacity back, for load that turns out higher than it was booked: a part
# of what the homes draw with no plan, but no more than a part of the limit.
_KEPT_OF_LOAD = 0.3
_MOST_KEPT = 0.05


class Headroom:
    """The `capacity` of each of a microgrid's rows, and their `load`, with a column for each step.

    `homes` has the number that take part at each place. Each method takes a time that does not
    grow with the homes.
    """

    def __init__(self, rows: OwnRows, homes: Floats) -> None:
        self._signed = np.reshape(rows.weights, (-1, len(homes)))
        self._weights = np.array([-self._signed, self._signed]).clip(min=0)  # By side, row, place.
        self._of_all_homes = np.maximum(abs(self._signed) @ homes, 1.0)[:, None]
        self.standing_kw = rows.standing_kw[:, None]
        self.capacity = self.load = self._kept_back = self.standing_kw

    def begin(self, capacity: Floats, bands: Floats, own_kw: Floats, knows_present: bool) -> None:
        """Takes in a step, with the sum of each place's bands and of its load with no plan."""
        self.capacity = capacity
        self.load = self.load_of(bands)
        kept_kw = np.minimum(
            _KEPT_OF_LOAD * abs(self._signed) @ own_kw, _MOST_KEPT * self.standing_kw[:, 0]
        )
        self._kept_back = np.outer(kept_kw.clip(min=0), np.ones(capacity.shape[1]))
        self._kept_back[:, 0] *= not knows_present

    @property
    def excess(self) -> Floats:
        return np.asarray((self.load - self.capacity - 1e-9).clip(min=0))

    def load_of(self, bands: Floats) -> Floats:
        """Returns what a band for each place adds to the rows."""
        exports, imports = self._weights
        return np.asarray(exports @ bands[:, EXPORT] + imports @ bands[:, IMPORT])

    def load_at(self, place: int, band: Floats) -> Floats:
        return np.asarray(self._weights[:, :, place].T @ band)

    def spare(self, place: int, is_needed: bool = False) -> Floats:
        """Returns by how much a band could grow, or below 0 by how much it would have to shrink.

        Only what `is_needed` gets the capacity that is kept back. A place that hardly bears on a
        row keeps as much less back for it.
        """
        weights = abs(self._signed[:, place, None])
        left = self.capacity - self.load - (0.0 if is_needed else self._kept_back * weights)
        return self._least(place, left / np.maximum(weights, 1e-9))

    def even_share(self, place: int, change: Floats) -> Floats:
        """Returns how far all bands could grow alike, once that of this place has changed so."""
        left = self.capacity - self._kept_back - self.load - self.load_at(place, change)
        return self._least(place, left.clip(min=0) / self._of_all_homes)

    def fair_share(self, place: int) -> Floats:
        """Returns the standing band that all homes alike could hold."""
        return self._least(place, self.standing_kw.clip(min=0) / self._of_all_homes)

    def most(self, place: int) -> Floats:
        """Returns the widest band that one home may hold ahead, so that others find room too.

        Of eight homes behind one limit that is 43 % of it, and of forty 24 %.
        """
        weights = np.maximum(abs(self._signed[:, place, None]), 1e-9)
        rivals = (self._of_all_homes / weights - 1).clip(min=0)
        return self._least(place, self.standing_kw.clip(min=0) / weights / (1 + rivals**0.5 / 2))

    def _least(self, place: int, by_row: Floats) -> Floats:
        """Returns for each side the least of the rows that it bears on."""
        bears = self._weights[:, :, place, None] > 0
        return np.asarray(np.where(bears, by_row, AMPLE_KW).min(axis=1, initial=AMPLE_KW))
