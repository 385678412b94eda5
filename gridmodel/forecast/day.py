"""The slots of a daily profile, and what a change of the clocks does to them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats, Integers
from gridmodel.settings import Settings

DAY = 86_400
MEMORY_DAYS = 14.0  # After so long a reading counts for 1/e.
_MOST_SLOTS = 288
_DAYLIGHT_HOURS = 7, 19


class Day:
    """A day of elapsed time, cut into slots that are each at least a step long."""

    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self.slots = min(DAY // seconds, _MOST_SLOTS)
        # For each reading that falls into a slot, so that its content fades by the day.
        self.fading = float(np.exp(-seconds * self.slots / DAY / MEMORY_DAYS))

    def is_filled_by(self, steps: int) -> bool:
        """Whether so many steps are whole days, in which each step has a slot of its own."""
        return self.slots * self._seconds == DAY and not steps % self.slots

    def slot(self, step: int) -> int:
        return step * self._seconds % DAY * self.slots // DAY

    def ahead(self, step: int, count: int) -> Integers:
        return _slots(step * self._seconds % DAY, count, self._seconds, self.slots)


@lru_cache(maxsize=4)  # All homes of a process ask for the same.
def _slots(first_second: int, count: int, seconds: int, slots: int) -> Integers:
    found: Integers = (first_second + np.arange(count) * seconds) % DAY * slots // DAY
    found.flags.writeable = False
    return found


@lru_cache(maxsize=8)
def neighbours(slots: int, hours: float) -> Floats:
    """Returns a matrix that smooths a profile over about so many hours.

    Row s weighs the slots around s.
    """
    apart = np.abs(np.subtract.outer(np.arange(slots), np.arange(slots)))
    weights: Floats = np.exp(-0.5 * (np.minimum(apart, slots - apart) * 24 / slots / hours) ** 2)
    return weights


class ClockChange(NamedTuple):
    """The clocks have gone forward by `seconds`. Before that they showed `first_hour` in slot 0."""

    seconds: float
    first_hour: float

    def moved(self, profile: Floats) -> Floats:
        """Returns a daily profile, with a row for each slot, as it will be from now on.

        People keep to the clock, so their habits move. The sun does not. Its part is taken to be
        what the profile lacks by day, against the least demand of the night.
        """
        slots = len(profile)
        hours = (self.first_hour + np.arange(slots)[:, None] * 24 / slots) % 24
        is_day = (hours >= _DAYLIGHT_HOURS[0]) & (hours < _DAYLIGHT_HOURS[1])
        night_kw = np.where(is_day, profile.max(axis=0), profile).min(axis=0)
        solar = np.minimum(profile - night_kw, 0.0)
        whole, part = divmod(self.seconds * slots / DAY, 1)
        near = np.roll(profile - solar, -int(whole), axis=0)
        far = np.roll(near, -1, axis=0)
        moved: Floats = solar + (1 - part) * near + part * far
        return moved


class ClockWatch:
    """Notices when the clocks of the run's time zone change from one step to a later one."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._offset: float | None = None

    def change_by(self, step: int, origin: float) -> ClockChange | None:
        """Returns the change since the last call, if there was one."""
        if self._settings.timezone is None:
            return None
        before = self._offset
        self._offset = self._settings.utc_offset(step, origin)
        if before is None or before == self._offset:
            return None
        first_hour = (self._settings.unix_time(0, origin) + before) % DAY / 3600
        return ClockChange(self._offset - before, first_hour)
