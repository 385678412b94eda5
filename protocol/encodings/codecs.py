"""The codecs of runs whose vectors pass through encodings."""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from msgpack import Packer

from gridmodel.account import Books
from gridmodel.arrays import Floats
from gridmodel.errors import RunError
from gridmodel.ladder import RUNGS
from gridmodel.own_code import made, named
from gridmodel.settings import Settings
from protocol.codec import HINTS, Codec
from protocol.encodings.built_in import ROUNDED, CarryingInt8, Sparse, Unrounded
from protocol.encodings.interface import Encoding
from protocol.fields import BadMessageError
from protocol.messages import (
    KINDS,
    Bands,
    BookRow,
    Hello,
    Message,
    Numbers,
    Price,
    Rungs,
    Setpoints,
    Signals,
    Step,
)

_VECTOR_HINTS = Numbers, Floats, Floats | None
_SERIALS = 64  # With the flag for a fresh start, a mark then takes one byte.


class _Field(NamedTuple):
    """A field of a kind of message. Its `place` counts the kind as 0."""

    kind: int
    place: int
    name: str


def _fields(*hints: object) -> list[_Field]:
    return [
        _Field(code, place, name)
        for kind, code in KINDS.items()
        for place, (name, hint) in enumerate(HINTS[kind].items(), start=1)
        if hint in hints
    ]


_VECTORS = _fields(*_VECTOR_HINTS)
_ASKING_FOR_VECTORS = Step, Setpoints, Bands, Signals
MARKED_KINDS = {field.kind for field in _VECTORS} | {KINDS[kind] for kind in _ASKING_FOR_VECTORS}
_ORIGINS = {field[:2] for field in _fields(float) if field.name == "origin"}
# The encodings of each kind of message, by the place of their field.
_Encodings = Mapping[int, Mapping[int, Encoding]]


class LinkCodec(Protocol):
    """The codec at one end of a link."""

    def encode(self, message: Message) -> bytes: ...

    def decode(self, frame: bytes) -> Message: ...


class EncodingCodec(Codec):
    """The codec of a run with a rounded precision, with bills, or with a user's encoding.

    A rounded precision also shortens what is no vector: single numbers become float32, and books
    and rungs are sent as `Sparse`. Tables stay float32.
    """

    def __init__(self, settings: Settings, with_operator: bool = False) -> None:
        horizon = settings.time.horizon
        network = settings.network
        super().__init__(horizon, network.float_type, with_operator)
        self._is_rounded = network.precision in ROUNDED
        self._short_packer = Packer(default=self._pack_vector, use_single_float=True, buf_size=1024)
        chosen: dict[_Field, Encoding] = {}
        if self._is_rounded:
            chosen |= dict.fromkeys(_VECTORS, ROUNDED[network.precision](horizon))
            if network.precision == "int8":
                orders = [field for field in _VECTORS if field.kind == KINDS[Price]]
                chosen |= dict.fromkeys(orders, CarryingInt8(horizon))
            chosen |= dict.fromkeys(_fields(BookRow | None), Sparse(len(Books._fields)))
            chosen |= dict.fromkeys(_fields(Rungs, Rungs | None), Sparse(1 + RUNGS))
        else:
            prices = [field for field in _VECTORS if field.name == "price"]
            chosen |= dict.fromkeys(prices, Unrounded(horizon, network.precision))
        self.encodings: dict[int, dict[int, Encoding]] = {code: {} for code in KINDS.values()}
        for field, encoding in chosen.items():
            self.encodings[field.kind][field.place] = encoding

    def encode(self, message: Message) -> bytes:
        return self.frame_of(message, self.encodings)

    def decode(self, frame: bytes) -> Message:
        return self.message_of(self.unpacked(frame), self.encodings)

    def frame_of(
        self, message: Message, encodings: _Encodings, mark: tuple[int, ...] = ()
    ) -> bytes:
        """Encodes a message, with any `mark` after its last field."""
        items = [*self.items_of(message), *mark]
        kind = items[0]
        for place, encoding in encodings[kind].items():
            if place < len(items) - len(mark) and items[place] is not None:
                items[place] = encoding.encode(np.array(items[place], dtype=float))
                if not isinstance(items[place], bytes | bytearray | memoryview):
                    raise TypeError(f'encode gave {items[place]!r:.40}; to send nothing, give b""')
        if not self._is_rounded or type(message) is Hello:
            return self._pack(items)
        parts = [
            self._pack(item) if (kind, place) in _ORIGINS else self._shortened(item)
            for place, item in enumerate(items)
        ]
        return b"".join([self._short_packer.pack_array_header(len(items)), *parts])

    def message_of(self, items: tuple[Any, ...], encodings: _Encodings) -> Message:
        decoded = list(items)
        for place, encoding in encodings[self.kind_of(items)].items():
            if place < len(items) and type(items[place]) is bytes:
                decoded[place] = _decoded(encoding, items[place])
        return self.checked(tuple(decoded))

    def _shortened(self, item: object) -> bytes:
        packed: bytes = self._short_packer.pack(0 if type(item) is float and not item else item)
        return packed


