"""The numbers of a masked report, in their order. A group's sum has the same layout."""

from typing import NamedTuple, Self

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.sums import row_width
from gridmodel.settings import Settings

_SCALARS = 5
_MOST_FAULTS = 1024
_SQUARE_PARTS = 16  # A square is sent in parts of the range, so that it fits too.


class MaskedReport(NamedTuple):
    """The report of one home, or the sum of a group's. `surprise` is a square, in kW²."""

    net_kw: float
    battery_kw: float
    stored_kwh: float
    faults: int
    surprise: float
    forecast: Floats
    store_row: Floats

    def numbers(self, settings: Settings) -> Floats:
        """Returns what is masked, with the count and the square scaled to the masks' range."""
        largest = settings.masked_range
        faults = min(self.faults, _MOST_FAULTS) * largest / _MOST_FAULTS
        surprise = min(self.surprise / (largest / _SQUARE_PARTS), largest)
        scalars = self.net_kw, self.battery_kw, self.stored_kwh, faults, surprise
        return np.concatenate([scalars, self.forecast, self.store_row])

    @classmethod
    def of(cls, numbers: Floats, settings: Settings) -> Self:
        largest = settings.masked_range
        scalars, forecast, row = np.split(numbers, [_SCALARS, _SCALARS + settings.time.horizon])
        net_kw, battery_kw, stored_kwh, faults, surprise = scalars.tolist()
        count = max(round(faults * _MOST_FAULTS / largest), 0)
        square = surprise * (largest / _SQUARE_PARTS)
        return cls(net_kw, battery_kw, stored_kwh, count, square, forecast, row)


def report_width(settings: Settings) -> int:
    """How many numbers a masked report has."""
    horizon = settings.time.horizon
    return _SCALARS + horizon + row_width(horizon, settings.connection_limits)
