"""Keeps a program within a feeder's limits, by adding only the rows that turn out to matter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.network.feeder_rows import FeederRows
from gridmodel.network.limits import Penalties
from gridmodel.program import Margin, Program


class Effort(NamedTuple):
    """How near to the AC flow a solution must come, and how many solves that may take.

    With `whole_rows`, a row that matters in one instant is added in all. That saves solves where
    load can move between instants.
    """

    tolerance_kw: float
    most_solves: int
    whole_rows: bool = False


class Bounds(NamedTuple):
    """The rows that are `chosen` in each instant, with their ceilings and margins."""

    rows: FeederRows
    chosen: Flags
    ceilings: Floats
    margins: Floats

    def at(self, instants: Flags) -> "Bounds":
        chosen = self.chosen[instants]
        return Bounds(self.rows, chosen, self.ceilings[instants], self.margins[instants])

    def add_to(self, program: Program, demand: Integers, penalties: Penalties) -> None:
        instant, row = self.chosen.nonzero()
        margin = Margin(self.margins[self.chosen], penalties.margin)
        added = program.at_most_softly(
            self.ceilings[self.chosen], penalties.overload, margin=margin
        )
        terms = self.rows.matrix[row].tocoo()
        program.extend_at_most(added[terms.row], demand[instant[terms.row], terms.col], terms.data)


class HasDemand(Protocol):
    @property
    def demand(self) -> Floats:
        """Returns each place's demand, with a row for each instant."""


Found = TypeVar("Found", bound=HasDemand)


@dataclass(frozen=True)
class FeederLimits:
    """A feeder's rows over some instants, each with the background of one of the `steps`.

    A row whose margin is −∞ never binds.
    """

    rows: FeederRows
    steps: list[int]
    margins: Floats

    @classmethod
    def certain(cls, rows: FeederRows, steps: list[int]) -> "FeederLimits":
        """Returns the limits with no margins."""
        return cls(rows, steps, np.zeros((len(steps), len(rows.groups))))

    def first(self) -> "FeederLimits":
        return FeederLimits(self.rows, self.steps[:1], self.margins[:1])

    def with_less_margin(self, by_kw: Floats) -> "FeederLimits":
        """Returns the limits with each microgrid's margins on import narrowed by up to so much."""
        cut_kw = self.margins.clip(0, by_kw[self.rows.owners] * self.rows.is_on_import)
        return FeederLimits(self.rows, self.steps, self.margins - cut_kw)

    def spare_kw(self, demand: Floats) -> Floats:
        """Returns how far each row is from its limit, less its margin."""
        return self.rows.ceilings(demand, self.steps) - self.margins - self.rows.loads(demand)


def solved_within(
    limits: FeederLimits | None,
    start: Floats,
    solve: Callable[[Bounds | None], Found | None],
    effort: Effort,
) -> Found | None:
    """Solves until an AC flow of the solution finds no other row broken, and the same ceilings.

    The first rows are those that the demand at the `start` breaks. `solve` gets no bounds while
    there are none.
    """
    if limits is None:
        return solve(None)
    rows = limits.rows
    chosen = np.zeros(limits.margins.shape, dtype=bool)
    demand = start
    found = None
    used = None
    for _ in range(effort.most_solves):
        ceilings = rows.ceilings(demand, limits.steps)
        excess = rows.loads(demand) + limits.margins - ceilings
        new = _worst_of_each_group(np.where(chosen, 0.0, excess), rows.groups, effort.tolerance_kw)
        if used is not None and not new.any():
            is_tight = chosen & (
                np.maximum(excess, excess + ceilings - used) > -effort.tolerance_kw
            )
            if not (abs(ceilings - used)[is_tight] > effort.tolerance_kw).any():
                break
        chosen = chosen | (
            new.any(axis=0) & np.isfinite(limits.margins) if effort.whole_rows else new
        )
        used = ceilings
        found = solve(Bounds(rows, chosen, ceilings, limits.margins) if chosen.any() else None)
        if found is None or (not chosen.any() and np.array_equal(found.demand, demand)):
            break
        demand = found.demand
    return found


def _worst_of_each_group(excess: Floats, groups: Integers, tolerance_kw: float) -> Flags:
    """Marks in each instant the row of each group that is furthest beyond its limit."""
    instant, row = np.nonzero(excess > tolerance_kw)
    order = np.argsort(-excess[instant, row], kind="stable")
    _, firsts = np.unique([instant[order], groups[row[order]]], axis=1, return_index=True)
    is_worst = np.zeros(excess.shape, dtype=bool)
    is_worst[instant[order[firsts]], row[order[firsts]]] = True
    return is_worst
