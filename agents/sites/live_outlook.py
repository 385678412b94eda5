"""What a real home expects, from a past that it keeps in a file."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.clock import Clock
from agents.ledger import Ledger
from agents.sites.live_prices import LivePrices, Quote
from gridmodel.assets.interface import Ahead, Now
from gridmodel.errors import InputError
from gridmodel.forecast.learning import history_steps
from gridmodel.forecast.own import own_or
from gridmodel.forecast.series import Habits
from gridmodel.forecast.weather import HEAT, SUN, WeatherForecaster
from gridmodel.settings import Settings
from gridmodel.tariff import Prices
from node_io.files import LineFile, make_private


class Past(NamedTuple):
    """A measured step, by the Unix time at which it `begins`.

    Under today's rules the car would have had `lead_kwh` more by its end, at a mean `lead_price`.
    """

    begins: float
    load_kw: float
    sun_kw: float = 0.0
    heat_kw: float = 0.0
    lead_kwh: float = 0.0
    lead_price: float = 0.0
    format: int = 1


class PastFile:
    """The steps that a real home has measured, as JSON lines. Any run may go on from them."""

    def __init__(self, path: Path, seconds: int) -> None:
        self._file = LineFile(path)
        make_private(path)
        try:
            lines = self._file.lines(last=history_steps(seconds))
            self.rows = [Past(**json.loads(line)) for line in lines]
        except (ValueError, TypeError):
            self.close()
            raise InputError(f"{path} is damaged. Remove it, and the home learns anew.") from None

    def append(self, past: Past) -> None:
        self._file.append(json.dumps(past._asdict()) + "\n")

    def close(self) -> None:
        self._file.close()


class LiveOutlook:
    """Forecasts load, sun and heat, and adds the prices. `quote` has those of the last horizon.

    The forecasters count slots of the wall clock and not steps, so the past fits any run.
    """

    def __init__(
        self,
        ledger: Ledger,
        settings: Settings,
        prices: LivePrices,
        peak_per_kw: float,
        clock: Clock,
    ) -> None:
        seconds = settings.time.seconds
        self.quote: Quote | None = None
        self.measured: Callable[[], Now] = lambda: Now(0, 0.0, 0.0)
        self.peak_kw: Callable[[float], float] = lambda month: 0.0
        self._ledger = ledger
        self._settings = settings
        self._prices = prices
        self._peak_per_kw = peak_per_kw
        self._clock = clock
        self._last_slot = -1
        self._forecasters = [
            own_or(built_in, settings)
            for built_in in (
                Habits(settings, lambda: float(seconds)),
                WeatherForecaster(seconds, SUN),
                WeatherForecaster(seconds, HEAT),
            )
        ]

    def learn(self, step: int, uncontrolled_kw: float) -> None:
        """Learns nothing from the sum, since each series has a meter of its own."""

    def learn_past(self, rows: Iterable[Past]) -> None:
        for past in rows:
            if (slot := self._slot_at(past.begins)) > self._last_slot:
                self._last_slot = slot
                values = past.load_kw, past.sun_kw, past.heat_kw
                for forecaster, value in zip(self._forecasters, values, strict=True):
                    forecaster.learn(slot, value)

    def ahead(self, step: int) -> Ahead:
        settings = self._settings
        seconds = settings.time.seconds
        horizon = settings.time.horizon
        origin = self._ledger.origin
        begins = origin + step * seconds if origin else self._clock.unix() // seconds * seconds
        slot = self._slot_at(begins)
        load_kw, sun_kw, heat_kw = (
            np.array(each.forecast(slot, horizon)) for each in self._forecasters
        )
        now = self.measured()
        is_new = self._last_slot < 0
        if is_new or settings.control.present == "measured":
            known = slice(None) if is_new else slice(1)
            load_kw[known] = now.net_kw + now.sun_kw
            sun_kw[0] = now.sun_kw
        sun_kw = sun_kw.clip(min=0)
        self.quote = quote = self._prices.ahead(begins, horizon)
        usual = settings.usual_price or float(abs(quote.imports).mean()) or 1.0
        exports = np.minimum(quote.exports, quote.imports)
        peak_kw = self.peak_kw(float(quote.months[0]))
        prices = Prices(quote.imports, exports, usual, self._peak_per_kw, quote.months, peak_kw)
        return Ahead(step, seconds / 3600, load_kw - sun_kw, sun_kw, heat_kw.clip(min=0), prices)

    def _slot_at(self, begins: float) -> int:
        """Returns a slot's number. They count from one step after 1970, as 0 is no origin."""
        return int(begins // self._settings.time.seconds) - 1
