"""All that a household knows of its meter and its assets."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple, Protocol

from gridmodel.account import Account
from gridmodel.assets.interface import Asset, Now, Record, Room
from gridmodel.connection import Connection
from gridmodel.ladder import Ladder


class Hold(NamedTuple):
    """A band in which a home keeps its demand, by going at most so many rungs down or up."""

    low_kw: float
    high_kw: float
    rungs_down: float
    rungs_up: float


class Order(NamedTuple):
    """The power of the assets from this step on, and how the battery is to answer the meter.

    The battery's plan comes first. An asset beyond the last plan follows its default. Within the
    step, the battery meets `gain` of whatever the home draws beyond `expected_kw`. All assets
    then keep each of the `holds` in turn, so that the last counts most, within the `connection`.
    Real devices are told what the plan has `foreseen` of the sun and the heat.
    """

    plans: Sequence[Sequence[float]]
    expected_kw: float = 0.0
    gain: float = 0.0
    holds: Sequence[Hold] = ()
    foreseen: Now | None = None
    connection: Connection = Connection(-inf, inf)

    def given(self, net_kw: float) -> list[Sequence[float]]:
        """Returns the plans, once the home's net consumption in this step is known."""
        (first_kw, *later_kw), *others = self.plans
        return [[first_kw - self.gain * (net_kw - self.expected_kw), *later_kw], *others]

    def held(self, rooms: Sequence[Room], net_kw: float, luck: float) -> list[Sequence[float]]:
        """Returns the plans of assets that have these rooms, once all holds are kept."""
        powers = [plan[0] for plan in self.plans]
        for hold in self.holds:
            powers = Ladder(rooms, powers, net_kw, self.connection, luck).within(*hold)
        return [[kw] for kw in powers]


class Outcome(NamedTuple):
    """What happened in one step, with a record for each asset. Some runs keep an `account`."""

    net_kw: float
    records: tuple[Record, ...]
    demand_kw: float
    account: Account | None = None

    @property
    def uncontrolled_kw(self) -> float:
        """What the home would have drawn with no control."""
        return self.account.no_control_kw if self.account else self.net_kw


class Site(Protocol):
    """A home's meter and assets. The battery is the first asset, even if it is not usable.

    A site replaces `assets` when what they can do has changed. `trouble` says why one of them did
    not do its part in the last step.
    """

    assets: tuple[Asset, ...]
    trouble: str | None

    @property
    def states(self) -> Sequence[float]:
        """The state of each asset now."""

    def unix_time(self) -> float:
        """Returns what the home's clock shows."""

    def reading(self, step: int) -> float:
        """Returns the demand with no control in the step that begins, as far as known."""

    def run(self, step: int, order: Order | None, ends: float) -> Outcome | None:
        """Carries out an order within the assets' limits, or else leaves each to its default.

        On the wall clock the step `ends` at a Unix time. A real site returns only then, and with
        None if it could not measure the step.
        """
