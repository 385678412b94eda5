"""What a household expects of its own meter. It looks no further than the settings allow."""

from itertools import chain

from agents.drivers.interface import Device
from agents.ledger import Ledger
from gridmodel.arrays import Floats
from gridmodel.forecast.day import ClockWatch
from gridmodel.forecast.learning import HomeForecaster
from gridmodel.forecast.screen import Screen
from gridmodel.home import Home
from gridmodel.settings import Settings


class Foresight:
    """Gives a household its forecast: from its replayed readings, or learned from its past."""

    def __init__(self, home: Home, device: Device, ledger: Ledger, settings: Settings) -> None:
        self._home = home
        self._device = device
        self._ledger = ledger
        self._horizon = settings.time.horizon
        self._measures = settings.control.present == "measured"
        self._learned = HomeForecaster(settings.time.seconds) if settings.control.learns else None
        self._screen = Screen()
        self._clocks = ClockWatch(settings)
        history = enumerate(home.history_kw.tolist(), start=-len(home.history_kw))
        for step, net_kw in chain(history, ledger.take_readings()):
            self.learn(step, net_kw)

    def learn(self, step: int, net_kw: float) -> None:
        if self._learned and self._screen.believes(net_kw):
            if change := self._clocks.change_by(step, self._ledger.origin):
                self._learned.follow_clocks(change)
            self._learned.learn(step, net_kw)

    def forecast(self, step: int) -> Floats:
        ahead = (self._learned or self._home).forecast(step, self._horizon)
        if self._measures:
            ahead = ahead.copy()
            ahead[0] = self._device.reading(step)
        return ahead
