"""A user's policy: the class to build on, and what lets a household call it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from agents.policies.interface import HomePlan, HomePolicy
from agents.policies.observations import observed, powers_of
from gridmodel.arrays import Floats
from gridmodel.assets.interface import Ahead, Asset, Assets, States
from gridmodel.settings import Settings
from user_input.errors import RunError
from user_input.own_code import LARGEST_KW, named


class Policy:
    """How a home plans its assets. This base finds the best plan, as the built-in modes do.

    `assets` begins with the battery. `states` has a number for each, such as its charge in kWh, and
    `ahead` the home's forecast and prices. Both are those of the step at hand.
    `name` is the home's.
    """

    name: str
    states: Sequence[float]
    ahead: Ahead

    def __init__(self, assets: Sequence[Asset], settings: Settings, built_in: HomePolicy) -> None:
        self.assets = assets
        self.settings = settings
        self._built_in = built_in

    @cached_property
    def random(self) -> np.random.Generator:
        """Random numbers that follow from the scenario, the home and the step."""
        return self.settings.generator(self.name, self.ahead.step)

    def begin(self) -> None:
        """Prepares for a new step."""

    def speaks(self, power_kw: Floats, told_kw: Floats) -> bool:
        """Returns whether to send a new plan, given the one that the home last sent in this step.

        A home that stays silent acts on the plan that it has told, and plans on from the new one.
        """
        return True

    def plan(self, price: Floats, step_size: float, near: Floats) -> Floats | None:
        """Returns the power of each asset over the horizon, a row for each, or None if it fails.

        The best plan minimises  own cost(z) + price · z + ‖z − near‖² / (2 · step_size),  where z
        is the sum of the rows. With no own cost, that is the nearest to near − step_size · price.
        """
        best = self._built_in.plan(price.tolist(), step_size, near.tolist())
        return best and np.array(list(best.parts.values()))


class Agent(Policy):
    """A policy that sees and acts as in `tieline.parallel_env`. No ladder changes what it does."""

    def act(self, observation: np.ndarray) -> ArrayLike:
        """Returns the power of each asset in the step at hand."""
        raise NotImplementedError

    def plan(self, price: Floats, step_size: float, near: Floats) -> Floats:
        assets = {asset.name: asset for asset in self.assets}
        states = dict(zip(assets, self.states, strict=True))
        powers = powers_of(assets, self.act(observed(assets, states, self.ahead, self.settings)))
        plans = np.zeros((len(assets), len(price)))
        plans[:, 0] = list(powers.values())
        return plans


class OwnPolicy:
    """Presents a user's policy as a `HomePolicy`, and checks its plans."""

    def __init__(self, assets: Assets, settings: Settings, built_in: HomePolicy, home: str) -> None:
        self._assets = assets
        self._name = settings.own_policy or ""
        self._policy: Policy = named(self._name)(tuple(assets.values()), settings, built_in)
        self._policy.name = home
        self.acts_itself = isinstance(self._policy, Agent)
        self._built_in = built_in
        self._shape = len(assets), settings.time.horizon

    def start_from(self, states: States, ahead: Ahead) -> None:
        self._built_in.start_from(states, ahead)
        self._policy.states = [states[name] for name in self._assets]
        self._policy.ahead = ahead
        vars(self._policy).pop("random", None)
        self._policy.begin()

    def speaks(self, plan: HomePlan, told: HomePlan) -> bool:
        return bool(self._policy.speaks(np.array(plan.power), np.array(told.power)))

    def plan(
        self, price: Sequence[float], step_size: float, near: Sequence[float] | None
    ) -> HomePlan | None:
        near_kw = np.zeros(len(price)) if near is None else np.array(near)
        planned = self._policy.plan(np.array(price), step_size, near_kw)
        if planned is None:
            return None
        parts = np.atleast_2d(np.array(planned, dtype=float))
        if parts.shape != self._shape:
            raise RunError(
                f"The policy {self._name} returned the shape {parts.shape}. A plan has a row for "
                f"each asset and a column for each step, which here is {self._shape}."
            )
        if not np.isfinite(parts).all():
            return None
        if (largest_kw := abs(parts).max()) > LARGEST_KW:
            raise RunError(f"The policy {self._name} has diverged: it plans {largest_kw:.3g} kW.")
        return HomePlan.of(dict(zip(self._assets, parts, strict=True)))
