"""The one question that every mode asks a home, for the power z of its assets:

minimise   own cost(z) + price · z + ‖z − near‖² / (2 · step size)
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple, Protocol, Self

import numpy as np

from gridmodel.arrays import Floats, compact
from gridmodel.assets.interface import Ahead, States


class HomePlan(NamedTuple):
    """A home's power over the horizon. `parts` has that of each asset, by its name.

    A policy that solves a program also knows the `cost` that it has minimised.
    """

    power: Sequence[float]
    parts: Mapping[str, Sequence[float]]
    cost: float = 0.0

    @classmethod
    def of(cls, parts: Mapping[str, Floats], cost: float = 0.0) -> Self:
        power = reduce(np.add, parts.values())
        return cls(compact(power), {name: compact(row) for name, row in parts.items()}, cost)


class HomePolicy(Protocol):
    """Plans a home's assets. Its vectors stay out of NumPy, which would slow a round down."""

    def start_from(self, states: States, ahead: Ahead) -> None:
        """Takes in the assets' states and the forecast, for all plans of one step."""

    def plan(
        self, price: Sequence[float], step_size: float, near: Sequence[float] | None
    ) -> HomePlan | None:
        """Returns the best plan, or None if the solver fails. No `near` stands for zeros."""
