"""The one question that every mode asks a home, for the power z of its assets:

minimise   own cost(z) + price · z + ‖z − near‖² / (2 · step size)
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from gridmodel.assets.interface import Ahead


class HomePlan(NamedTuple):
    """A home's power over the horizon. `parts` has that of each asset, one after another."""

    power: list[float]
    parts: list[float]


class HomePolicy(Protocol):
    """Plans a home's assets. Its vectors are lists, since NumPy would slow a round down."""

    def start_from(self, states: Sequence[float], ahead: Ahead) -> None:
        """Takes in the assets' states and the forecast, for all plans of one step."""

    def plan(
        self, price: Sequence[float], step_size: float, near: Sequence[float] | None
    ) -> HomePlan | None:
        """Returns the best plan, or None if the solver fails. No `near` stands for zeros."""
