"""What all feeds share: figures for periods of time, of which newer news replaces older."""

from collections.abc import Iterable
from threading import Lock
from typing import NamedTuple

import numpy as np

from agents.clock import Clock
from agents.devices.hubs.interface import Heard
from gridmodel.arrays import Floats
from node_io.log import Log
from user_input.errors import InputError

_KEPT_SECONDS = 22 * 86_400
_MOST_UNREAD = 32


class Period(NamedTuple):
    """A figure that holds between two Unix times."""

    starts: float
    ends: float
    value: float


class Periods:
    """The periods of the last weeks, and those to come. Any thread may read them."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._rows = np.zeros((0, 3))

    @property
    def last(self) -> Period | None:
        return Period(*self._rows[-1].tolist()) if len(self._rows) else None

    def find(self, instants: Floats) -> tuple[Floats, Floats]:
        """Returns the start and the figure of the period around each Unix time, or else NaN."""
        if not len(rows := self._rows):
            return np.full(instants.shape, np.nan), np.full(instants.shape, np.nan)
        found = rows[(np.searchsorted(rows[:, 0], instants, side="right") - 1).clip(min=0)]
        starts, ends, values = np.moveaxis(found, -1, 0)
        is_known = (starts <= instants) & (instants < ends)
        return np.where(is_known, starts, np.nan), np.where(is_known, values, np.nan)

    def take(self, periods: Iterable[Period]) -> None:
        new = np.array(sorted(periods)).reshape(-1, 3)
        if not len(new):
            return
        starts, ends, _ = self._rows.T
        is_replaced = (new[0, 0] <= starts) & (starts < new[-1, 1])
        rows = np.vstack(
            [self._rows[~is_replaced & (ends > self._clock.unix() - _KEPT_SECONDS)], new]
        )
        self._rows = rows[rows[:, 0].argsort()]


class Feed:
    """Keeps what is heard of a `source`, and reads it only when it is needed.

    So no hub's thread waits for a reader. `complaint` says why the last news was of no use.
    """

    what = "prices"

    def __init__(self, source: str, clock: Clock, log: Log) -> None:
        self.source = source
        self.complaint: str | None = None
        self.periods = Periods(clock)
        self._clock = clock
        self._log = log
        self._lock = Lock()
        self._unread: dict[str | bytes, Heard] = {}

    def hear(self, heard: Heard) -> None:
        if heard.address == self.source:
            with self._lock:
                self._unread[heard.part or heard.payload] = heard
                if len(self._unread) > _MOST_UNREAD:
                    del self._unread[next(iter(self._unread))]

    def refresh(self) -> None:
        with self._lock:
            unread, self._unread = self._unread, {}
        for heard in unread.values():
            try:
                self.periods.take(self._read(heard))
                self.complaint = None
            except InputError as error:
                self.complain(str(error).rstrip("."))

    def _read(self, heard: Heard) -> list[Period]:
        """Returns the periods in some news, or raises an `InputError`."""
        raise NotImplementedError

    def complain(self, cause: str) -> None:
        if cause != self.complaint:
            self._log.warning(f"{self.what} cannot be read", source=self.source, cause=cause)
        self.complaint = cause
