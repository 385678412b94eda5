"""Puts the values of one register in order of time."""

from dataclasses import dataclass

import numpy as np

from gridmodel.arrays import Floats, Integers
from tieline.inputs.tables.clock import NEVER, LocalClock
from tieline.inputs.tables.options import key
from tieline.inputs.tables.rows import SECOND_TABLE
from tieline.inputs.tables.sheet import Sheet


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
        rows = self.rows
        if (skipped := instants == NEVER).any():
            if (used := skipped & (np.abs(values) > 0)).any():
                raise self.sheet.error(
                    rows[used][0],
                    f"the clock in {self.clock} skipped this time. If the file's clock has no "
                    f"daylight saving, set {key('timezone')} to a fixed one, like 'UTC'.",
                )
            instants = instants[~skipped]
            values = values[~skipped]
            rows = rows[~skipped]
        if (np.diff(instants) > 0).all():
            return instants, values
        order = np.lexsort((np.isnan(values), instants))
        instants = instants[order]
        values = values[order]
        rows = rows[order]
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
    twice = np.flatnonzero(first != last)
    if not len(twice):
        return first
    instants = first.copy()
    backwards = np.sign(np.diff(first)).sum() < -len(instants) / 2
    for instant in np.unique(first[twice]):
        earlier, *others = twice[first[twice] == instant][:: -1 if backwards else 1]
        later = [at for at in others if values[at] != values[earlier]] or others
        instants[later] = last[later]
    # The very moment of the change may be written on the old clock, and so seem an hour late.
    for at in {*(twice - 1), *(twice + 1)} - {*twice}:
        if 0 < at < len(instants) - 1:
            between = (instants[at - 1] + instants[at + 1]) // 2
            instants[at] = between if instants[at] - between == 3600 else instants[at]
    return instants
