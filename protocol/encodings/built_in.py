"""The built-in encodings. None of them keeps state, and each sends no bytes for a vector of zeros.

A decoder raises ValueError for bytes that its encoder could not have given.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from struct import Struct

import numpy as np

from gridmodel.arrays import Floats

_FLOAT = np.dtype("<f4")
_LARGEST_HALF = float(np.finfo(np.float16).max)


class _Rounded(ABC):
    """Rounds all entries but the first, and leaves out the zeros at the end.

    The first entry is the one that is applied, and limits are held by it. So it stays a float32.
    """

    def __init__(self, length: int) -> None:
        self._length = length

    def encode(self, vector: Floats) -> bytes:
        (places,) = vector.nonzero()
        if not len(places):
            return b""
        first = vector[:1].astype(_FLOAT).tobytes()
        return first + self._encode_rest(vector[1 : places[-1] + 1]) if places[-1] else first

    def decode(self, data: bytes) -> Floats:
        vector = np.zeros(self._length)
        if data:
            vector[:1] = np.frombuffer(data, _FLOAT, count=1)
        if len(data) > _FLOAT.itemsize:
            rest = self._decode_rest(data[_FLOAT.itemsize :])
            if len(rest) >= self._length:
                raise ValueError("it has too many entries")
            vector[1 : 1 + len(rest)] = rest
        return vector

    @abstractmethod
    def _encode_rest(self, rest: Floats) -> bytes: ...

    @abstractmethod
    def _decode_rest(self, data: bytes) -> Floats: ...


class Float16(_Rounded):
    """Sends two bytes an entry. Where an entry is too large for that, one byte scales them all."""

    def _encode_rest(self, rest: Floats) -> bytes:
        _, exponent = np.frexp(abs(rest).max() / _LARGEST_HALF)
        if exponent <= 0:
            return rest.astype("<f2").tobytes()
        scaled: Floats = np.ldexp(rest, -exponent)
        return scaled.astype("<f2").tobytes() + bytes([exponent])

    def _decode_rest(self, data: bytes) -> Floats:
        exponent = data[-1] if len(data) % 2 else 0
        scaled = np.frombuffer(data, "<f2", len(data) // 2).astype(float)
        rest: Floats = np.ldexp(scaled, exponent)
        return rest


class Int8(_Rounded):
    """Sends one byte an entry: a level on an even scale that spans the entries and zero.

    The scale's unit goes first, as the upper half of a float32, and then the level of zero. So an
    entry of zero comes back as exactly zero.
    """

    _SCALE = Struct("<HB")
    _NO_SCALE = bytes(_SCALE.size)  # Entries of float32 follow it.
    _INTERVALS = 254  # One of the 255 is lost in moving a level onto zero.

    def _encode_rest(self, rest: Floats) -> bytes:
        low = min(rest.min(), 0.0)
        high = max(rest.max(), 0.0)
        bits = int(np.float32((high - low) / self._INTERVALS).view(np.uint32))
        upper_half = (bits >> 16) + 1  # Rounded up, so that the scale is wide enough.
        unit = self._unit(upper_half)
        zero = int(np.ceil(-low / unit))
        levels = self._rounded(rest / unit) + zero
        return self._SCALE.pack(upper_half, zero) + levels.astype(np.uint8).tobytes()

    def _rounded(self, levels: Floats) -> Floats:
        return levels.round()

    def _decode_rest(self, data: bytes) -> Floats:
        if len(data) <= self._SCALE.size:
            raise ValueError("its scale has no entries after it")
        if data.startswith(self._NO_SCALE):
            return np.frombuffer(data, _FLOAT, offset=self._SCALE.size).astype(float)
        upper_half, zero = self._SCALE.unpack_from(data)
        levels = np.frombuffer(data, np.uint8, offset=self._SCALE.size)
        rest: Floats = self._unit(upper_half) * (levels - float(zero))
        return rest

    @staticmethod
    def _unit(upper_half: int) -> float:
        return float(np.uint32(upper_half << 16).view(np.float32))


class CarryingInt8(Int8):
    """Carries each entry's rounding error over to the next. Its bytes decode as any `Int8`.

    A battery acts on how the first price differs from the mean of many like ones after it. Rounded
    one by one, those would all err the same way. Beside the huge price of an overload they would
    all become 0, so such a vector is not rounded.
    """

    _WIDEST_SPREAD = 1000.0

    def encode(self, vector: Floats) -> bytes:
        sizes = abs(vector[vector != 0])
        if len(sizes) and sizes.max() > self._WIDEST_SPREAD * sizes.min():
            first, rest = np.split(vector.astype(_FLOAT), [1])
            return first.tobytes() + self._NO_SCALE + rest.tobytes()
        return super().encode(vector)

    def _rounded(self, levels: Floats) -> Floats:
        carried: Floats = np.diff(levels.cumsum().round(), prepend=0.0)
        return carried


ROUNDED: dict[str, Callable[[int], _Rounded]] = {"float16": Float16, "int8": Int8}
