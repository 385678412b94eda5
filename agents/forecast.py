"""What a household expects of the horizon. It looks no further than the settings allow."""

from typing import Protocol

import numpy as np

from agents.ledger import Ledger
from agents.sites.interface import Site
from gridmodel.arrays import Floats
from gridmodel.assets.interface import Ahead
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.own import own_or
from gridmodel.forecast.series import Foresight, Habits, Replayed, learn_history
from gridmodel.forecast.weather import HEAT, SUN, WeatherForecaster
from gridmodel.settings import Settings
from gridmodel.trace import Trace


class Outlook(Protocol):
    """A home's view of the steps to come."""

    def learn(self, step: int, uncontrolled_kw: float) -> None:
        """Takes in what the home would have drawn with no control, in a step that is over."""

    def ahead(self, step: int) -> Ahead: ...


class DemandOutlook:
    """Forecasts a home's demand with no control, from its history and all that its ledger holds."""

    def __init__(self, site: Site, ledger: Ledger, settings: Settings) -> None:
        self._site = site
        self._horizon = settings.time.horizon
        self._hours = settings.time.hours
        self._is_measured = settings.control.present == "measured"
        trace = ledger.home.uncontrolled
        self._forecaster: Forecaster = Replayed(trace)
        if settings.control.learns:
            self._forecaster = own_or(Habits(settings, lambda: ledger.origin), settings)
            learn_history(self._forecaster, trace.history_kw)
            for step, kw in ledger.take_readings():
                self._forecaster.learn(step, kw)

    def learn(self, step: int, uncontrolled_kw: float) -> None:
        self._forecaster.learn(step, uncontrolled_kw)

    def ahead(self, step: int) -> Ahead:
        net_kw = self._forecaster.forecast(step, self._horizon)
        if self._is_measured:
            net_kw = net_kw.copy()
            net_kw[0] = self._site.reading(step)
        return Ahead(step, self._hours, net_kw)


class BillOutlook:
    """Forecasts a home's load, sun and heat, each by itself, and adds the prices that are known."""

    def __init__(self, site: Site, ledger: Ledger, settings: Settings) -> None:
        home = ledger.home
        assert home.equipment
        assert home.equipment.tariff
        sun = home.equipment.sun
        heat = home.equipment.heat
        seconds = settings.time.seconds
        self._tariff = home.equipment.tariff
        self._ledger = ledger
        self._settings = settings

        def foresight(trace: Trace, built_in: Forecaster) -> Foresight:
            return Foresight(trace, settings, own_or(built_in, settings))

        self._load = foresight(home.net + sun if sun else home.net, Habits(settings))
        self._sun = foresight(sun, WeatherForecaster(seconds, SUN)) if sun else None
        self._heat = foresight(heat, WeatherForecaster(seconds, HEAT)) if heat else None

    def learn(self, step: int, uncontrolled_kw: float) -> None:
        """Learns nothing from the sum, since each series has a meter of its own."""

    def ahead(self, step: int) -> Ahead:
        settings = self._settings
        last = self._ledger.last
        peak_kw = last.account.peak_kw if last and last.account else 0.0
        load_kw = self._load.ahead(step)
        sun_kw = _at_least_zero(self._sun, step)
        return Ahead(
            step,
            settings.time.hours,
            net_kw=load_kw if sun_kw is None else load_kw - sun_kw,
            sun_kw=sun_kw,
            heat_kw=_at_least_zero(self._heat, step),
            prices=self._tariff.ahead(step, len(load_kw), settings.usual_price, peak_kw),
            knows_future=settings.control.knows_future,
        )


def _at_least_zero(series: Foresight | None, step: int) -> Floats | None:
    """Returns a forecast of sun or heat. A user's forecaster does not know which it has."""
    return np.maximum(series.ahead(step), 0.0) if series else None
