"""Environments for learning agents. Their libraries are loaded only once one is made."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from tieline.inputs.loading import ScenarioLike
from user_input.errors import InputError

if TYPE_CHECKING:
    from tieline.learning.environments import HomesEnv, StreetEnv


def parallel_env(scenario: ScenarioLike = None) -> "HomesEnv":
    """Returns a PettingZoo environment with an agent for each home that is not passive."""
    _require_libraries()
    from tieline.learning.environments import HomesEnv

    return HomesEnv(scenario)


def gym_env(scenario: ScenarioLike = None) -> "StreetEnv":
    """Returns a Gymnasium environment in which one agent sees and steers all those homes."""
    _require_libraries()
    from tieline.learning.environments import StreetEnv

    return StreetEnv(scenario)


def _require_libraries() -> None:
    if not (find_spec("gymnasium") and find_spec("pettingzoo")):
        raise InputError(
            "An environment needs Gymnasium and PettingZoo: pip install 'tieline[rl]'."
        )
