"""A user's policy: the class to build on, and what lets a household call it."""

from collections.abc import Sequence

import numpy as np

from agents.policies.interface import HomePlan, HomePolicy
from gridmodel.arrays import Floats
from gridmodel.assets.interface import Ahead, Asset, Assets, States
from gridmodel.settings import Settings
from user_input.errors import RunError
from user_input.own_code import LARGEST_KW, named


class Policy:
    """How a home plans its assets. This base finds the best plan, as the built-in modes do.

    `assets` begins with the battery. `states` has a number for each, such as its charge in kWh, and
    `ahead` the home's forecast and prices. Both are those of the step at hand.
    """

    states: Sequence[float]
    ahead: Ahead

    def __init__(self, assets: Sequence[Asset], settings: Settings, built_in: HomePolicy) -> None:
        self.assets = assets
        self.settings = settings
        self._built_in = built_in

    def begin(self) -> None:
        """Prepares for a new step."""

    def plan(self, price: Floats, step_size: float, near: Floats) -> Floats | None:
        """Returns the power of each asset over the horizon, a row for each, or None if it fails.

        The best plan minimises  own cost(z) + price · z + ‖z − near‖² / (2 · step_size),  where z
        is the sum of the rows. With no own cost, that is the nearest to near − step_size · price.
        """
        best = self._built_in.plan(price.tolist(), step_size, near.tolist())
        return best and np.array(list(best.parts.values()))


class OwnPolicy:
    """Presents a user's policy as a `HomePolicy`, and checks its plans."""

    def __init__(self, assets: Assets, settings: Settings, built_in: HomePolicy) -> None:
        self._assets = assets
        self._name = settings.own_policy or ""
        self._policy: Policy = named(self._name)(tuple(assets.values()), settings, built_in)
        self._built_in = built_in
        self._shape = len(assets), settings.time.horizon

    def start_from(self, states: States, ahead: Ahead) -> None:
        self._built_in.start_from(states, ahead)
        self._policy.states = [states[name] for name in self._assets]
        self._policy.ahead = ahead
        self._policy.begin()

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
