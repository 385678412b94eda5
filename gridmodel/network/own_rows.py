"""The limits within which a central entity leases."""

from collections.abc import Iterable
from dataclasses import dataclass

from gridmodel.arrays import Series


@dataclass(frozen=True)
class OwnRows:
    """Rows of `weights`, one for each of a microgrid's places, and what each row may add up to.

    Where a row `is_shared` with other microgrids or is a feeder's, the operator allows a capacity
    for each step, and `standing_kw` holds only beyond the horizon and in the first step.
    """

    weights: tuple[Series, ...]
    standing_kw: Series
    is_shared: bool = False

    def fit(self, places: Iterable[int]) -> bool:
        """Whether each row has a capacity, and a weight for each of these places."""
        widths = set(map(len, self.weights))
        is_wide_enough = all(width > max(places, default=0) for width in widths)
        return len(self.weights) == len(self.standing_kw) and len(widths) <= 1 and is_wide_enough
