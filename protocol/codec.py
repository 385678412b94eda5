"""Messages to msgpack and back. Whatever is decoded has been checked."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from math import hypot
from struct import Struct
from types import NoneType
from typing import Any, TypeAlias, get_args, get_type_hints

import numpy as np
from msgpack import Packer, UnpackException, unpackb

from gridmodel.arrays import Floats
from gridmodel.assets.sums import row_width
from gridmodel.ladder import BID_WIDTH
from gridmodel.money.account import Books
from protocol import fields, units
from protocol import messages as m
from protocol.fields import COUNTS, LARGEST_HOUSEHOLD_NUMBER, LARGEST_NUMBER, BadMessageError
from protocol.messages import KINDS, Booking, Hello, Message, Offer, Order
from protocol.sparse import Sparse

LARGEST_MESSAGE = 65_536
LARGEST_FRAME = 16 * LARGEST_MESSAGE  # Also the largest message on the operator's links.
_MONEY_PER_KW = 1e3  # Some currencies have large numbers.
_ORDER = KINDS[Order]
_OFFER = KINDS[Offer]
# The bits of a plain round: its number and its vector, and in an order two flags.
_ROUND, _FRESH, _WEIGHTED = 3, 4, 8
_REST_OF_ORDER = Order(0)[5:]

Given: TypeAlias = dict[str, Any]  # The fields of a message that are not at their defaults.
_Turn: TypeAlias = Callable[[Any], Any]  # Turns a field's value for the wire, or back.


class OtherVersionError(BadMessageError):
    """A hello in a version of the protocol that this release does not speak."""


class FieldLayout:
    """The fields of a kind of message: the type of each, and a bit for each that has a default."""

    def __init__(self, kind: Any) -> None:
        self.kind = kind
        self.types = {
            name: get_args(hint)[0] if NoneType in get_args(hint) else hint
            for name, hint in get_type_hints(kind).items()
        }
        self.bits = {name: 1 << n for n, name in enumerate(kind._field_defaults)}
        self.defaults = [kind._field_defaults.get(name) for name in self.types]
        self._required = len(self.types) - len(self.bits)
        # A run's messages come with only a few choices of fields.
        self._bits_of = lru_cache(self._sum_bits)
        self._fields_of = lru_cache(self._name_fields)

    def items(self, given: Given) -> list[Any]:
        """Returns the array for the wire. A flag has only its bit."""
        values = [value for value in given.values() if value is not True]
        if bits := self._bits_of(*given):
            values.insert(self._required, bits)
        return [KINDS[self.kind], *values]

    def given(self, items: tuple[Any, ...]) -> Given:
        """Returns the fields of an array from the wire, as yet unchecked."""
        bits, *values = items[1 + self._required :] or (0,)
        if type(bits) is not int or bits < 0:
            raise BadMessageError("the bits of a message's fields are a whole number")
        names, flags = self._fields_of(bits)
        values = [*items[1 : 1 + self._required], *values]
        if len(values) != len(names) or bits >> len(self.bits):
            raise BadMessageError(f"a {self.kind.__name__.lower()} has other fields than it says")
        return dict(zip(names, values, strict=True), **flags)

    def _sum_bits(self, *names: str) -> int:
        return sum(self.bits.get(name, 0) for name in names)

    def _name_fields(self, bits: int) -> tuple[list[str], Given]:
        """Returns the fields that these bits announce: those that have a value, and the flags."""
        chosen = [name for name, bit in self.bits.items() if bits & bit]
        flags = {name: True for name in chosen if self.types[name] is bool}
        required = self.kind._fields[: self._required]
        return [*required, *(name for name in chosen if name not in flags)], flags


LAYOUTS = {code: FieldLayout(kind) for kind, code in KINDS.items()}


def given_of(message: Any) -> Given:
    """Returns those of a message's fields that go on the wire."""
    defaults = LAYOUTS[KINDS[type(message)]].defaults
    return {
        name: value
        for name, value, default in zip(message._fields, message, defaults, strict=True)
        if value is not None and (default is None or value)
    }


