"""All limits of a grid as the rows that leases must keep:  weights · demand ≤ capacity.

A transformer and a substation each have a row of ones for import, and of minus ones for export. A
feeder adds those of its rows that can be the first to bind. Lines are not counted on.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridmodel.arrays import Floats, Integers
from gridmodel.network.feeder_rows import FeederRows
from gridmodel.network.grid import Grid
from gridmodel.network.own_rows import OwnRows

_AS_TIGHT = 1.02  # A row that would bind only so much later than another is left to that one.
_STRONG_WEIGHT = 0.3


@dataclass(frozen=True)
class _Families:
    """A feeder's rows, each under a `leader` that it follows by at most a `factor`."""

    leaders: Integers
    leader: Integers  # For each row, a place among the `leaders`.
    factor: Floats

    @classmethod
    def of(cls, rows: FeederRows) -> "_Families":
        leader = np.arange(len(rows.groups))
        factor = np.ones(len(leader))
        for group in np.unique(rows.groups):
            members = np.flatnonzero(rows.groups == group)
            weights = rows.matrix[members].toarray()
            ceilings = rows.idle_ceilings[members].clip(min=1e-6)
            chosen: list[int] = []
            for row in np.argsort(-abs(weights).sum(axis=1) / ceilings, kind="stable"):
                factors = np.array([_most_times(weights[row], weights[each]) for each in chosen])
                (tighter,) = np.nonzero(factors * ceilings[chosen] <= _AS_TIGHT * ceilings[row])
                if len(tighter):
                    leader[members[row]] = members[chosen[tighter[0]]]
                    factor[members[row]] = factors[tighter[0]]
                else:
                    chosen.append(row)
        return cls(*np.unique(leader, return_inverse=True), factor)

    def folded(self, ceilings: Floats) -> Floats:
        """Returns a ceiling for each leader, within which its whole family keeps theirs."""
        least = np.full(len(self.leaders), np.inf)
        np.minimum.at(least, self.leader, ceilings / self.factor)
        return least


def _most_times(weights: Floats, others: Floats) -> float:
    """Returns the most times that a weight is its counterpart, or ∞ if that lacks or opposes it."""
    is_used = weights != 0
    if (weights * others <= 0)[is_used].any():
        return np.inf
    return float((weights[is_used] / others[is_used]).max())


class LeaseRows:
    """The rows of a grid whose microgrids have so many `homes`.

    `rows_of` has those that each microgrid bears on, and `parts` its part of each, which goes by
    its homes. The rows of a grid that `is_shared` are leased to the central entities.
    """

    def __init__(self, grid: Grid, homes: Floats) -> None:
        self.is_shared = bool(grid.substation or grid.feeder)
        self._grid = grid
        self._homes = grid.homes_by_place(homes).astype(float)
        fixed = list(self._fixed_rows())
        self._fixed_kw = np.array([kw for _, kw in fixed])
        blocks = [sparse.csr_matrix(np.reshape([row for row, _ in fixed], (-1, len(self._homes))))]
        self._feeder = FeederRows(grid.feeder) if grid.feeder else None
        if self._feeder:
            self._families = _Families.of(self._feeder)
            self._fullest_kw = self._fullest(self._feeder)
            blocks.append(self._feeder.matrix[self._families.leaders])
        self._matrix = sparse.csr_matrix(sparse.vstack(blocks))
        self.count = self._matrix.shape[0]
        weight = abs(self._matrix)
        in_all = weight @ self._homes
        by_microgrid = [weight[:, places] @ self._homes[places] for places in grid.places]
        self.rows_of = [np.flatnonzero(own) for own in by_microgrid]
        self.parts = [own[own > 0] / in_all[own > 0] for own in by_microgrid]
        self._standing_kw = self.capacity_kw(0)

    def standing_kw(self, microgrid: int) -> Floats:
        """Returns what a microgrid may count on of each of its rows, with no operator."""
        return np.asarray(self._standing_kw[self.rows_of[microgrid]] * self.parts[microgrid])

    def own(self, microgrid: int) -> OwnRows:
        weights = self._matrix[self.rows_of[microgrid]][:, self._grid.places[microgrid]]
        return OwnRows(tuple(weights.toarray()), self.standing_kw(microgrid), self.is_shared)

    def capacity_kw(self, step: int, bands: Floats | None = None) -> Floats:
        """Returns each row's capacity, with the background of a step.

        A feeder's depends on the losses. It is exact for `bands`, which has each place's lowest
        demand and then its highest. Without them it is for lanes that are evenly full.
        """
        if not (rows := self._feeder):
            return self._fixed_kw
        ceilings = rows.ceilings_within(self._fullest_kw if bands is None else bands, step)
        return np.append(self._fixed_kw, self._families.folded(ceilings))

    def _fixed_rows(self) -> Iterator[tuple[Floats, float]]:
        grid = self._grid
        limited = [
            (grid.owners == index, limits)
            for index, limits in enumerate(zip(*grid.allowed_kw, strict=True))
        ]
        if grid.substation:
            limited.append((grid.owners >= 0, grid.substation.allowed_kw))
        for is_behind, limits in limited:
            for side, limit_kw in zip((-1.0, 1.0), limits, strict=True):
                if np.isfinite(limit_kw):
                    yield side * is_behind, side * limit_kw

    def _fullest(self, rows: FeederRows) -> Floats:
        """Returns each place's export and import, if all homes alike went as far as they may."""
        each_kw = rows.idle_ceilings.clip(min=0) / (abs(rows.matrix) @ self._homes)
        entries = rows.matrix.tocoo()
        is_strong = abs(entries.data) > _STRONG_WEIGHT
        row, place = entries.row[is_strong], entries.col[is_strong]
        most_kw = np.full((2, len(self._homes)), np.inf)
        np.minimum.at(most_kw, (rows.is_on_import[row].astype(int), place), each_kw[row])
        return np.asarray(np.nan_to_num(most_kw, posinf=0.0) * self._homes * [[-1.0], [1.0]])
