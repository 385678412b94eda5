"""The times of a network's profiles, and which of their rows stands for a step of a run."""

from typing import Any

import numpy as np
import pandas as pd

from gridmodel.arrays import Integers
from user_input.errors import InputError

SIMBENCH_ZONE = "Europe/Berlin"
_FIRST_TIME = pd.Timestamp("2024-01-01")
_STEP = pd.Timedelta(minutes=15)
_DAY = pd.Timedelta(days=1)
_EARLIEST_MILLISECONDS = 1e11  # In 1973. Smaller numbers count steps.


def times_of(index: "pd.Index[Any]", zone: str | None, notes: list[str]) -> pd.DatetimeIndex:
    """Reads evenly spaced times. `zone` is theirs, where the file has lost it or never had one."""
    if len(index) < 4:
        raise InputError("The profiles have fewer than four rows, which is too few to plan on.")
    if index.dtype.kind in "iuf" and index[0] < _EARLIEST_MILLISECONDS:
        notes.append("The profiles have no times. They are taken as quarter hours from 2024-01-01.")
        return pd.date_range(_FIRST_TIME, periods=len(index), freq=_STEP, tz=zone)
    times = _stored(index, zone, notes) if index.dtype.kind in "iuf" else _written(index)
    if times.tz and zone:
        times = times.tz_convert(zone)
    step = times[1] - times[0]
    for tried in (times.tz or zone, zone or SIMBENCH_ZONE) if step > pd.Timedelta(0) else ():
        first = times[0] if times.tz else times[0].tz_localize(tried, True, "shift_forward")
        even = pd.date_range(first, periods=len(times), freq=step)
        if (even.tz_localize(None) == times.tz_localize(None)).all():
            return even
    raise InputError(
        "The profiles' times are not evenly spaced. If the clocks change within them, give their "
        "--timezone. Else resample them."
    )


def _stored(index: "pd.Index[Any]", zone: str | None, notes: list[str]) -> pd.DatetimeIndex:
    """Reads the milliseconds in which pandapower saves an index. It drops a zone, and keeps UTC."""
    times = pd.DatetimeIndex(pd.to_datetime(index, unit="ms", utc=bool(zone)))
    if not zone:
        notes.append(
            f"The profiles begin at {times[0]:%Y-%m-%d %H:%M}. If their times had a time zone, "
            "pandapower has saved them in UTC: name the zone with --timezone."
        )
    return times


def _written(index: "pd.Index[Any]") -> pd.DatetimeIndex:
    try:
        is_german = "." in str(index[0])[:3]
        zone = pd.to_datetime(index[0], dayfirst=is_german).tzinfo
        times = pd.DatetimeIndex(pd.to_datetime(index, dayfirst=is_german, utc=zone is not None))
    except (ValueError, TypeError):
        raise InputError(f"The profiles' times cannot be read. The first is {index[0]}.") from None
    return times.tz_convert(zone) if zone else times


def rows_at(times: pd.DatetimeIndex, moments: pd.DatetimeIndex) -> tuple[Integers, bool]:
    """Returns the row that holds at each moment, and whether the profiles cover them all.

    For a moment that they lack, it is that at the same time of the nearest day that they have.
    """
    first = times[0]
    if not (times.tz and moments.tz):
        first = first.tz_localize(None)
        moments = moments.tz_localize(None)
    step = times[1] - times[0]
    wanted = np.asarray((moments - first) // step, dtype=np.int64)
    day = max(_DAY // step, 1)
    last = len(times) - 1
    rows = np.where(wanted < 0, wanted % day, wanted)
    rows = np.where(wanted > last, last - (last - wanted) % day, rows)
    return rows.clip(0, last), bool((rows == wanted).all())
