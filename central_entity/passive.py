"""The homes of a microgrid that keep their own rules and send nothing."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gridmodel.arrays import Floats, Series
from gridmodel.forecast.series import Habits, ReplayedForecast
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


class Unheard(Protocol):
    """Tells of the `homes` that take no part. One that `is_lost` can only estimate."""

    homes: int
    is_lost: bool

    def before(
        self, step: int, origin: float, known_kw: float
    ) -> tuple[float, float, Floats | None]:
        """Returns their demand, stored energy and books in the step before this one.

        `known_kw` is what all other homes drew in it.
        """

    def ahead(self, step: int) -> Floats: ...

    def ahead_by_place(self, step: int) -> dict[int, Floats]: ...


class PassiveMeter:
    """Reads the passive homes' sums as the steps go by, and forecasts their demand."""

    def __init__(self, sums: PassiveHomes, settings: Settings) -> None:
        self.homes = sums.homes
        self.is_lost = False
        self._forecast = ReplayedForecast(sums.demand, settings, Habits(settings))
        self._sums = sums
        self._places = {
            place: ReplayedForecast(demand, settings, Habits(settings))
            for place, demand in sums.by_place.items()
        }

    def ahead(self, step: int) -> Floats:
        return self._forecast.ahead(step)

    def ahead_by_place(self, step: int) -> dict[int, Floats]:
        return {place: forecast.ahead(step) for place, forecast in self._places.items()}

    def before(
        self, step: int, origin: float, known_kw: float
    ) -> tuple[float, float, Floats | None]:
        if not step:
            return 0.0, 0.0, None
        sums = self._sums
        last = (step - 1) % len(sums.stored_kwh)
        books = np.array([series[last] for series in sums.books])
        return sums.demand.reading(last), float(sums.stored_kwh[last]), books
