"""Puts the values of one register in order of time."""

from dataclasses import dataclass

import numpy as np

from gridmodel.arrays import Floats, Integers
from tieline.inputs.tables.clock import NEVER
from tieline.inputs.tables.options import key
from tieline.inputs.tables.rows import SECOND_TABLE
from tieline.inputs.tables.sheet import Sheet
from tieline.inputs.tables.stamps import DAY
from tieline.inputs.tables.times import Times


@dataclass(frozen=True)
class Series:
    """Values as the file lists them, each with its row and its time."""

    sheet: Sheet
    rows: Integers
    times: Times
    values: Floats
    header_again: int | None

    def ordered(self, home: str, notes: list[str]) -> tuple[Integers, Floats]:
        clock = self.times.clock
        instants = settled(self.times, self.values)
        skipped = instants == NEVER
        if not skipped.any() and (np.diff(instants) > 0).all():
            return instants, self.values
        for row in self.rows[skipped & (np.abs(self.values) > 0)]:
            raise self.sheet.error(
                row,
                f"the clock in {clock} skipped this time. If the file's clock has no "
                f"daylight saving, set {key('timezone')} to a fixed one, like 'UTC'.",
            )
        kept, clashes = each_once(instants, self.values)
        for first, second in clashes:
            if self.header_again and self.rows[first] < self.header_again < self.rows[second]:
                raise self.sheet.error(self.header_again, SECOND_TABLE)
            mend = "" if clock.tzinfo else f" If the clock went back then, set {key('timezone')}."
            raise self.sheet.error(
                self.rows[second],
                f"{home} has another value for {clock.label(instants[second])} in line "
                f"{self.rows[first] + 1}. Keep one.{mend}",
            )
        if len(kept) < (~skipped).sum():
            notes.append("Rows that repeat another were counted once.")
        return instants[kept], self.values[kept]


def each_once(instants: Integers, values: Floats) -> tuple[Integers, Integers]:
    """Returns the place of each instant's value, in order, and the pairs of places that clash."""
    order = np.lexsort((np.isnan(values), instants))
    order = order[instants[order] != NEVER]
    pairs = np.column_stack([order[:-1], order[1:]])[np.diff(instants[order]) == 0]
    differ = abs(values[pairs[:, 0]] - values[pairs[:, 1]]) > 0
    return order[~np.isin(order, pairs[:, 1])], pairs[differ]


def settled(times: Times, values: Floats) -> Integers:
    """Settles each time. Of one that came twice, the row listed first is the earlier."""
    first, last = times.first.ravel(), times.last.ravel()
    odd = np.flatnonzero((first != last) | (first == NEVER))
    if not len(odd):
        return first
    instants = first.copy()
    twice = np.flatnonzero(first != last)
    backwards = np.sign(np.diff(first)).sum() < -len(instants) / 2
    for instant in np.unique(first[twice]):
        earlier, *others = twice[first[twice] == instant][:: -1 if backwards else 1]
        later = [at for at in others if values[at] != values[earlier]] or others
        instants[later] = last[later]
    step = int(np.median(np.diff(first[first != NEVER]))) if len(first) > len(odd) + 1 else 0
    for change in np.split(odd, np.flatnonzero(np.diff(odd) > 1) + 1) if step else ():
        _count_through(instants, change[0], change[-1], step)
    return instants


def _count_through(instants: Integers, first: int, last: int, step: int) -> None:
    """Mends the rows around a change of the clocks, however that was written.

    If the rows between two sound times are just as many as the intervals, they are those.
    """
    for reach in range(1, DAY // abs(step) + 2):
        rows = slice(max(first - reach, 0), last + reach + 1)
        found = instants[rows]
        even = found[0] + step * np.arange(len(found))
        if NEVER not in found[[0, -1]] and found[-1] == even[-1]:
            if set(found) != set(even):
                instants[rows] = even
            return
