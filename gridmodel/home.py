"""What a household knows of itself: its assets and its own meter."""

from dataclasses import dataclass, field

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Asset


@dataclass(frozen=True, slots=True)
class Home:
    """A home's assets and its readings.

    `net_kw` is w, load less generation, and begins `lag` steps before the run does.
    With no lag the forecast is perfect. With a lag of one day the home plans on yesterday.
    `history_kw` holds the readings before the start, for a forecast that learns. A run that
    outlasts the readings begins them again. A home that only a device can read has none.
    """

    name: str
    microgrid: str
    battery: Battery
    net_kw: Floats
    lag: int = 0
    history_kw: Floats = field(default_factory=lambda: np.zeros(0))
    other_assets: tuple[Asset, ...] = ()

    @property
    def assets(self) -> tuple[Asset, ...]:
        """All that the home can control. The battery comes first, even one of no size."""
        return self.battery, *self.other_assets

    def reading(self, step: int) -> float:
        return float(self.net_kw[self.lag + step % (len(self.net_kw) - self.lag)])

    def forecast(self, step: int, horizon: int) -> Floats:
        if not self.lag:
            first = step % len(self.net_kw)
            if first + horizon <= len(self.net_kw):
                return self.net_kw[first : first + horizon]
            return self.net_kw.take(np.arange(horizon) + first, mode="wrap")
        # A horizon of more than a day repeats yesterday, because today is not yet known.
        steps = step - self.lag + np.arange(horizon) % self.lag
        steps = np.where(steps < 0, steps, steps % (len(self.net_kw) - self.lag))
        return self.net_kw[self.lag + steps]