def _decoded(encoding: Encoding, data: bytes) -> Floats:
    try:
        with np.errstate(all="ignore"):
            return np.array(encoding.decode(data), dtype=float)
    except Exception as error:  # A peer may send anything, and a user's code may raise anything.
        raise BadMessageError(f"a vector does not decode: {error}") from None


class _Instances(dict[int, Mapping[int, Encoding]]):
    """The encodings of one direction of a link. A user's are made when they are first used."""

    def __init__(self, shared: _Encodings, make: Callable[[], Encoding]) -> None:
        self._shared = shared
        self._make = make

    def __missing__(self, kind: int) -> Mapping[int, Encoding]:
        own = {field.place: self._make() for field in _VECTORS if field.kind == kind}
        self[kind] = {**self._shared[kind], **own}
        return self[kind]


class _CheckedCodec:
    """The codec of a run with a user's classes, which sends nothing that its peer would drop.

    The peer would wait for another message, and so a method that diverges would stall the run.
    """

    def __init__(self, codec: Codec, own_names: Sequence[str]) -> None:
        self._codec = codec
        self._own_names = own_names

    def encode(self, message: Message) -> bytes:
        try:
            with np.errstate(all="ignore"):
                frame = self._codec.encode(message)
            self._codec.decode(frame)
        except (BadMessageError, OverflowError, struct.error) as error:
            raise _unsendable(message, error, self._own_names) from error
        return frame

    def decode(self, frame: bytes) -> Message:
        return self._codec.decode(frame)


def _unsendable(message: Message, error: Exception, own_names: Sequence[str]) -> RunError:
    return RunError(
        f"A {type(message).__name__.lower()} cannot be sent ({error!r}). "
        f"Check the numbers and the bytes that come from {' and '.join(own_names)}."
    )


