"""A scenario as an environment of PettingZoo, with an agent for each home, or of Gymnasium."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from tieline.inputs.loading import ScenarioLike, resolve
from tieline.learning.episode import Episode, action_bounds, checked

_Vector = NDArray[np.float32]
_LARGEST = 1e9  # Of what is observed. Prices in some currencies are large.


class HomesEnv(ParallelEnv):  # type: ignore[misc]
    """Every episode replays the whole scenario, so a seed changes nothing."""

    metadata = {"name": "tieline", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, scenario: ScenarioLike) -> None:
        self._scenario = checked(resolve(scenario))
        self._episode = episode = Episode(self._scenario)
        self.possible_agents = list(episode.homes)
        self.agents = list(episode.homes)
        self.action_spaces = {name: Box(*action_bounds(h)) for name, h in episode.homes.items()}
        self.observation_spaces = {
            name: Box(-_LARGEST, _LARGEST, seen.shape)
            for name, seen in episode.observations().items()
        }

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, _Vector], dict[str, dict[str, float]]]:
        self._episode = Episode(self._scenario)
        self.agents = list(self.possible_agents)
        return self._episode.observations(), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, _Vector]) -> tuple[dict[str, Any], ...]:
        episode = self._episode
        turns = episode.take(actions)
        if episode.is_over:
            self.agents = []
        return (
            episode.observations(),
            {name: turn.reward for name, turn in turns.items()},
            dict.fromkeys(turns, False),
            dict.fromkeys(turns, episode.is_over),
            {name: turn.info for name, turn in turns.items()},
        )


class StreetEnv(Env[_Vector, _Vector]):
    """Joins the observations of the `homes` in their order, and splits an action likewise."""

    def __init__(self, scenario: ScenarioLike) -> None:
        self._env = env = HomesEnv(scenario)
        self.homes = env.possible_agents
        self.action_space = _joined(env.action_spaces)
        self.observation_space = _joined(env.observation_spaces)
        self._ends = np.cumsum([len(space.low) for space in env.action_spaces.values()])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Vector, dict[str, Any]]:
        super().reset(seed=seed)
        observations, _ = self._env.reset()
        return np.concatenate(list(observations.values())), {}

    def step(self, action: _Vector) -> tuple[_Vector, float, bool, bool, dict[str, Any]]:
        actions = dict(zip(self.homes, np.split(np.asarray(action), self._ends[:-1]), strict=True))
        observations, rewards, _, _, infos = self._env.step(actions)
        first = infos[self.homes[0]]
        info = {key: sum(own[key] for own in infos.values()) for key in first}
        info["overload_kwh"] = first["overload_kwh"]
        seen = np.concatenate(list(observations.values()))
        return seen, float(sum(rewards.values())), False, not self._env.agents, info


def _joined(spaces: Mapping[str, Box]) -> Any:
    lows, highs = zip(*((space.low, space.high) for space in spaces.values()), strict=True)
    return Box(np.concatenate(lows), np.concatenate(highs))
