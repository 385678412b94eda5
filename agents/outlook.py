"""What a household expects of the horizon. It looks no further than the settings allow."""

from collections.abc import Iterable

import numpy as np

from agents.sites.interface import Site
from gridmodel.aims import aim_of
from gridmodel.assets.heat_pump import HEAT
from gridmodel.assets.interface import Ahead
from gridmodel.assets.solar import SUN
from gridmodel.forecast import sun_and_heat
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.own import own_or
from gridmodel.forecast.series import Habits, SeriesForecast
from gridmodel.home import LOAD, UNCONTROLLED
from gridmodel.money.tariff import Prices
from gridmodel.settings import Settings

_WEATHER = {SUN: sun_and_heat.SUN, HEAT: sun_and_heat.HEAT}


class Outlook:
    """Forecasts each of a home's series by itself, and adds the prices that are known.

    A home that does not plan its appliances forecasts them with its load, as one series.
    """

    def __init__(self, site: Site, settings: Settings, plans_appliances: bool) -> None:
        self._site = site
        self._settings = settings
        self._tariff = site.tariff if plans_appliances and aim_of(settings).is_in_money else None
        names: Iterable[str] = site.series
        if not plans_appliances:
            names = set(names) - set(_WEATHER)
        self._load = self._forecast_of(LOAD if plans_appliances else UNCONTROLLED)
        needs_more = plans_appliances and settings.needs_forecasts
        self._uncontrolled = self._forecast_of(UNCONTROLLED) if needs_more else None
        self._series = {name: self._forecast_of(name) for name in names}

    def ahead(self, step: int, peak_kw: float = 0.0) -> Ahead:
        """Returns the horizon from a step on. `peak_kw` is the month's highest import so far."""
        settings = self._settings
        # A user's forecaster does not know that these series cannot be negative.
        series = {name: np.maximum(each.ahead(step), 0.0) for name, each in self._series.items()}
        net_kw = self._load.ahead(step)
        usual_price = settings.aim_price
        uncontrolled_kw = self._uncontrolled.ahead(step) if self._uncontrolled else net_kw
        prices = None
        if self._tariff:
            prices = Prices.of(self._tariff, step, len(net_kw), peak_kw)
            usual_price = usual_price or float(abs(prices.imports).mean())
        return Ahead(
            step,
            settings.time.hours,
            net_kw - series[SUN] if SUN in series else net_kw,
            series,
            prices,
            usual_price or 1.0,
            settings.control.knows_future,
            uncontrolled_kw=uncontrolled_kw if settings.needs_forecasts else None,
        )

    def _forecast_of(self, name: str) -> SeriesForecast:
        settings = self._settings
        learner: Forecaster
        if name in _WEATHER:
            learner = sun_and_heat.WeatherForecaster(settings.time.seconds, _WEATHER[name])
        else:
            learner = Habits(settings, self._site.learning_origin)
        return self._site.forecast(name, own_or(learner, settings))