class StatefulCodec:
    """A codec whose encodings keep state. It never decodes with another state than was used.

    Each message that has a vector or asks for one ends in a *mark*: twice its serial number, plus 1
    if the sender's encodings are new. After a gap in the serial numbers, the receiver drops all
    until such a fresh message comes. A parent starts afresh when a request goes unanswered, which
    follows from a loss in either direction. A child starts afresh when its parent does.

    Each message is decoded once by its sender too, as `_CheckedCodec` explains.
    """

    def __init__(
        self,
        codec: EncodingCodec,
        make: Callable[[], Encoding],
        is_child: bool,
        own_names: Sequence[str] = (),
    ) -> None:
        self._codec = codec
        self._own_names = own_names
        self._new_instances = partial(_Instances, codec.encodings, make)
        self._is_child = is_child
        self._encoders: _Instances | None = None
        self._decoders = self._new_instances()
        self._peers_decoders = self._new_instances()
        self._serial = 0
        self._expected_mark: int | None = None

    def start_afresh(self) -> None:
        self._encoders = None

    def encode(self, message: Message) -> bytes:
        if KINDS[type(message)] not in MARKED_KINDS:
            return self._codec.encode(message)
        is_fresh = self._encoders is None
        if self._encoders is None:
            self._encoders = self._new_instances()
            self._peers_decoders = self._new_instances()
        self._serial = (self._serial + 1) % _SERIALS
        try:
            frame = self._codec.frame_of(message, self._encoders, (2 * self._serial + is_fresh,))
            self._codec.message_of(self._codec.unpacked(frame)[:-1], self._peers_decoders)
        except Exception as error:
            raise _unsendable(message, error, self._own_names) from error
        return frame

    def decode(self, frame: bytes) -> Message:
        items = self._codec.unpacked(frame)
        if self._codec.kind_of(items) not in MARKED_KINDS:
            return self._codec.message_of(items, self._codec.encodings)
        mark = items[-1]
        expected_mark = self._expected_mark
        self._expected_mark = None  # Unless this message proves sound.
        if type(mark) is not int or len(items) == 1:
            raise BadMessageError("it does not end in a mark")
        serial, is_fresh = divmod(mark, 2)
        if is_fresh:
            self._decoders = self._new_instances()
            if self._is_child:
                self.start_afresh()
        elif mark != expected_mark:
            raise BadMessageError("its encoding builds on a message that was lost")
        message = self._codec.message_of(items[:-1], self._decoders)
        self._expected_mark = 2 * ((serial + 1) % _SERIALS)
        return message


class Codecs:
    """Gives each end of each connection its codec. Without state, all share one."""

    def __init__(self, settings: Settings, with_operator: bool = False) -> None:
        network = settings.network
        self._settings = settings
        self.keep_state = settings.own_encoding is not None
        if settings.own_encoding:
            named(settings.own_encoding)  # An import may take longer than the first reply may.
        self._codec = (
            EncodingCodec(settings, with_operator)
            if self.keep_state or settings.control.bills or network.precision in ROUNDED
            else Codec(settings.time.horizon, network.precision, with_operator)
        )
        self._own_names = settings.own_names + ["your assets"] * bool(settings.asset_columns)
        self.shared: LinkCodec = self._codec
        if self._own_names and not self.keep_state:
            self.shared = _CheckedCodec(self._codec, self._own_names)

    def for_connection(self, is_child: bool) -> LinkCodec:
        name = self._settings.own_encoding
        if name is None:
            return self.shared
        assert isinstance(self._codec, EncodingCodec)
        make = partial(made, name, self._settings)
        return StatefulCodec(self._codec, make, is_child, self._own_names)


class ParentCodecs(Codecs):
    """A parent's ends of its links. `peer_of` always has each member's present connection."""

    def __init__(
        self, settings: Settings, with_operator: bool, peer_of: Mapping[str, bytes]
    ) -> None:
        super().__init__(settings, with_operator)
        self._peer_of = peer_of
        self._ends: dict[str, tuple[bytes, LinkCodec]] = {}

    def of(self, name: str | None) -> LinkCodec:
        """Returns the end that faces a member, or a peer that has not joined."""
        if not self.keep_state or name is None:
            return self.shared
        peer, codec = self._ends.get(name, (None, self.shared))
        if peer != self._peer_of[name]:
            codec = self.for_connection(is_child=False)
            self._ends[name] = self._peer_of[name], codec
        return codec

    def frames(self, message: Message, names: Sequence[str]) -> dict[str, bytes]:
        """Encodes a message for each of these members."""
        if self.keep_state:
            return {name: self.of(name).encode(message) for name in names}
        return dict.fromkeys(names, self.shared.encode(message))

    def start_afresh(self, names: Iterable[str]) -> None:
        for codec in map(self.of, names):
            if isinstance(codec, StatefulCodec):
                codec.start_afresh()
