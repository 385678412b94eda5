"""Forecasts of the sun, as Forecast.Solar, Solcast and Open-Meteo give them."""

import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, tzinfo
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np

from agents.clock import Clock
from agents.devices.feeds.feed import Feed, Period
from agents.devices.hubs.interface import Heard
from gridmodel.arrays import Floats
from gridmodel.forecast.issued import OLDEST_SECONDS
from node_io.log import Log
from user_input.errors import InputError

SAID = "sun_said"  # The series in which a home keeps what was last forecast of each step.
_HOUR = 3600.0
_SAMPLES = 3  # For each step.
_ABSURD = 2.0  # Times the panels' rating.
_FULL_SUN = 1000.0  # In W/m².


class SunFeed(Feed):
    """Keeps a service's forecasts in kW, for panels of `max_kw` and steps of so many `seconds`."""

    what = "the forecast of the sun"

    def __init__(
        self, source: str, max_kw: float, seconds: int, zone: tzinfo | None, clock: Clock, log: Log
    ) -> None:
        super().__init__(source, clock, log)
        self._max_kw = max_kw
        self._seconds = seconds
        self._zone = zone
        self._read_at = -inf

    @property
    def is_late(self) -> bool:
        return self._clock.unix() > self._read_at + OLDEST_SECONDS

    def remember(self, past: Iterable[tuple[float, Mapping[str, float]]]) -> None:
        """Takes in the Unix times and series of earlier steps, so a restart forgets nothing."""
        self.periods.take(
            Period(begins, begins + self._seconds, series[SAID])
            for begins, series in past
            if SAID in series
        )

    def in_slots(self, slot: int, horizon: int) -> Floats:
        """Returns the forecast from a slot on, as `LiveForecast` counts those, or NaN."""
        self.refresh()
        parts = (np.arange(horizon * _SAMPLES) + 0.5) / _SAMPLES
        instants = (slot + 1 + parts) * self._seconds
        _, kw = self.periods.find(instants)
        kw[instants > (self._clock.unix() if self.is_late else inf)] = np.nan
        return np.asarray(kw.reshape(horizon, _SAMPLES).mean(axis=1))

    def said_of(self, begins: float) -> dict[str, float]:
        (kw,) = self.in_slots(round(begins / self._seconds) - 1, 1).tolist()
        return {} if np.isnan(kw) else {SAID: kw}

    def _read(self, heard: Heard) -> list[Period]:
        try:
            periods = next(self._forecasts_in(json.loads(heard.payload)), [])
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            periods = []
        if not periods:
            raise InputError("it holds no forecast in a form that is known")
        if not all(0 <= each.value <= _ABSURD * self._max_kw for each in periods):
            raise InputError(f"it is absurd for panels of {self._max_kw:g} kW")
        self._read_at = self._clock.unix()
        return periods

    def _forecasts_in(self, content: Any) -> Iterator[list[Period]]:
        """Yields each forecast that there is anywhere in some JSON, the finest first."""
        if isinstance(content, list) and content and "pv_estimate" in content[0]:
            yield self._of_solcast(content)
        if not isinstance(content, dict):
            return
        if isinstance(watts := content.get("watts"), dict):  # Each at its instant.
            points = pairwise(self._in_order(watts))
            yield [Period(a, b, (first + last) / 2000) for (a, first), (b, last) in points]
        if isinstance(energies := content.get("wh_hours"), dict):  # Each since the time before.
            points = pairwise(self._in_order(energies))
            yield [Period(a, b, wh / 1000 / ((b - a) / _HOUR)) for (a, _), (b, wh) in points]
        if isinstance(sun := content.get("shortwave_radiation"), list):  # Of the hour before.
            ends = map(self._instant, content["time"])
            rows = (row for row in zip(ends, sun, strict=True) if row[1] is not None)
            yield [Period(end - _HOUR, end, self._max_kw * each / _FULL_SUN) for end, each in rows]
        for inner in content.values():
            yield from self._forecasts_in(inner) if isinstance(inner, dict | list) else ()

    def _of_solcast(self, rows: list[Mapping[str, Any]]) -> list[Period]:
        label = "period_start" if "period_start" in rows[0] else "period_end"
        points = self._in_order({row[label]: row["pv_estimate"] for row in rows})
        seconds = min(b - a for (a, _), (b, _) in pairwise(points))
        earlier = seconds * (label == "period_end")
        return [Period(at - earlier, at - earlier + seconds, kw) for at, kw in points]

    def _in_order(self, by_time: Mapping[str, Any]) -> list[tuple[float, float]]:
        return sorted({self._instant(at): float(value) for at, value in by_time.items()}.items())

    def _instant(self, given: str | float) -> float:
        if not isinstance(given, str):
            return float(given)
        moment = datetime.fromisoformat(given)
        return (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).timestamp()
