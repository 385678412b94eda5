"""A recorded series of power, as a run replays it."""

from dataclasses import dataclass

import numpy as np

from gridmodel.arrays import Floats, Series


@dataclass(frozen=True, slots=True)
class Trace:
    """A mean power for each step, beginning `lag` steps before the run does.

    With no lag the forecast is perfect. With a lag of one day it is yesterday's readings.
    `history_kw` holds the readings before the start, for a forecast that learns. A run that
    outlasts the readings begins them again.
    """

    kw: Series
    lag: int
    history_kw: Series

    @property
    def steps(self) -> int:
        """The number of the run's steps that have readings."""
        return max(len(self.kw) - self.lag, 0)

    def reading(self, step: int) -> float:
        return self.kw.item(self.lag + step % (len(self.kw) - self.lag))

    def forecast(self, step: int, horizon: int) -> Floats:
        if not self.lag:
            first = step % len(self.kw)
            if first + horizon <= len(self.kw):
                return self.kw[first : first + horizon]
            return self.kw.take(np.arange(horizon) + first, mode="wrap")
        # A horizon of more than a day repeats yesterday, because today is not yet known.
        steps = step - self.lag + np.arange(horizon) % self.lag
        steps = np.where(steps < 0, steps, steps % self.steps)
        return self.kw[self.lag + steps]

    def __add__(self, other: "Trace") -> "Trace":
        return Trace(self.kw + other.kw, self.lag, self.history_kw + other.history_kw)