def _by_field(by_type: Mapping[object, _Turn], layout: FieldLayout) -> dict[str, _Turn]:
    return {name: by_type[own] for name, own in layout.types.items() if own in by_type}


class Codec:
    """Encodes and decodes the messages of one run.

    A vector is `horizon` little-endian floats, or no bytes at all if they are zeros.
    """

    def __init__(self, horizon: int, precision: str, with_operator: bool = False) -> None:
        self._largest = LARGEST_FRAME if with_operator else LARGEST_MESSAGE
        self._horizon = horizon
        self._floats = np.dtype(precision).newbyteorder("<")
        self._vector = Struct(f"<{horizon}{self._floats.char}")
        self._pack: Callable[[object], bytes] = Packer(default=self._packed, buf_size=1024).pack
        self._sparse: dict[object, Sparse] = {
            m.Rungs: Sparse(BID_WIDTH),
            m.Leeway: Sparse(horizon, "<f2"),
        }
        self._last_frame: bytes | None = None
        self._last_order: Message = ()
        packers: dict[object, _Turn] = {
            m.Numbers: np.array,
            m.Units: units.packed,
            m.Band: units.packed,
            **{kind: sparse.encode for kind, sparse in self._sparse.items()},
        }
        self._packers = {each.kind: _by_field(packers, each) for each in LAYOUTS.values()}
        of_homes = self._checks_within(LARGEST_HOUSEHOLD_NUMBER)
        of_others = self._checks_within(LARGEST_NUMBER)
        self._checks = {
            each.kind: _by_field(of_homes if each.kind in (Offer, Booking) else of_others, each)
            for each in LAYOUTS.values()
        }

    def encode(self, message: Message) -> bytes:
        if type(message) is Offer:
            step, round_, power = message[:3]
            if round_ and power is not None:
                return self._pack((_OFFER, step, _ROUND, round_, self._vector.pack(*power)))
        layout = LAYOUTS[KINDS[type(message)]]
        return self._pack(layout.items(self.packable(message)))

    def decode(self, frame: bytes) -> Message:
        if frame is self._last_frame:  # In one process, all homes are handed the same order.
            return self._last_order
        items = self.unpacked(frame)
        message = self._plain_round(items) or self.checked(*self.split(items))
        if type(message) is Order:
            self._last_frame = frame
            self._last_order = message
        return message

    def unpacked(self, frame: bytes) -> tuple[Any, ...]:
        if len(frame) > self._largest:
            raise BadMessageError(f"{len(frame)} bytes are more than a message may have")
        try:
            items = unpackb(frame, use_list=False)
        except (ValueError, TypeError, UnpackException):
            raise BadMessageError("it is not one whole msgpack value") from None
        if type(items) is not tuple or not items or type(items[0]) is not int:
            raise BadMessageError("it is not an array that starts with a kind")
        return items

    def split(self, items: tuple[Any, ...]) -> tuple[FieldLayout, Given]:
        if not (layout := LAYOUTS.get(items[0])):
            raise BadMessageError(f"there is no kind {items[0]}")
        if layout.kind is Hello and items[1:] and fields.as_count(items[1]) != m.VERSION:
            older = "this node" if items[1] < m.VERSION else "its parent"
            raise OtherVersionError(
                f"this node speaks protocol version {items[1]}, and its parent {m.VERSION}; "
                f"upgrade Tieline on {older}"
            )
        return layout, layout.given(items)

    def checked(self, layout: FieldLayout, given: Given) -> Message:
        checks = self._checks[layout.kind]
        message: Message = layout.kind(**{name: checks[name](v) for name, v in given.items()})
        return message

    def _plain_round(self, items: tuple[Any, ...]) -> Message | None:
        """Returns a sound order or offer of a round, which are nearly all traffic, more quickly."""
        if len(items) != 5:
            return None
        kind, step, bits, round_, vector = items
        if not (type(step) is type(bits) is type(round_) is int and type(vector) is bytes):
            return None
        if not 0 <= step | round_ < COUNTS or len(vector) != self._vector.size:
            return None
        numbers = self._vector.unpack(vector)
        if not hypot(*numbers) < LARGEST_HOUSEHOLD_NUMBER:
            return None
        if kind == _OFFER and bits == _ROUND:
            return m.offer_of_a_round(step, round_, numbers)
        if kind == _ORDER and bits & ~(_FRESH | _WEIGHTED) == _ROUND:
            asked = step, round_, numbers, bits & _FRESH > 0, bits & _WEIGHTED > 0
            return tuple.__new__(Order, asked + _REST_OF_ORDER)
        return None

    def packable(self, message: Message) -> Given:
        """Returns the fields that go on the wire, with lists as arrays and sparse ones as bytes."""
        given = given_of(message)
        for name, pack in self._packers[type(message)].items():
            if name in given:
                given[name] = pack(given[name])
        return given

    def _unsparse(self, sparse: Sparse, largest: float, value: Any) -> Floats:
        try:
            value = sparse.decode(value) if type(value) is bytes else value
        except ValueError:
            value = None
        return self._numbers(sparse.length, largest, value)

    def _packed(self, array: Floats) -> object:
        if array.ndim == 2:
            return array.shape[1], array.astype(self._floats).tobytes()
        return array.astype(self._floats).tobytes() if np.count_nonzero(array) else b""

    def _numbers(self, length: int, largest: float, value: Any) -> Floats:
        if type(value) is bytes and len(value) in (0, length * self._floats.itemsize):
            value = np.frombuffer(value, self._floats) if value else np.zeros(length)
        if type(value) is not np.ndarray or value.shape != (length,):
            raise BadMessageError(f"a vector has {length} entries")
        if not hypot(*value.tolist()) < largest:
            raise BadMessageError("a vector is not finite, or absurdly large")
        return value.astype(float)

    def _rows(self, widths: tuple[int, ...], value: Any) -> Floats:
        if type(value) is tuple and list(map(type, value)) == [int, bytes]:
            width, content = value
            if width in widths and not len(content) % (width * self._floats.itemsize):
                with np.errstate(invalid="ignore"):
                    rows = np.frombuffer(content, self._floats).astype(float).reshape(-1, width)
                if (abs(rows) < LARGEST_NUMBER).all():
                    return rows
        raise BadMessageError(f"a table is a width in {widths}, and whole rows of finite numbers")

    def _checks_within(self, limit: float) -> dict[object, _Turn]:
        """Returns the check of each type of field, for a sender whose numbers have this limit."""
        horizon = self._horizon
        vector = partial(self._numbers, horizon, limit)
        return {
            int: fields.as_count,
            bool: fields.as_flag,
            str: fields.as_text,
            float: partial(fields.as_number, limit=limit),
            bytes: fields.as_words,
            Floats: vector,
            m.Numbers: lambda value: vector(value).tolist(),
            m.BookRow: partial(self._numbers, len(Books._fields), limit * _MONEY_PER_KW),
            **{kind: partial(self._unsparse, each, limit) for kind, each in self._sparse.items()},
            m.Ratings: fields.as_ratings,
            m.BatteryExtent: fields.as_extent,
            m.MeterTrim: fields.as_trim,
            m.Span: fields.as_span,
            m.OwnLimits: fields.as_limits,
            m.MaskCover: fields.as_cover,
            m.VectorRows: partial(self._rows, (horizon,)),
            m.LevelRows: partial(self._rows, (1,)),
            m.StoreRows: partial(self._rows, (row_width(horizon, False), row_width(horizon, True))),
            m.PlaceRows: partial(self._rows, (horizon + BID_WIDTH + 1,)),
            m.Tally: fields.as_tally,
            m.Counts: fields.as_counts,
            m.Units: partial(units.as_row, horizon + 1),
            m.Band: partial(units.as_band, horizon + 1),
            m.LimitRows: partial(self._rows, (horizon + 1,)),
            m.SpanRows: partial(self._rows, (2,)),
        }
