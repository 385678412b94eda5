"""Messages to msgpack and back. Whatever is decoded has been checked."""

from collections.abc import Callable
from math import hypot
from operator import call
from struct import Struct
from types import NoneType
from typing import Any, get_type_hints

import numpy as np
from msgpack import Packer, UnpackException, unpackb

from gridmodel.account import Books
from gridmodel.arrays import Floats
from gridmodel.assets.sums import row_width
from gridmodel.ladder import RUNGS
from protocol import fields
from protocol.fields import COUNTS, LARGEST_HOUSEHOLD_NUMBER, LARGEST_NUMBER, BadMessageError
from protocol.messages import (
    DOWNWARD,
    KINDS,
    VERSION,
    BandRows,
    BatteryExtent,
    BookRow,
    Hello,
    MaskCover,
    Matrix,
    Message,
    MeterTrim,
    Numbers,
    Offer,
    PlaceRows,
    Plan,
    Ratings,
    Report,
    Rungs,
    Signal,
    Tally,
)

LARGEST_MESSAGE = 65_536
LARGEST_FRAME = 16 * LARGEST_MESSAGE  # Also the largest message on the operator's links.
_MONEY_PER_KW = 1e3  # Some currencies have large numbers.
_SIGNAL = KINDS[Signal]
_PLAN = KINDS[Plan]
_REPORT = KINDS[Report]
_PLAIN_REPORT = (int, int, float, float, float, bytes, int, NoneType, NoneType)

HINTS = {kind: get_type_hints(kind) for kind in KINDS}
_FEWEST = {kind: len(HINTS[kind]) - len(kind.__new__.__defaults__ or ()) for kind in KINDS}

_new = tuple.__new__  # Makes a message without the call to its own constructor.
_Check = Callable[[Any], Any]


class OtherVersionError(BadMessageError):
    """A hello in a version of the protocol that this release does not speak."""


