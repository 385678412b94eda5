"""The array types that all packages share."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]


def shifted(plan: Floats) -> Floats:
    """A plan as seen one step later. Its last entry stands in for the step that comes into view."""
    return np.concatenate([plan[1:], plan[-1:]])
