"""Forecasters of one metered series. They look no further than the settings allow."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.day import ClockWatch
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.learning import HomeForecaster, history_steps
from gridmodel.forecast.screen import Screen
from gridmodel.settings import Settings
from gridmodel.trace import Trace


class Habits:
    """Learns from the readings that it believes, and follows the changes of the clocks.

    On the wall clock, `origin` returns the Unix time of step 0.
    """

    def __init__(self, settings: Settings, origin: Callable[[], float] = float) -> None:
        self._settings = settings
        self._origin = origin
        self._forecaster = HomeForecaster(settings.time.seconds)
        self._screen = Screen()
        self._clocks = ClockWatch(settings)

    def learn(self, step: int, value: float) -> None:
        if self._screen.believes(value):
            if change := self._clocks.change_by(step, self._origin()):
                self._forecaster.follow_clocks(change)
            self._forecaster.learn(step, value)

    def learn_at_once(self, history_kw: Floats) -> bool:
        """Learns the days before the start in one go, and returns whether it could.

        It cannot where a reading might be doubted, or the clocks have changed.
        """
        steps = len(history_kw)
        if not steps or self._settings.utc_offset(-steps) != self._settings.utc_offset(-1):
            return False
        screen = Screen.believing_all(history_kw)
        if screen is None or not self._forecaster.learn_days(history_kw):
            return False
        self._screen = screen
        self._clocks.change_by(-1, self._origin())
        return True

    def forecast(self, step: int, horizon: int) -> Floats:
        return self._forecaster.forecast(step, horizon)


class SeriesForecast(Protocol):
    """Follows one series of a home."""

    def ahead(self, step: int) -> Floats:
        """Returns what is expected of the horizon that begins with this step."""


class ReplayedForecast:
    """Forecasts a replayed series as the settings have it, from any step on.

    The `learner` is shown only the steps that are over. A measured present takes the place of the
    first forecast, unless it is too large to be believed.
    """

    def __init__(self, trace: Trace, settings: Settings, learner: Forecaster) -> None:
        self._trace = trace
        self._time = settings.time
        self._control = settings.control
        self._learner = learner if settings.control.learns else None
        self._screen = Screen.knowing(trace.history_kw)
        self._next = -len(trace.history_kw)
        self._is_believed = False
        if isinstance(self._learner, Habits) and self._learner.learn_at_once(trace.history_kw):
            self._screen = Screen.believing_all(trace.history_kw) or self._screen
            self._next = 0

    def ahead(self, step: int) -> Floats:
        horizon = self._time.horizon
        if self._control.knows_future:
            return self._trace.forecast(step, horizon)
        is_measured = self._control.knows_present
        self._learn_until(step + 1 if is_measured else step)
        forecast = (self._learner or self._trace).forecast
        if is_measured and self._is_believed:
            return np.concatenate([[self._trace.reading(step)], forecast(step + 1, horizon - 1)])
        return forecast(step, horizon)

    def _learn_until(self, end: int) -> None:
        """Takes in the history, and the steps since. A live run goes back only some weeks."""
        trace = self._trace
        first = max(end - history_steps(self._time.seconds), 0) if self._time.is_live else 0
        for step in (*range(self._next, 0), *range(max(self._next, first), end)):
            value = float(trace.history_kw[step]) if step < 0 else trace.reading(step)
            self._is_believed = self._screen.believes(value)
            if self._is_believed and self._learner:
                self._learner.learn(step, value)
        self._next = max(self._next, end)
