"""Dynamic prices as they come in: from a topic, an entity, or a file that changes."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np

from agents.clock import Clock
from agents.devices.feeds.feed import Feed, Period, Periods
from agents.devices.hubs.interface import Heard
from gridmodel.arrays import Floats
from node_io.log import Log
from user_input.errors import InputError
from user_input.price_units import LARGEST_PRICE, stated_unit

_HOUR = 3600.0
# Reads prices in any unit that is given, from a file or from what has come in place of one. The
# reader needs pandas, which a household does without until then.
PriceReader: TypeAlias = Callable[[Path | bytes, str | None], list[Period]]


class PriceFeed(Feed):
    """Takes whatever a file of prices may hold, or a bare number for the price now.

    Such a number counts where no row is known, or the row is older.
    """

    def __init__(
        self, source: str, unit: str | None, read: PriceReader, clock: Clock, log: Log
    ) -> None:
        super().__init__(source, clock, log)
        if unit and not stated_unit(unit).is_whole:
            raise InputError(f'prices.unit is {unit!r}; write it like "EUR/kWh" or "ct/kWh".')
        self._unit = unit
        self._read_prices = read
        self._present = Periods(clock)

    @property
    def last(self) -> Period | None:
        return self.periods.last or self._present.last

    def at(self, instants: Floats) -> Floats:
        """Returns the price at each Unix time, or NaN where none is known."""
        row_starts, listed = self.periods.find(instants)
        heard_at, heard = self._present.find(instants)
        return np.where(np.isnan(listed) | (heard_at >= row_starts), heard, listed)

    def may_change_at(self, begins: float) -> bool:
        """Whether the price at this Unix time is known only from a number that came before it."""
        instants = np.array([begins])
        is_listed = not np.isnan(self.periods.find(instants)[1][0])
        last = self._present.last
        return bool(last and last.starts < begins and not is_listed)

    def hear(self, heard: Heard) -> None:
        try:
            number = float(heard.payload)
        except ValueError:
            super().hear(heard)
        else:
            if heard.address == self.source:
                self._hear_present(number, heard)

    def _hear_present(self, number: float, heard: Heard) -> None:
        unit = stated_unit(self._unit or heard.unit or "")
        price = number * unit.factor
        if not unit.is_whole:
            self.complain('its unit is not known; give [prices] one like unit = "EUR/kWh"')
        elif heard.age is None or not abs(price) <= LARGEST_PRICE:  # It may be of any day.
            self.complain("it holds no price")
        else:
            now = self._clock.unix()
            last = self._present.last
            goes_on = last and last.value == price and last.ends > now
            self._present.take(
                [Period(last.starts if last and goes_on else now, now + _HOUR, price)]
            )

    def _read(self, heard: Heard) -> list[Period]:
        stated = heard.unit if stated_unit(heard.unit or "").is_whole else None
        return _sound(self._read_prices(heard.payload, self._unit or stated))


class FileFeed(PriceFeed):
    """Reads its file again whenever that has changed. A faulty one is refused at the start."""

    def __init__(
        self, path: Path, unit: str | None, read: PriceReader, clock: Clock, log: Log
    ) -> None:
        super().__init__(str(path), None, read, clock, log)
        self._unit = unit
        self._stamp = self._stamp_now()
        self.periods.take(self._read(Heard(self.source, b"")))

    def refresh(self) -> None:
        if (stamp := self._stamp_now()) != self._stamp:
            self._stamp = stamp
            self.hear(Heard(self.source, b""))
        super().refresh()

    def _read(self, heard: Heard) -> list[Period]:
        return _sound(self._read_prices(Path(self.source), self._unit))

    def _stamp_now(self) -> tuple[int, int] | None:
        with suppress(OSError):
            status = Path(self.source).stat()
            return status.st_mtime_ns, status.st_size
        return None


def _sound(periods: list[Period]) -> list[Period]:
    return [each for each in periods if abs(each.value) <= LARGEST_PRICE]
