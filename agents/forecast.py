"""A household's forecast of its own meter. It looks no further than the settings allow."""

from itertools import chain

from agents.ledger import Ledger
from gridmodel.arrays import Floats
from gridmodel.forecast.day import ClockWatch
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.learning import HomeForecaster
from gridmodel.forecast.screen import Screen
from gridmodel.home import Home
from gridmodel.settings import Settings


class Replayed:
    """Takes the forecast from the home's file: the true readings, or those of a day earlier."""

    def __init__(self, home: Home) -> None:
        self._home = home

    def learn(self, step: int, value: float) -> None:
        """Learns nothing, since the file has it all."""

    def forecast(self, step: int, horizon: int) -> Floats:
        return self._home.forecast(step, horizon)


class Learned:
    """Learns from the readings that it believes, and follows the changes of the clocks."""

    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        self._ledger = ledger
        self._forecaster = HomeForecaster(settings.time.seconds)
        self._screen = Screen()
        self._clocks = ClockWatch(settings)

    def learn(self, step: int, value: float) -> None:
        if self._screen.believes(value):
            if change := self._clocks.change_by(step, self._ledger.origin):
                self._forecaster.follow_clocks(change)
            self._forecaster.learn(step, value)

    def forecast(self, step: int, horizon: int) -> Floats:
        return self._forecaster.forecast(step, horizon)


def forecaster_for(home: Home, ledger: Ledger, settings: Settings) -> Forecaster:
    """Returns a home's forecaster, which has learned its history and all that its ledger holds."""
    if not settings.control.learns:
        return Replayed(home)
    forecaster = Learned(ledger, settings)
    history = enumerate(home.history_kw.tolist(), start=-len(home.history_kw))
    for step, net_kw in chain(history, ledger.take_readings()):
        forecaster.learn(step, net_kw)
    return forecaster
