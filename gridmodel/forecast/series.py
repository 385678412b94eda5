"""Forecasters of one metered series. They look no further than the settings allow."""

from collections.abc import Callable

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.forecast.day import ClockWatch
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.learning import HomeForecaster
from gridmodel.forecast.screen import Screen
from gridmodel.settings import Settings
from gridmodel.trace import Trace


class Replayed:
    """Takes the forecast from a file: the true readings, or those of a day earlier."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace

    def learn(self, step: int, value: float) -> None:
        """Learns nothing, since the file has it all."""

    def forecast(self, step: int, horizon: int) -> Floats:
        return self._trace.forecast(step, horizon)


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


def learn_history(forecaster: Forecaster, history_kw: Floats) -> None:
    """Shows a new forecaster the readings before the start, all at once where it can take that."""
    if isinstance(forecaster, Habits) and forecaster.learn_at_once(history_kw):
        return
    for step, kw in enumerate(history_kw.tolist(), start=-len(history_kw)):
        forecaster.learn(step, kw)


class Foresight:
    """Forecasts a replayed series as the settings have it, from any step on.

    A `learner` is shown only the steps that are over. A measured present takes the place of the
    first forecast, unless it is too large to be believed.
    """

    def __init__(self, trace: Trace, settings: Settings, learner: Forecaster) -> None:
        self._trace = trace
        self._horizon = settings.time.horizon
        self._control = settings.control
        self._forecaster = learner if settings.control.learns else Replayed(trace)
        self._screen = Screen.knowing(trace.history_kw)
        self._next = -len(trace.history_kw)
        self._is_believed = False

    def ahead(self, step: int) -> Floats:
        trace = self._trace
        if self._control.knows_future:
            return trace.forecast(step, self._horizon)
        is_measured = self._control.knows_present
        end = step + 1 if is_measured else step
        for past in range(self._next, end):
            value = float(trace.history_kw[past]) if past < 0 else trace.reading(past)
            self._is_believed = self._screen.believes(value)
            if self._is_believed:
                self._forecaster.learn(past, value)
        self._next = max(self._next, end)
        if not (is_measured and self._is_believed):
            return self._forecaster.forecast(step, self._horizon)
        later = self._forecaster.forecast(step + 1, self._horizon - 1)
        return np.concatenate([[trace.reading(step)], later])
