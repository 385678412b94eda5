"""What a household expects of the horizon. It looks no further than the settings allow."""

from collections.abc import Iterable
from math import log2, trunc

import numpy as np

from agents.sites.interface import Site
from gridmodel.aims import aim_of
from gridmodel.assets.heat_pump import HEAT
from gridmodel.assets.interface import Ahead
from gridmodel.assets.solar import SUN
from gridmodel.forecast import sun_and_heat
from gridmodel.forecast.interface import Forecaster
from gridmodel.forecast.issued import BlendedForecaster
from gridmodel.forecast.own import own_or
from gridmodel.forecast.series import Habits, SeriesForecast
from gridmodel.forecast.spread import SpreadForecaster
from gridmodel.home import LOAD, UNCONTROLLED
from gridmodel.money.account import Account
from gridmodel.money.tariff import Prices
from gridmodel.settings import MOST_OCTAVES, Settings

# How far the net consumption is taken to be off, in mean distances of a series from its profile.
# The sun errs for hours on end, while the load's errors partly cancel in a battery.
_DOUBTS = {LOAD: 0.7, SUN: 1.2}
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
        self._blend: BlendedForecaster | None = None
        self._load = self._forecast_of(LOAD if plans_appliances else UNCONTROLLED)
        needs_more = plans_appliances and settings.needs_forecasts
        self._uncontrolled = self._forecast_of(UNCONTROLLED) if needs_more else None
        self._series = {name: self._forecast_of(name) for name in names}
        self._spreads = {
            name: site.forecast(name, SpreadForecaster(settings.time.seconds))
            for name in _DOUBTS
            if self._tariff and settings.control.learns and name in (LOAD, *names)
        }
        self.octaves = 0.0

    def ahead(
        self, step: int, account: Account | None = None, last_kw: float | None = None
    ) -> Ahead:
        """Returns the horizon from a step on, given the account and the demand of the last.

        It has no doubt as yet, since only a new plan needs that.
        """
        settings = self._settings
        # A user's forecaster does not know that these series cannot be negative.
        series = {name: np.maximum(each.ahead(step), 0.0) for name, each in self._series.items()}
        net_kw = self._load.ahead(step)
        usual_price = settings.aim_price
        uncontrolled_kw = self._uncontrolled.ahead(step) if self._uncontrolled else net_kw
        prices = None
        if self._tariff:
            peaks_kw = (account.peak_kw, account.today_peak_kw) if account else ()
            prices = Prices.of(self._tariff, step, len(net_kw), *peaks_kw)
            usual_price = self._usual_price(prices)
        return Ahead(
            step,
            settings.time.hours,
            net_kw - series[SUN] if SUN in series else net_kw,
            series,
            prices,
            usual_price or 1.0,
            settings.control.knows_future,
            uncontrolled_kw=uncontrolled_kw if settings.needs_forecasts else None,
            last_kw=last_kw,
        )

    def with_doubt(self, ahead: Ahead) -> Ahead:
        """Adds how far the net consumption may be off, if the home learns that."""
        if not self._spreads:
            return ahead
        step = ahead.step
        doubts = {name: _DOUBTS[name] * each.ahead(step) for name, each in self._spreads.items()}
        if self._blend:
            doubts[SUN] *= self._blend.doubt_left()
        doubt_kw = np.hypot(doubts[LOAD], doubts[SUN]) if SUN in doubts else doubts[LOAD]
        if self._settings.control.present != "forecast" or self._site.is_real:
            doubt_kw[0] = 0.0  # The home answers its meter.
        return ahead._replace(doubt_kw=doubt_kw)

    @property
    def sun_problem(self) -> str | None:
        """What was wrong with the service's forecast of the sun, in the last step."""
        return self._blend.problem if self._blend else None

    def _usual_price(self, prices: Prices) -> float:
        """Returns the first day's usual price, times 2 for each doubling of the prices since."""
        mean = prices.mean_size
        if not (first := self._settings.aim_price):
            return mean
        octaves = trunc(log2(mean / first)) if mean else 0
        self.octaves = float(min(max(octaves, -MOST_OCTAVES), MOST_OCTAVES))
        return self._settings.aim_price_at(self.octaves)

    def _forecast_of(self, name: str) -> SeriesForecast:
        settings = self._settings
        learner: Forecaster
        if name in _WEATHER:
            learner = sun_and_heat.WeatherForecaster(settings.time.seconds, _WEATHER[name])
        else:
            learner = Habits(settings, self._site.learning_origin)
        learner = own_or(learner, settings)
        if name == SUN and (service := self._site.sun_service):
            time = settings.time
            learner = self._blend = BlendedForecaster(learner, service, time.seconds, time.horizon)
        return self._site.forecast(name, learner)
