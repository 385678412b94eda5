"""The bytes of a list of numbers that is mostly zeros and repeats."""

import numpy as np

from gridmodel.arrays import Floats


class Sparse:
    """Sends a short list as `floats`, without its zeros and the entries that repeat the one before.

    Two bits an entry go first: those that say which are sent, and then which are zero.
    """

    def __init__(self, length: int, floats: str = "<f4") -> None:
        self._floats = np.dtype(floats)
        self.length = length
        self._flag_bytes = -(-2 * length // 8)

    def encode(self, vector: Floats) -> bytes:
        if not vector.any():
            return b""
        floats = vector.astype(self._floats)
        is_zero = floats == 0
        is_sent = ~is_zero
        is_sent[1:] &= floats[1:] != floats[:-1]
        return bytes(np.packbits([is_sent, is_zero])) + bytes(floats[is_sent])

    def decode(self, data: bytes) -> Floats:
        if not data:
            return np.zeros(self.length)
        flags = np.frombuffer(data, np.uint8, self._flag_bytes)
        is_sent, is_zero = np.unpackbits(flags, count=2 * self.length).reshape(2, -1)
        sent = np.frombuffer(data, self._floats, offset=self._flag_bytes)
        if len(sent) != is_sent.sum():
            raise ValueError("it has other entries than its flags say")
        return np.where(is_zero, 0.0, np.append(0.0, sent)[is_sent.cumsum()])
