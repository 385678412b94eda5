"""What the operator knows as it decides a step. A planner reads this, and changes none of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from grid_operator.records.journal import Decision, Measurement
from gridmodel.arrays import Floats
from protocol.messages import Summary


@dataclass(frozen=True)
class Reports:
    """What the microgrids have said as a step begins. The arrays have a row for each of them."""

    measured: Measurement  # What came of the step before.
    homes: Floats  # How many it has.
    heard: Floats  # How many of them reported.
    unread: int  # Homes that answered, but whose group of masks gave no sum.
    heard_kw: Floats  # The mean of the forecasts of those that reported.
    reported_kw: Floats  # The same for all its homes, with an estimate for the silent ones.
    doubt_kw: Floats  # The standard deviation of that estimate's total.
    stores: tuple[Floats, ...]  # Its batteries, where the operator plans them.
    control_kw: Floats  # What their plans add to the mean of all, where the aim has a reference.
    summaries: Sequence[Summary]
    places: Floats  # The bids, with a row for each place instead: see `PlaceRows`.
    leeways: Floats  # Those of each place's homes.
    octaves: float  # How often the homes' prices have doubled, on average.

    @property
    def sizes(self) -> Floats:
        """The homes of each microgrid, or 0 for one of which nobody was heard."""
        return self.homes * (self.heard > 0)

    @property
    def are_whole(self) -> bool:
        return bool((self.heard == self.homes).all())


@dataclass(frozen=True)
class GridView:
    """The reports of a step, with what the operator makes of them."""

    step: int
    reports: Reports
    forecast_kw: Floats  # Each microgrid's mean demand, as forecast or else as planned.
    margins: Floats  # How far to keep from the limits, with a row for each instant.
    reference: Floats  # ζ: the demand that one home is to aim at, by instant and microgrid.
    last_decision: Decision | None
    misses: Floats  # Further margins for homes that hold a band: below, and above.
