"""The codecs of runs whose vectors pass through encodings."""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from msgpack import Packer

from gridmodel.arrays import Floats
from gridmodel.money.account import Books
from gridmodel.settings import Settings
from protocol.codec import LAYOUTS, Codec
from protocol.encodings.built_in import ROUNDED, CarryingInt8
from protocol.encodings.interface import Encoding
from protocol.fields import BadMessageError
from protocol.messages import KINDS, BookRow, Hello, Message, Numbers
from protocol.sparse import Sparse
from user_input.errors import RunError
from user_input.own_code import made, named

_SERIALS = 64  # With the flag for a fresh start, a mark then takes one byte.
# The encodings of each kind of message, by the name of their field.
_Encodings = Mapping[int, Mapping[str, Encoding]]


def _fields(kind: int, *types: object) -> list[str]:
    return [name for name, own in LAYOUTS[kind].types.items() if own in types]


MARKED_KINDS = {kind for kind in LAYOUTS if _fields(kind, Numbers, Floats)}


class LinkCodec(Protocol):
    """The codec at one end of a link."""

    def encode(self, message: Message) -> bytes: ...

    def decode(self, frame: bytes) -> Message: ...


class EncodingCodec(Codec):
    """The codec of a run with a rounded precision, or with a user's encoding.

    A rounded precision also shortens what is no vector: single numbers become float32, and books
    are sent as `Sparse`. Tables stay float32.
    """

    def __init__(self, settings: Settings, with_operator: bool = False) -> None:
        horizon = settings.time.horizon
        precision = settings.network.precision
        super().__init__(horizon, settings.network.float_type, with_operator)
        is_rounded = precision in ROUNDED
        self._pack_short = Packer(default=self._packed, use_single_float=is_rounded).pack
        self.encodings: dict[int, dict[str, Encoding]] = {kind: {} for kind in LAYOUTS}
        for kind, own in self.encodings.items() if is_rounded else ():
            own |= dict.fromkeys(_fields(kind, Numbers, Floats), ROUNDED[precision](horizon))
            own |= dict.fromkeys(_fields(kind, BookRow), Sparse(len(Books._fields)))
            if precision == "int8" and "price" in own:
                own["price"] = CarryingInt8(horizon)

    def encode(self, message: Message) -> bytes:
        return self.frame_of(message, self.encodings)

    def decode(self, frame: bytes) -> Message:
        return self.message_of(self.unpacked(frame), self.encodings)

    def frame_of(self, message: Message, encodings: _Encodings, *mark: int) -> bytes:
        """Encodes a message, with any `mark` after its last field."""
        if type(message) is Hello:
            return super().encode(message)
        kind = KINDS[type(message)]
        given = self.packable(message)
        for name in given.keys() & encodings[kind].keys():
            given[name] = encodings[kind][name].encode(np.array(given[name], dtype=float))
            if not isinstance(given[name], bytes | bytearray | memoryview):
                raise TypeError(f'encode gave {given[name]!r:.40}; to send nothing, give b""')
        if "origin" in given:  # It is whole seconds, and no float32 would hold them.
            given["origin"] = round(given["origin"])
        frame: bytes = self._pack_short([*LAYOUTS[kind].items(given), *mark])
        return frame

    def message_of(self, items: tuple[Any, ...], encodings: _Encodings) -> Message:
        layout, given = self.split(items)
        for name, encoding in encodings[items[0]].items():
            if type(given.get(name)) is bytes:
                given[name] = _decoded(encoding, given[name])
        return self.checked(layout, given)


def _decoded(encoding: Encoding, data: bytes) -> Floats:
    try:
        with np.errstate(all="ignore"):
            return np.array(encoding.decode(data), dtype=float)
    except Exception as error:  # A peer may send anything, and a user's code may raise anything.
        raise BadMessageError(f"a vector does not decode: {error}") from None


class _Instances(dict[int, Mapping[str, Encoding]]):
    """The encodings of one direction of a link. A user's are made when they are first used."""

    def __init__(self, shared: _Encodings, make: Callable[[], Encoding]) -> None:
        self._shared = shared
        self._make = make

    def __missing__(self, kind: int) -> Mapping[str, Encoding]:
        own = {name: self._make() for name in _fields(kind, Numbers, Floats)}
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
        f"The {type(message).__name__.lower()} cannot be sent ({error!r}). "
        f"Check the numbers and the bytes that come from {' and '.join(own_names)}."
    )


class StatefulCodec:
    """A codec whose encodings keep state. It never decodes with another state than was used.

    Each message that can hold a vector ends in a *mark*: twice its serial number, plus 1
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
            frame = self._codec.frame_of(message, self._encoders, 2 * self._serial + is_fresh)
            self._codec.message_of(self._codec.unpacked(frame)[:-1], self._peers_decoders)
        except Exception as error:
            raise _unsendable(message, error, self._own_names) from error
        return frame

    def decode(self, frame: bytes) -> Message:
        items = self._codec.unpacked(frame)
        if items[0] not in MARKED_KINDS:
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
            if self.keep_state or network.precision in ROUNDED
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
