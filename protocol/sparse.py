"""The bytes of a list of numbers that is mostly zeros and repeats."""

import numpy as np

from gridmodel.arrays import Floats


class Sparse:
    """Sends a short list as `floats`, without its zeros and the entries that repeat the one before.

    Two bits an entry go first: those that say which are sent, and then which are zero.
    """

    def __init__(self, length: int, floats: str = "<f4") -> None:
        self._floats = np.dtype(floats)
        self._zero = bytes(self._floats.itemsize)
        self.length = length
        self._flag_bytes = -(-2 * length // 8)

    def encode(self, vector: Floats) -> bytes:
        if not np.count_nonzero(vector):
            return b""
        floats = vector.astype(self._floats)
        is_zero = floats == 0
        is_sent = ~is_zero
        is_sent[1:] &= floats[1:] != floats[:-1]
        flags = np.packbits(np.concatenate([is_sent, is_zero]))
        return b"".join([flags.data, floats[is_sent].data])

    def decode(self, data: bytes) -> Floats:
        """Returns the list, in the type in which it was sent."""
        if not data:
            return np.zeros(self.length)
        flags = np.unpackbits(np.frombuffer(data, np.uint8, self._flag_bytes))
        # Counted from 1, after a zero that stands before all that were sent.
        sent = np.frombuffer(self._zero + data[self._flag_bytes :], self._floats)
        places = np.add.accumulate(flags[: self.length], dtype=int)
        if len(sent) != places[-1] + 1:
            raise ValueError("it has other entries than its flags say")
        places[flags[self.length : 2 * self.length].view(bool)] = 0
        return sent[places]
