"""Fetches Open-Meteo's forecast of the irradiance at a location."""

from http.client import HTTPException
from math import inf
from urllib.parse import urlencode
from urllib.request import urlopen

from agents.clock import Clock
from agents.devices.feeds.sun import SunFeed
from agents.devices.file.appliance_tables import SunSource
from agents.devices.hubs.interface import Heard

TURN_SECONDS = 300.0  # A failed request is made again after so long.
_FRESH_SECONDS = 3600.0
_TIMEOUT_SECONDS = 10.0
_LARGEST_ANSWER = 2**20


class OpenMeteo:
    """Tells a feed the forecast once an hour. The location is sent only to about a kilometre."""

    def __init__(self, source: SunSource, feed: SunFeed, clock: Clock) -> None:
        query = {
            "latitude": f"{source.latitude:.2f}",
            "longitude": f"{source.longitude:.2f}",
            "hourly": "shortwave_radiation",
            "timeformat": "unixtime",
            "forecast_days": 3,
        }
        self._url = source.url + ("&" if "?" in source.url else "?") + urlencode(query)
        self._feed = feed
        self._clock = clock
        self._fetched_at = -inf

    def turn(self) -> None:
        """Fetches the forecast if that is due. It may wait, so it needs a thread of its own."""
        if self._clock.monotonic() < self._fetched_at + _FRESH_SECONDS:
            return
        try:
            with urlopen(self._url, timeout=_TIMEOUT_SECONDS) as answer:
                self._feed.hear(Heard(self._feed.source, answer.read(_LARGEST_ANSWER), part="all"))
        except (OSError, HTTPException, ValueError) as error:
            self._feed.complain(f"it cannot be fetched ({error})")
        else:
            self._fetched_at = self._clock.monotonic()
