"""Bookings and bands on the wire: whole units, each as its difference from the one before.

msgpack then takes one byte for most entries. Entries that repeat to the end are left out.
"""

from typing import Any

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.leases import AMPLE_KW, UNIT_KW
from protocol.fields import COUNTS, BadMessageError


def packed(kw: Floats) -> list[Any]:
    if kw.ndim == 2:
        return list(map(packed, kw))
    differences = np.diff(np.floor(kw / UNIT_KW).astype(int), prepend=0)
    return list(differences[: differences.nonzero()[0].max(initial=-1) + 1].tolist())


def as_row(length: int, value: Any) -> Floats:
    is_short = type(value) is tuple and len(value) <= length
    if is_short and all(type(each) is int and abs(each) < COUNTS for each in value):
        differences = np.zeros(length)
        differences[: len(value)] = value
        kw: Floats = differences.cumsum() * UNIT_KW
        if abs(kw).max() <= AMPLE_KW:
            return kw
    raise BadMessageError(f"units are at most {length} whole numbers, which are not absurdly large")


def as_band(length: int, value: Any) -> Floats:
    if type(value) is not tuple or len(value) != 2:
        raise BadMessageError("a band is two arrays of units")
    return np.array([as_row(length, row) for row in value])
