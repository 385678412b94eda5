"""Checks one field of a message as it came off the wire."""

from typing import Any

from protocol.messages import (
    HEADINGS,
    BatteryExtent,
    Counts,
    MaskCover,
    MeterTrim,
    OwnLimits,
    Ratings,
    Span,
    Tally,
)

COUNTS = 2**31
# A household's numbers have a lower limit than the sums that are made from them.
LARGEST_HOUSEHOLD_NUMBER = 1e6
LARGEST_NUMBER = 1e15


class BadMessageError(ValueError):
    """A peer has sent something wrong. The message is dropped, and the node goes on."""


def as_count(value: Any) -> int:
    if type(value) is not int or not 0 <= value < COUNTS:
        raise BadMessageError("a count is a whole number from 0 to 2³¹ − 1")
    return value


def as_counts(value: Any) -> Counts:
    if type(value) is not tuple:
        raise BadMessageError("counts are an array")
    return tuple(map(as_count, value))


def as_flag(value: Any) -> bool:
    if type(value) is not bool:
        raise BadMessageError("a flag is true or false")
    return value


def as_text(value: Any) -> str:
    if type(value) is not str or len(value) > 1000 or not value.isprintable():
        raise BadMessageError("a text has at most 1000 characters, all printable")
    return value


def as_number(value: Any, limit: float) -> float:
    if type(value) not in (float, int) or not abs(value) < limit:
        raise BadMessageError("a number is not finite, or absurdly large")
    return float(value)


def as_ratings(value: Any) -> Ratings:
    if type(value) is tuple and len(value) == len(Ratings._fields):
        numbers = [as_number(x, LARGEST_HOUSEHOLD_NUMBER) for x in value]
        rates = numbers[:2]
        fractions = numbers[2:]
        if min(rates) >= 0 and max(rates) > 0 and min(fractions) > 0 and max(fractions) <= 1:
            return Ratings(*numbers)
    raise BadMessageError("ratings are two rates in kW, not both 0, and three fractions")


def as_extent(value: Any) -> BatteryExtent:
    if type(value) is tuple and len(value) == len(BatteryExtent._fields):
        capacity, reserve = (as_number(x, LARGEST_HOUSEHOLD_NUMBER) for x in value[:2])
        into, out = (x if x is None else as_number(x, LARGEST_HOUSEHOLD_NUMBER) for x in value[2:4])
        if 0 <= reserve <= capacity and min(into or 0, out or 0) >= 0:
            return BatteryExtent(capacity, reserve, into, out, as_flag(value[4]))
    raise BadMessageError("an extent is a capacity, a reserve within it, two limits and a flag")


def as_trim(value: Any) -> MeterTrim:
    if type(value) is tuple and len(value) == 2 and 0 <= as_number(value[1], 2) <= 1:
        return MeterTrim(as_number(value[0], LARGEST_NUMBER), float(value[1]))
    raise BadMessageError("a trim is a shift in kW, and a gain from 0 to 1")


def as_span(value: Any) -> Span:
    if type(value) is tuple and len(value) == 2:
        span = Span(*(as_number(each, LARGEST_NUMBER) for each in value))
        if min(span) >= 0:
            return span
    raise BadMessageError("a span is two numbers, of which none is below 0")


def as_limits(value: Any) -> OwnLimits:
    if type(value) is tuple and len(value) == 3:
        out, into = (x if x is None else as_number(x, LARGEST_NUMBER) for x in value[:2])
        if min(out or 0, into or 0) >= 0:
            return OwnLimits(out, into, as_span(value[2]))
    raise BadMessageError("limits are two powers or nil, and a span")


def as_words(value: Any) -> bytes:
    if type(value) is not bytes or len(value) % 4:
        raise BadMessageError("words and salts are a bin of a multiple of 4 bytes")
    return value


def as_cover(value: Any) -> MaskCover:
    if type(value) is tuple and len(value) == 2:
        return MaskCover(as_count(value[0]), as_words(value[1]))
    raise BadMessageError("a cover is a count and salts")


def as_tally(value: Any) -> Tally:
    if type(value) is not tuple or not all(map(_is_tally_row, value)):
        raise BadMessageError("a tally is rows of step, heading and three counts")
    return value


def _is_tally_row(row: Any) -> bool:
    whole = type(row) is tuple and len(row) == 5 and all(type(x) is int for x in row)
    return whole and row[0] >= -1 and row[1] in HEADINGS and min(row[2:]) >= 0
