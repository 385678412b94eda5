"""The bytes of a list of numbers that is mostly zeros and repeats."""

from functools import lru_cache

import numpy as np

from gridmodel.arrays import Floats, Integers


class Sparse:
    """Sends a short list as `floats`, without its zeros and the entries that repeat the one before.

    Two bits an entry go first: those that say which are sent, and then which are zero.
    """

    def __init__(self, length: int, floats: str = "<f4") -> None:
        self._floats = np.dtype(floats)
        self._zero = bytes(self._floats.itemsize)
        self.length = length
        self._flag_bytes = _flag_bytes(length)

    def encode(self, vector: Floats) -> bytes:
        if not np.count_nonzero(vector):
            return b""
        floats = vector.astype(self._floats)
        is_zero = floats == 0
        is_sent = ~is_zero
        is_sent[1:] &= floats[1:] != floats[:-1]
        flags = np.packbits(np.concatenate([is_sent, is_zero]))
        return b"".join([flags.tobytes(), floats[is_sent].tobytes()])

    def decode(self, data: bytes) -> Floats:
        """Returns the list, in the type in which it was sent."""
        if not data:
            return np.zeros(self.length)
        places, count = _places(data[: self._flag_bytes], self.length)
        sent = np.frombuffer(self._zero + data[self._flag_bytes :], self._floats)
        if len(sent) != 1 + count:
            raise ValueError("it has other entries than its flags say")
        return sent[places]


def _flag_bytes(length: int) -> int:
    return -(-2 * length // 8)


@lru_cache(maxsize=512)  # Most lists are of a few patterns.
def _places(packed_flags: bytes, length: int) -> tuple[Integers, int]:
    """Returns each entry's place among the numbers that were sent, and how many those are.

    Places count from 1, and a zero has the place 0.
    """
    flags = np.unpackbits(np.frombuffer(packed_flags, np.uint8, _flag_bytes(length)))
    places = np.add.accumulate(flags[:length], dtype=int)
    count = int(places[-1])
    places[flags[length : 2 * length].view(bool)] = 0
    return places, count
