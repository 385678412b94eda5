"""The homes of a microgrid that keep their own rules and send nothing."""

from dataclasses import dataclass, field

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.series import Foresight, Habits
from gridmodel.schema import Series
from gridmodel.settings import Settings
from gridmodel.trace import Trace


@dataclass(frozen=True)
class PassiveHomes:
    """The sums of so many `homes`, as a meter at the transformer would tell their `demand`.

    The others are only for the accounts, with an entry for each step. `books` has a series for
    each field of `Books`. Where voltages are held, `by_place` has the demand at each place.
    """

    homes: int
    demand: Trace
    stored_kwh: Series
    books: tuple[Series, ...]
    by_place: dict[int, Trace] = field(default_factory=dict)


class PassiveMeter:
    """Reads the passive homes' sums as the steps go by, and forecasts their demand."""

    def __init__(self, sums: PassiveHomes, settings: Settings) -> None:
        self.homes = sums.homes
        self.ahead = Foresight(sums.demand, settings, Habits(settings)).ahead
        self._sums = sums
        self._places = {
            place: Foresight(demand, settings, Habits(settings))
            for place, demand in sums.by_place.items()
        }

    def ahead_by_place(self, step: int) -> dict[int, Floats]:
        return {place: foresight.ahead(step) for place, foresight in self._places.items()}

    def before(self, step: int) -> tuple[float, float, Floats | None]:
        """Returns the demand, the stored energy and the books of the step before this one."""
        if not step:
            return 0.0, 0.0, None
        sums = self._sums
        books = np.array([series[step - 1] for series in sums.books])
        return sums.demand.reading(step - 1), float(sums.stored_kwh[step - 1]), books
