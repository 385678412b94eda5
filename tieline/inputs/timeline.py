"""The steps of a run as instants, for the files that are read beside the meter data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridmodel.arrays import Integers
from tieline.inputs.tables.clock import LocalClock


@dataclass(frozen=True)
class Timeline:
    """A run begins at the instant `start`, and needs `count` steps with its last horizon.

    Its forecasts begin `lag` steps earlier, or learn from a `history` of so many.
    """

    clock: LocalClock
    start: int
    seconds: int
    count: int
    lag: int
    history: int

    @property
    def hours(self) -> float:
        return self.seconds / 3600

    @property
    def before(self) -> int:
        return max(self.lag, self.history)

    def instant(self, step: int) -> int:
        return self.start + step * self.seconds

    def steps_to(self, instant: int) -> float:
        return (instant - self.start) / self.seconds

    def middles(self) -> pd.DatetimeIndex:
        """Returns the middle of each step."""
        seconds = self.start + self.seconds * (np.arange(self.count) + 0.5)
        times = pd.DatetimeIndex(pd.to_datetime(seconds, unit="s", utc=bool(self.clock.tzinfo)))
        return times.tz_convert(self.clock.tzinfo) if self.clock.tzinfo else times

    def on_the_clock(self, first: int, end: int) -> Integers:
        """Returns what the local clock shows as each step begins, in seconds since 1970."""
        instants = self.start + self.seconds * np.arange(first, end)
        if not self.clock.tzinfo:
            return instants
        times = pd.to_datetime(instants, unit="s", utc=True).tz_convert(self.clock.tzinfo)
        return times.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
