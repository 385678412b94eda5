"""A column of lengths of time, in the many ways that wallboxes write them."""

import re

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats
from tieline.inputs.listings.listing import Listing
from tieline.inputs.tables.numbers import is_number
from tieline.inputs.tables.sheet import plain
from tieline.inputs.tables.stamps import DAY

_SECONDS_IN = {r"s|secs?|seconds|sekunden": 1, r"mins?|minutes|minuten": 60, r"h|hours|std": 3600}
_HOURS = r"\b(hh?|hours|std)\b"
_MINUTES_AND_SECONDS = r"\b(mm?|min) (ss?|sec|sek)\b"
_WRITTEN = r"\d{1,6}:\d\d(:\d\d)?|(\d{1,6}(D|h|m|min|s))+"  # 11:30:00, or 1D11h30m.


def durations(listing: Listing, column: int) -> Floats:
    """Returns each row's length of time in seconds, or NaN where it has none."""
    title = listing.titles[column]
    cells = pd.Series(listing.cells(column)).map(lambda cell: "".join(cell.lower().split()))
    cells = cells.str.replace("[dt]", "D", regex=True)  # In German, a day is T.
    written = cells.where(cells.str.fullmatch(_WRITTEN))
    if sum(map(is_number, cells)) > written.count():
        return listing.numbers(column, skips=True) * _seconds_of_unit(listing, title)
    whole = written.str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True)
    seconds = np.array(pd.to_timedelta(whole, errors="coerce").dt.total_seconds(), np.float64)
    if set(written.dropna().str.count(":")) != {1} or re.search(_HOURS, plain(title)):
        return seconds
    if re.search(_MINUTES_AND_SECONDS, plain(title)):
        return seconds / 60
    if np.nanmedian(seconds) > DAY:
        cause = f"{title!r} may begin with hours or minutes. Add (hh:mm) or (mm:ss) to it."
        raise listing.header.error(cause)
    return seconds


def _seconds_of_unit(listing: Listing, title: str) -> int:
    for words, seconds in _SECONDS_IN.items():
        if re.search(rf"\b({words})\b", plain(title)):
            return seconds
    raise listing.header.error(f"{title!r} has no unit. Add (s), (min) or (h) to it.")
