"""Microgrids joined by lines: what an exchange does to their demand, and what that costs."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.network.feeder import Feeder

Losses: TypeAlias = Literal["paper", "physical"]


class Line(NamedTuple):
    """A line between two microgrids, which are given by their numbers. `efficiency` is η."""

    one: int
    other: int
    efficiency: float


class Limits(NamedTuple):
    """The limits of each microgrid's transformer, and of each line. None is no limit."""

    import_kw: tuple[float | None, ...]
    export_kw: tuple[float | None, ...]
    capacity_kw: tuple[float | None, ...]


class Substation(NamedTuple):
    """The limits of all microgrids together. None is no limit."""

    import_kw: float | None
    export_kw: float | None

    @property
    def allowed_kw(self) -> tuple[float, float]:
        import_kw, export_kw = _bounds(self, 2).tolist()
        return -export_kw, import_kw


@dataclass(frozen=True)
class Grid:
    """Microgrids 0 … size − 1, and the lines between them.

    A line is two arcs, one each way. An exchange gives each arc its share (δ): the part of its
    source's total power that goes to its sink. What no arc takes stays at home. The methods take
    one instant, or a row for each of several.
    """

    size: int
    lines: tuple[Line, ...] = ()
    losses: Losses = "paper"
    limits: Limits | None = None
    substation: Substation | None = None  # A grid that has one also has `limits`.
    feeder: Feeder | None = field(default=None, compare=False, repr=False)  # So does this.

    @cached_property
    def owners(self) -> Integers:
        """The microgrid of each *place*. Without a feeder, each microgrid is one place."""
        places = self.feeder.places if self.feeder else ()
        return np.array([place.microgrid for place in places] or range(self.size), dtype=np.int64)

    @cached_property
    def places(self) -> list[slice]:
        """The places of each microgrid."""
        edges = np.searchsorted(self.owners, np.arange(self.size + 1)).tolist()
        return [slice(first, end) for first, end in pairwise(edges)]

    def homes_by_place(self, homes: Floats) -> Floats:
        """Returns the number of homes at each place, given that of each microgrid."""
        return np.array([place.homes for place in self.feeder.places]) if self.feeder else homes

    def by_microgrid(self, by_place: Floats) -> Floats:
        """Adds up along the last axis."""
        return np.add.reduceat(by_place, [own.start for own in self.places], axis=-1)

    @cached_property
    def arcs(self) -> tuple[Integers, Integers]:
        """Sources and sinks: line i is arc i in one direction, arc i + len(lines) in the other."""
        first = [line.one for line in self.lines]
        second = [line.other for line in self.lines]
        return np.array(first + second, dtype=np.int64), np.array(second + first, dtype=np.int64)

    @cached_property
    def parts(self) -> Integers:
        """The number of each microgrid's connected part: all that lines join, directly or not."""
        part = np.arange(self.size)
        for line in self.lines:
            part[part == part[line.other]] = part[line.one]
        return np.unique(part, return_inverse=True)[1]

    @cached_property
    def _efficiency(self) -> Floats:
        return np.array([line.efficiency for line in self.lines] * 2)

    @cached_property
    def capacity_kw(self) -> Floats:
        """The capacity of each arc."""
        return np.tile(_bounds(self.limits and self.limits.capacity_kw, len(self.lines)), 2)

    @cached_property
    def allowed_kw(self) -> tuple[Floats, Floats]:
        """The lowest and the highest demand that each microgrid's transformer is to carry."""
        imports, exports, _ = self.limits or (None,) * 3
        return -_bounds(exports, self.size), _bounds(imports, self.size)

    @cached_property
    def own_limits(self) -> list[tuple[float | None, float | None]]:
        """The limits on export and import of each microgrid. One that has a line gets None."""
        imports, exports, _ = self.limits or ((None,) * self.size,) * 3
        joined = set(self.arcs[0].tolist())
        pairs = enumerate(zip(exports, imports, strict=True))
        return [(None, None) if index in joined else pair for index, pair in pairs]

    def shared(self) -> "Grid | None":
        """Returns the grid with only the limits that are no microgrid's own, if there are any."""
        if not (self.limits and (self.lines or self.substation or self.feeder)):
            return None
        joined = set(self.arcs[0].tolist())
        imports, exports = (
            tuple(kw if index in joined else None for index, kw in enumerate(side))
            for side in self.limits[:2]
        )
        return replace(self, limits=Limits(imports, exports, self.limits.capacity_kw))

    def gains(self, totals: Floats) -> Floats:
        """Returns what one kW of each arc's source counts for at its sink.

        The paper shrinks whatever moves, so moved demand partly vanishes. Physically a moved
        surplus shrinks, and a moved demand grows by what the line loses in serving it.
        """
        grows = (totals[..., self.arcs[0]] > 0) & (self.losses == "physical")
        return np.where(grows, 1 / self._efficiency, self._efficiency)

    def flows(self, totals: Floats, shares: Floats) -> Floats:
        """Returns what each arc takes from its source: demand, or with a minus sign a surplus."""
        return shares * totals[..., self.arcs[0]]

    def after_exchange(self, totals: Floats, shares: Floats) -> Floats:
        """Returns each microgrid's total demand once the shares have moved."""
        after = totals.copy()
        if not self.lines:
            return after
        flows = self.flows(totals, shares)
        np.subtract.at(after.T, self.arcs[0], flows.T)
        np.add.at(after.T, self.arcs[1], (flows * self.gains(totals)).T)
        return after

    def cost(self, totals: Floats, targets: Floats, shares: Floats) -> float:
        """Returns the cost J in kW². A microgrid's target is the reference times its homes."""
        return float(np.square(targets - self.after_exchange(totals, shares)).sum())

    def overload_kw(self, totals: Floats, shares: Floats) -> Floats:
        """Returns how far each transformer, each arc and any substation is beyond its limit."""
        after = self.after_exchange(totals, shares)
        lowest, highest = self.allowed_kw
        lines = abs(self.flows(totals, shares)) - self.capacity_kw
        beyond = [np.maximum(lowest - after, after - highest), lines]
        if self.substation:
            least, most = self.substation.allowed_kw
            total = after.sum(axis=-1, keepdims=True)
            beyond.append(np.maximum(least - total, total - most))
        return np.hstack(beyond).clip(min=0)

    def within_capacity(self, totals: Floats, shares: Floats) -> Floats:
        supply = np.maximum(abs(totals[..., self.arcs[0]]), 1e-12)
        return np.minimum(shares, self.capacity_kw / supply)

    def listed(self, shares: Floats) -> list[tuple[int, int, float]]:
        """Returns one instant's source, sink and share, in order, with what stays at home."""
        source, sink = self.arcs
        kept = (1 - np.bincount(source, shares, self.size)).clip(min=0)
        moved = zip(source.tolist(), sink.tolist(), shares.tolist(), strict=True)
        at_home = [(node, node, float(share)) for node, share in enumerate(kept)]
        return sorted([*at_home, *(arc for arc in moved if arc[2])])

    def unlisted(self, listed: Iterable[tuple[int, int, float]]) -> Floats:
        given = {(source, sink): share for source, sink, share in listed}
        arcs = zip(*(end.tolist() for end in self.arcs), strict=True)
        return np.array([given.get(arc, 0.0) for arc in arcs])

    def is_usable(self, present: Flags) -> Flags:
        """Returns which arcs touch no absent microgrid."""
        return present[self.arcs[0]] & present[self.arcs[1]]


@dataclass(frozen=True)
class Layout:
    """The grid, with the name and the number of homes of each microgrid.

    So many of all homes are `passive`, and have no household.
    """

    grid: Grid
    names: tuple[str, ...]
    sizes: tuple[int, ...]
    passive: int = 0


def _bounds(given: tuple[float | None, ...] | None, count: int) -> Floats:
    return np.array([np.inf if limit is None else limit for limit in given or [None] * count])