class Codec:
    """Encodes and decodes the messages of one run.

    A message is the array [kind, field, …]. A vector is `horizon` little-endian floats.
    """

    def __init__(self, horizon: int, precision: str, with_operator: bool = False) -> None:
        self._largest = LARGEST_FRAME if with_operator else LARGEST_MESSAGE
        self._has_homes = not with_operator
        self._horizon = horizon
        self._floats = np.dtype(precision).newbyteorder("<")
        self._vector = Struct(f"<{horizon}{'f' if precision == 'float32' else 'd'}")
        self._pack: Callable[[object], bytes] = Packer(
            default=self._pack_vector, buf_size=1024
        ).pack
        self._last_frame: bytes | None = None
        self._last_order: Message = ()
        self._layouts = {code: (kind, self._checks(kind)) for kind, code in KINDS.items()}

    def encode(self, message: Message) -> bytes:
        if type(message) is Plan:
            step, round_, power = message
            return self._pack((_PLAN, step, round_, self._vector.pack(*power)))
        if type(message) is Signal:
            return self._pack((_SIGNAL, *message[:-1], self._vector.pack(*message.price)))
        return self._pack(self.items_of(message))

    def decode(self, frame: bytes) -> Message:
        if frame is self._last_frame:  # In one process, all homes are handed the same order.
            return self._last_order
        items = self.unpacked(frame)
        # Nearly all traffic is signals and plans. Sound ones skip the field-by-field checks.
        if type(items) is tuple and len(items) > 3 and type(items[-1]) is bytes:
            kind = items[0]
            step = items[1]
            round_ = items[2]
            vector = items[-1]
            whole = type(kind) is type(step) is type(round_) is int
            if whole and 0 <= step | round_ < COUNTS and len(vector) == self._vector.size:
                numbers = self._vector.unpack(vector)
                if hypot(*numbers) < LARGEST_HOUSEHOLD_NUMBER:
                    if kind == _PLAN and len(items) == 4:
                        return _new(Plan, (step, round_, numbers))
                    if (
                        kind == _SIGNAL
                        and len(items) == 6
                        and type(items[3]) is type(items[4]) is bool
                    ):
                        return _new(Signal, (step, round_, items[3], items[4], numbers))
        message = self._plain_report(items) or self.checked(items)
        if items[0] in DOWNWARD:
            self._last_frame = frame
            self._last_order = message
        return message

    def _plain_report(self, items: Any) -> Report | None:
        """Returns a sound report with no optional field, more quickly than `checked` would."""
        if type(items) is not tuple or tuple(map(type, items)) != _PLAIN_REPORT:
            return None
        kind, step, net_kw, battery_kw, stored_kwh, vector, group, _, _ = items
        if kind != _REPORT or not 0 <= step | group < COUNTS or len(vector) != self._vector.size:
            return None
        forecast = self._vector.unpack(vector)
        if not hypot(net_kw, battery_kw, stored_kwh, *forecast) < LARGEST_HOUSEHOLD_NUMBER:
            return None
        return Report(step, net_kw, battery_kw, stored_kwh, np.array(forecast), group, None, None)

    @staticmethod
    def items_of(message: Message) -> tuple[Any, ...]:
        """Returns a message's kind and its fields, without the last ones that are unused."""
        length = len(message)
        fewest = _FEWEST[type(message)]
        while length > fewest and _is_unused(message[length - 1]):
            length -= 1
        return (KINDS[type(message)], *message[:length])

    def unpacked(self, frame: bytes) -> Any:
        if len(frame) > self._largest:
            raise BadMessageError(f"{len(frame)} bytes are more than a message may have")
        try:
            return unpackb(frame, use_list=False)
        except (ValueError, TypeError, UnpackException):
            raise BadMessageError("it is not one whole msgpack value") from None

    def kind_of(self, items: Any) -> int:
        if type(items) is not tuple or not items or type(items[0]) is not int:
            raise BadMessageError("it is not an array that starts with a kind")
        if items[0] not in self._layouts:
            raise BadMessageError(f"there is no kind {items[0]}")
        return items[0]

    def checked(self, items: Any) -> Message:
        kind, checks = self._layouts[self.kind_of(items)]
        given = items[1:]
        if kind is Hello and given and fields.as_count(given[0]) != VERSION:
            raise OtherVersionError(
                f"the child speaks protocol version {given[0]} and the parent {VERSION}; "
                "install the same release on both"
            )
        if not _FEWEST[kind] <= len(given) <= len(checks):
            raise BadMessageError(f"a {kind.__name__.lower()} has {len(checks)} fields")
        return kind(*map(call, checks, given))

    def _pack_vector(self, vector: Floats) -> object:
        if vector.ndim == 2:
            return vector.shape[1], vector.astype(self._floats).tobytes()
        if len(vector) != self._horizon:
            return vector.astype(self._floats).tobytes()
        return self._vector.pack(*vector.tolist())

    def _rows(self, value: Any, widths: tuple[int, ...]) -> Floats:
        if type(value) is tuple and list(map(type, value)) == [int, bytes]:
            width, content = value
            if width in widths and not len(content) % (width * self._floats.itemsize):
                with np.errstate(invalid="ignore"):
                    rows = np.frombuffer(content, self._floats).astype(float).reshape(-1, width)
                if (abs(rows) < LARGEST_NUMBER).all():
                    return rows
        raise BadMessageError(f"a table is a width in {widths}, and whole rows of finite numbers")

    def _checks(self, kind: type[Message]) -> list[_Check]:
        is_from_a_home = kind in (Report, Plan) or (kind is Offer and self._has_homes)
        limit = LARGEST_HOUSEHOLD_NUMBER if is_from_a_home else LARGEST_NUMBER
        code = self._vector.format[-1]
        float_size = self._floats.itemsize
        book_row = Struct(f"<{len(Books._fields)}{code}")
        rungs = Struct(f"<{1 + RUNGS}{code}")
        store_widths = row_width(self._horizon, False), row_width(self._horizon, True)

        def numbers(value: Any, layout: Struct = self._vector, largest: float = limit) -> Numbers:
            if type(value) is bytes and len(value) == layout.size:
                unpacked = layout.unpack(value)
            elif type(value) is np.ndarray and value.shape == (layout.size // float_size,):
                unpacked = tuple(value.tolist())  # An encoding has decoded it.
            else:
                raise BadMessageError(f"a vector has {layout.size // float_size} entries")
            if not hypot(*unpacked) < largest:
                raise BadMessageError("a vector is not finite, or absurdly large")
            return unpacked

        checks: dict[object, _Check] = {
            int: fields.as_count,
            bool: fields.as_flag,
            str: fields.as_text,
            float: lambda value: fields.as_number(value, limit),
            Numbers: numbers,
            Floats: lambda value: np.array(numbers(value)),
            Floats | None: lambda value: None if value is None else np.array(numbers(value)),
            BookRow | None: lambda value: (
                None if value is None else np.array(numbers(value, book_row, limit * _MONEY_PER_KW))
            ),
            Rungs: lambda value: np.array(numbers(value, rungs)),
            Rungs | None: lambda value: None if value is None else np.array(numbers(value, rungs)),
            Ratings | None: fields.as_ratings,
            BatteryExtent | None: fields.as_extent,
            MeterTrim | None: fields.as_trim,
            MaskCover | None: fields.as_cover,
            bytes: fields.as_words,
            bytes | None: lambda value: None if value is None else fields.as_words(value),
            Matrix: lambda value: self._rows(value, (self._horizon,)),
            Matrix | None: lambda value: None if value is None else self._rows(value, store_widths),
            BandRows: lambda value: self._rows(value, (1, 1 + self._horizon)),
            PlaceRows | None: lambda value: (
                None if value is None else self._rows(value, (self._horizon + 1 + RUNGS + 1,))
            ),
            Tally: fields.as_tally,
        }
        return [checks[hint] for hint in HINTS[kind].values()]


def _is_unused(field: Any) -> bool:
    return field is None or (type(field) in (int, float) and field == 0)
