"""Forecasters of one metered series. They look no further than the settings allow."""

from collections.abc import Callable
from sys import maxsize
from typing import Protocol

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.day import ClockWatch
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.learning import HomeForecaster, history_steps
from gridmodel.forecast.screen import Screen
from gridmodel.forecast.spread import SpreadForecaster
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
        self._horizon = settings.time.horizon
        self._knows_future = settings.control.knows_future
        self._is_measured = settings.control.knows_present
        # A live run goes back only some weeks.
        self._memory = history_steps(settings.time.seconds) if settings.time.is_live else maxsize
        self._learner = learner if settings.control.learns else None
        self._screen = Screen.knowing(trace.history_kw)
        self._next = -len(trace.history_kw)
        self._believed_kw: float | None = None  # The last reading, unless it is in doubt.
        if self._next and isinstance(self._learner, Habits | SpreadForecaster):
            self._learn_at_once(self._learner)

    def ahead(self, step: int) -> Floats:
        horizon = self._horizon
        if self._knows_future:
            return self._trace.forecast(step, horizon)
        self._learn_until(step + 1 if self._is_measured else step)
        source = self._learner or self._trace
        if not self._is_measured or self._believed_kw is None:
            return source.forecast(step, horizon)
        values = np.empty(horizon)
        values[0] = self._believed_kw
        values[1:] = source.forecast(step + 1, horizon - 1)
        return values

    def _learn_at_once(self, learner: Habits | SpreadForecaster) -> None:
        """Takes in the whole history, if none of it is in doubt and the learner is able to."""
        history_kw = self._trace.history_kw
        screen = Screen.believing_all(history_kw)
        is_believed = self._screen.would_believe(history_kw.item(0))
        if screen and is_believed and learner.learn_at_once(history_kw):
            self._screen = screen
            self._next = 0

    def _learn_until(self, end: int) -> None:
        """Takes in the history, and the steps since."""
        if self._next < 0:
            for step, value in enumerate(self._trace.history_kw.tolist(), start=self._next):
                self._learn(step, value)
            self._next = 0
        self._next = max(self._next, end - self._memory)
        while self._next < end:
            self._learn(self._next, self._trace.reading(self._next))
            self._next += 1

    def _learn(self, step: int, value: float) -> None:
        if not self._screen.believes(value):
            self._believed_kw = None
            return
        self._believed_kw = value
        if self._learner:
            self._learner.learn(step, value)
