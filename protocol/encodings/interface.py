"""What an encoding does, and the trial that a user's must pass before a run begins."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gridmodel.arrays import Floats
from user_input.errors import InputError


class Encoding(Protocol):
    """Turns the vectors of one field into bytes, or those bytes back into vectors.

    Each end of a link has an instance for each field and direction, which may keep state. A decoder
    is given all that its encoder gave, in order. After a loss, both are made anew.
    """

    def encode(self, vector: Floats) -> bytes: ...

    def decode(self, data: bytes) -> Floats: ...


def try_out(make: Callable[[], Encoding], name: str, horizon: int) -> None:
    """Refuses an encoding whose vectors would all be dropped as faulty."""
    encoder = make()
    decoder = make()
    samples = {"a vector": np.sin(np.arange(1.0, horizon + 1)), "zeros": np.zeros(horizon)}
    for label, vector in samples.items():
        try:
            data = encoder.encode(vector)
            if not isinstance(data, bytes):
                raise TypeError(f"encode returned {type(data).__name__}, and not bytes")
            with np.errstate(all="ignore"):
                decoded = np.asarray(decoder.decode(data), dtype=float)
            if decoded.shape != (horizon,):
                raise ValueError(f"decode returned the shape {decoded.shape}, and not ({horizon},)")
            if not np.isfinite(decoded).all():
                raise ValueError("decode returned numbers that are not finite")
        except Exception as error:
            raise InputError(f"The encoding {name} fails on {label}: {error}.") from error
