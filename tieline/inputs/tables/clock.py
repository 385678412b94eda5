"""Between a local clock, with its two odd days a year, and seconds that only run forward."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridmodel.arrays import Integers
from user_input.errors import InputError

NEVER = np.iinfo(np.int64).min  # The instant of a time that the clock skipped.


@dataclass(frozen=True)
class LocalClock:
    """A named zone, or a fixed offset from UTC. With neither, times are taken as they stand.

    Where a file's offset `changes`, the clock keeps the first.
    """

    zone: str | None = None
    offset: int | None = None
    changes: bool = field(default=False, compare=False)

    @property
    def tzinfo(self) -> tzinfo | None:
        if self.zone:
            return ZoneInfo(self.zone)
        return None if self.offset is None else timezone(timedelta(seconds=self.offset))

    def require_local(self, cause: str) -> None:
        """Asks for the time zone, unless this clock shows the local time without one."""
        if self.zone or self.offset is None or (self.offset and not self.changes):
            return
        shown = "changing offsets from UTC" if self.changes else "UTC"
        raise InputError(
            f"{cause}, but the homes' clock has {shown} and no zone. Set [data] timezone, like "
            '"Europe/Berlin", or "UTC" if that is meant.'
        )

    def instants(self, wall: Integers) -> tuple[Integers, Integers]:
        """Returns the first and the last instant at which the clock showed each time."""
        if not self.zone:
            return wall - (self.offset or 0), wall - (self.offset or 0)
        index = pd.DatetimeIndex(wall.astype("datetime64[s]"))
        one, other = (
            index.tz_localize(self.tzinfo, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
            .to_numpy("datetime64[s]")
            .astype(np.int64)
            for summer in (True, False)
        )
        return np.minimum(one, other), np.maximum(one, other)

    def wall(self, instants: Integers) -> Integers:
        """Returns what the clock showed at each instant, in seconds since 1970."""
        offsets = (self.time(instant).utcoffset() or timedelta() for instant in instants.tolist())
        return instants + np.array([east.total_seconds() for east in offsets], dtype=np.int64)

    def instant(self, time: datetime) -> int:
        if time.tzinfo and not self.tzinfo:
            raise InputError(
                f"time.start {time} has an offset from UTC, but the data's times have none. "
                "Leave the offset out, or set [data] timezone."
            )
        instant = round(time.replace(tzinfo=time.tzinfo or self.tzinfo or UTC).timestamp())
        shown = self.time(instant).replace(tzinfo=None)
        if not time.tzinfo and shown != time.replace(microsecond=0):
            raise InputError(f"time.start {time} never was in {self.zone}: the clock skipped it.")
        return instant

    def time(self, instant: int) -> datetime:
        time = datetime.fromtimestamp(instant, self.tzinfo or UTC)
        return time if self.tzinfo else time.replace(tzinfo=None)

    def label(self, instant: int) -> str:
        return self.time(int(instant)).isoformat()

    def __str__(self) -> str:
        return str(self.tzinfo or "none given, so times are taken as they stand")


def live_clock(zone: str | None) -> LocalClock:
    """Returns the clock of a real home: that of its time zone, or else this machine's."""
    offset = datetime.now().astimezone().utcoffset() or timedelta()
    return LocalClock(zone) if zone else LocalClock(offset=int(offset.total_seconds()))
