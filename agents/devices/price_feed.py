"""Dynamic prices as they come in: from a topic, an entity, or a file that changes."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, tzinfo
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from agents.clock import Clock
from agents.devices.hubs.interface import Heard
from gridmodel.arrays import Floats
from node_io.log import Log
from user_input.errors import InputError
from user_input.price_units import LARGEST_PRICE, stated_unit

_KEPT_SECONDS = 8 * 86_400
_HOUR = 3600.0
_STARTS = "start", "startsat", "starttime", "starttimestamp", "validfrom", "from", "time", "hour"
_ENDS = "end", "endtime", "endtimestamp", "validto", "till", "to"
_PRICES = "priceperkwh", "total", "valueincvat", "price", "value", "marketprice"


class Period(NamedTuple):
    """The price of a kWh between two Unix times."""

    starts: float
    ends: float
    price: float


# Reads a file of prices. The readers of files need pandas, which a household does without.
FileReader: TypeAlias = Callable[[Path], list[Period]]


class PriceFeed:
    """Remembers the prices of the last week and those to come. Newer news replaces older.

    `complaint` says why the last news was of no use.
    """

    def __init__(self, source: str, clock: Clock, log: Log) -> None:
        self.source = source
        self.complaint: str | None = None
        self._clock = clock
        self._log = log
        self._periods: list[Period] = []

    def refresh(self) -> None:
        """Looks for news, where they do not come by themselves."""

    def at(self, instants: Floats) -> Floats:
        """Returns the price at each Unix time, or NaN where none is known."""
        if not (periods := self._periods):
            return np.full(instants.shape, np.nan)
        starts, ends, prices = np.array(periods).T
        index = (np.searchsorted(starts, instants, side="right") - 1).clip(min=0)
        is_known = (starts[index] <= instants) & (instants < ends[index])
        return np.where(is_known, prices[index], np.nan)

    @property
    def last(self) -> Period | None:
        return self._periods[-1] if self._periods else None

    def _take(self, periods: list[Period]) -> None:
        sound = sorted(each for each in periods if abs(each.price) <= LARGEST_PRICE)
        if not sound:
            self._complain("it holds no price")
            return
        oldest = self._clock.unix() - _KEPT_SECONDS
        others = [
            each for each in self._periods if not sound[0].starts <= each.starts < sound[-1].ends
        ]
        merged = sorted([*others, *sound])
        self._periods = [each for each in merged if each.ends > oldest] or merged[-1:]
        self.complaint = None

    def _complain(self, cause: str) -> None:
        if cause != self.complaint:
            self._log.warning("prices cannot be read", source=self.source, cause=cause)
        self.complaint = cause


class FileFeed(PriceFeed):
    """Reads its file again whenever that has changed. A faulty one is refused at the start."""

    def __init__(self, path: Path, read: FileReader, clock: Clock, log: Log) -> None:
        super().__init__(str(path), clock, log)
        self._path = path
        self._read = read
        self._stamp = self._stamp_now()
        self._take(read(path))

    def refresh(self) -> None:
        if (stamp := self._stamp_now()) != self._stamp:
            self._stamp = stamp
            try:
                self._take(self._read(self._path))
            except InputError as error:
                self._complain(str(error))

    def _stamp_now(self) -> tuple[int, int] | None:
        with suppress(OSError):
            status = self._path.stat()
            return status.st_mtime_ns, status.st_size
        return None


class HeardFeed(PriceFeed):
    """Takes JSON with rows of times and prices, or a bare number for the price now."""

    def __init__(
        self, address: str, unit: str | None, zone: tzinfo | None, clock: Clock, log: Log
    ) -> None:
        super().__init__(address, clock, log)
        if unit and not stated_unit(unit).is_whole:
            raise InputError(f'prices.unit is {unit!r}; write it like "EUR/kWh" or "ct/kWh".')
        self._unit = unit
        self._zone = zone

    def hear(self, heard: Heard) -> None:
        if heard.address != self.source:
            return
        unit = stated_unit(self._unit or heard.unit or "")
        if not unit.is_whole:
            self._complain('its unit is not known; give [prices] one like unit = "EUR/kWh"')
            return
        periods = []
        with suppress(ValueError, RecursionError):
            periods = self._periods_in(json.loads(heard.payload), heard.age)
        self._take([each._replace(price=each.price * unit.factor) for each in periods])

    def _periods_in(self, content: Any, age: float | None) -> list[Period]:
        if type(content) in (int, float):  # Without an age it may be of any day.
            is_new = age is not None and age < _HOUR
            now = self._clock.unix()
            return [Period(now, now + _HOUR, float(content))] if is_new else []
        rows = sorted(dict(self._rows(content)).items())
        gaps = np.diff([starts for starts, _ in rows])
        usual = float(np.median(gaps)) if len(gaps) else _HOUR
        return [Period(starts, ends or starts + usual, price) for starts, (ends, price) in rows]

    def _rows(self, content: Any) -> Iterator[tuple[float, tuple[float | None, float]]]:
        """Yields the start, and the end and price, of each object anywhere in the content."""
        inner = content if isinstance(content, list) else []
        if isinstance(content, dict):
            inner = list(content.values())
            row = {key.lower().replace("_", ""): value for key, value in content.items()}
            starts, ends, price = (
                next((row[key] for key in keys if key in row), None)
                for keys in (_STARTS, _ENDS, _PRICES)
            )
            with suppress(TypeError, ValueError, OverflowError):
                if isfinite(number := float(str(price))):
                    yield self._instant(starts), (ends and self._instant(ends), number)
        for each in inner:
            yield from self._rows(each)

    def _instant(self, given: Any) -> float:
        if str(given).isdecimal() and len(str(given)) >= 10:
            return int(given) / (1000 if len(str(given)) > 11 else 1)
        moment = datetime.fromisoformat(given)
        return (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).timestamp()
