"""The array types that all packages share."""

from array import array
from contextlib import suppress
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


def clipped(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Does what `np.clip` does, in half its time on an array as short as a horizon."""
    return np.minimum(np.maximum(values, low), high)


def compact(values: Floats) -> "array[float]":
    """Returns plain floats in one block of memory, which is a fifth of what a list takes.

    So the plans of a whole street stay in the processor's cache from one step to the next.
    """
    return array("d", values.astype(float, copy=False).tobytes())


def _finite_series(given: Any) -> Floats:
    with suppress(TypeError, ValueError, OverflowError):
        series: Floats = np.asarray(given, dtype=float)
        if series.ndim == 1 and np.isfinite(series).all():
            return series
    raise ValueError("is not a list of finite numbers; deploy again")


# A run in memory makes a bundle for each home, so readings stay an array and are not copied.
Series = Annotated[Floats, PlainValidator(_finite_series), PlainSerializer(np.ndarray.tolist)]
