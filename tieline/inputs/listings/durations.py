"""A column of lengths of time, in the many ways that wallboxes write them."""

import re

import numpy as np

from gridmodel.arrays import Floats
from tieline.inputs.listings.listing import Listing
from tieline.inputs.tables.numbers import is_number
from tieline.inputs.tables.sheet import plain
from tieline.inputs.tables.stamps import DAY

_SECONDS_IN = {r"s|secs?|seconds|sekunden": 1, r"mins?|minutes|minuten": 60, r"h|hours|std": 3600}
_HOURS = r"\b(hh?|hours|std)\b"
_MINUTES_AND_SECONDS = r"\b(mm?|min) (ss?|sec|sek)\b"
# Durations like 11:30:00, and like 1d 11h 30m. In German, a day is T.
_WITH_COLONS = re.compile(r"(?P<h>\d{1,6}):(?P<m>\d\d)(?::(?P<s>\d\d))?")
_WITH_UNITS = re.compile(
    r"(?i)((?P<d>\d{1,6})\s?[dt])?\s?((?P<h>\d{1,6})\s?h)?\s?"
    r"((?P<m>\d{1,6})\s?m(in)?)?\s?((?P<s>\d{1,6})\s?s)?"
)
_SECONDS_OF_PART = {"d": DAY, "h": 3600, "m": 60, "s": 1}


def durations(listing: Listing, column: int) -> Floats:
    """Returns each row's length of time in seconds, or NaN where it has none."""
    title = listing.titles[column]
    cells = listing.cells(column).tolist()
    written = [_WITH_COLONS.fullmatch(cell) or _WITH_UNITS.fullmatch(cell) for cell in cells]
    filled = {index: found for index, found in enumerate(written) if found and found[0]}
    if sum(map(is_number, cells)) > len(filled):
        return listing.numbers(column, skips=True) * _seconds_of_unit(listing, title)
    seconds: Floats = np.full(len(cells), np.nan)
    for index, found in filled.items():
        parts = found.groupdict("0").items()
        seconds[index] = sum(int(count) * _SECONDS_OF_PART[part] for part, count in parts)
    has_two_parts = filled and all(found[0].count(":") == 1 for found in filled.values())
    if not has_two_parts or re.search(_HOURS, plain(title)):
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
