"""Puts the values of one register in order of time."""

from dataclasses import dataclass

import numpy as np

from gridmodel.arrays import Floats, Integers
from tieline.inputs.tables.clock import NEVER, LocalClock
from tieline.inputs.tables.options import key
from tieline.inputs.tables.rows import SECOND_TABLE
from tieline.inputs.tables.sheet import Sheet
from tieline.inputs.tables.stamps import DAY


@dataclass(frozen=True)
class Series:
    """Values as the file lists them, each with its row and the two instants its time may mean.

    The two differ only in the hour that the clock shows twice.
    """

    sheet: Sheet
    clock: LocalClock
    rows: Integers
    first: Integers
    last: Integers
    values: Floats
    labels_end: bool
    header_again: int | None

    def ordered(self, home: str, notes: list[str]) -> tuple[Integers, Floats]:
        instants = settled(self.first, self.last, self.values)
        values = self.values
        skipped = instants == NEVER
        if not skipped.any() and (np.diff(instants) > 0).all():
            return instants, values
        if (used := skipped & (np.abs(values) > 0)).any():
            raise self.sheet.error(
                self.rows[used][0],
                f"the clock in {self.clock} skipped this time. If the file's clock has no "
                f"daylight saving, set {key('timezone')} to a fixed one, like 'UTC'.",
            )
        order = np.lexsort((np.isnan(values), instants))[skipped.sum() :]  # Those sort first.
        instants = instants[order]
        values = values[order]
        rows = self.rows[order]
        repeat = np.diff(instants, prepend=NEVER) == 0
        for at in np.flatnonzero(repeat & ~np.isnan(values) & (values != np.roll(values, 1)))[:1]:
            if self.header_again and rows[at - 1] < self.header_again < rows[at]:
                raise self.sheet.error(self.header_again, SECOND_TABLE)
            mend = (
                "" if self.clock.tzinfo else f" If the clock went back then, set {key('timezone')}."
            )
            raise self.sheet.error(
                rows[at],
                f"{home} has another value for {self.clock.label(instants[at])} in line "
                f"{rows[at - 1] + 1}. Keep one.{mend}",
            )
        if repeat.any():
            notes.append("Rows that repeat another were counted once.")
        return instants[~repeat], values[~repeat]


def settled(first: Integers, last: Integers, values: Floats) -> Integers:
    """Settles each time. Of one that came twice, the row listed first is the earlier."""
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
