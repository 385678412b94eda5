"""What the homes that take no part draw, as the meter at the transformer shows it."""

from collections.abc import Callable

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.series import Habits
from gridmodel.money.account import Books
from gridmodel.settings import Settings
from node_io.log import Log


class TransformerMeter:
    """Takes all that the households do not account for to be the passive homes' demand.

    So the microgrid's figures add up to the meter's, whatever a household reports. `mean_kw` gives
    the meter's mean over the step that ends at a Unix time, or None if it was not measured.
    """

    def __init__(
        self, mean_kw: Callable[[float], float | None], homes: int, settings: Settings, log: Log
    ) -> None:
        self.homes = homes
        self.is_lost = False
        self._mean_kw = mean_kw
        self._settings = settings
        self._log = log
        self._origin = 0.0
        self._forecaster = Habits(settings, lambda: self._origin)
        self._learned_step = 0

    def before(
        self, step: int, origin: float, known_kw: float
    ) -> tuple[float, float, Floats | None]:
        """Returns the rest of the demand in the step before this one, or else its forecast."""
        self._origin = origin
        if not step:
            return 0.0, 0.0, None
        total_kw = self._mean_kw(origin + step * self._settings.time.seconds)
        if total_kw is None and not self.is_lost:
            self._log.warning("the transformer's meter is lost, so its load is estimated")
        elif total_kw is not None and self.is_lost:
            self._log.info("the transformer's meter is back")
        self.is_lost = total_kw is None
        if total_kw is None:
            return self._booked(float(self._forecaster.forecast(step - 1, 1)[0]))
        if step > self._learned_step:
            self._learned_step = step
            self._forecaster.learn(step - 1, total_kw - known_kw)
        return self._booked(total_kw - known_kw)

    def ahead(self, step: int) -> Floats:
        return self._forecaster.forecast(step, self._settings.time.horizon)

    def ahead_by_place(self, step: int) -> dict[int, Floats]:
        return {}

    def _booked(self, demand_kw: float) -> tuple[float, float, Floats | None]:
        return demand_kw, 0.0, np.array(Books(today_kw=demand_kw))
