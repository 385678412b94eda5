"""The policy for any set of assets and any aim: one sparse program for each step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.policies.interface import HomePlan
from gridmodel.aims import OwnCost
from gridmodel.arrays import Floats, Integers
from gridmodel.assets.interface import Ahead, Asset, Power
from gridmodel.program import Optimum, Program


class HomeColumns(NamedTuple):
    """A home's variables in a program: those of its `total` power, and those of each asset's."""

    total: Integers
    powers: list[Power]

    def parts(self, optimum: Optimum) -> Floats:
        """Returns the power of each asset in each step."""
        parts = np.zeros((len(self.powers), len(self.total)))
        for part, power in zip(parts, self.powers, strict=True):
            for columns, factor in power:
                part += factor * optimum.values[columns]
        return parts


def add_home(
    program: Program,
    assets: Sequence[Asset],
    states: Sequence[float],
    ahead: Ahead,
    aim: OwnCost,
    curvature: float = 0.0,
) -> HomeColumns:
    """Adds a home's assets and its own cost to a program, with a `curvature` on its total power."""
    zeros = np.zeros(len(ahead.net_kw))
    total = program.variables(-np.inf, np.inf, zeros, curvature)
    pairs = zip(assets, states, strict=True)
    powers = [asset.add_to(program, state, ahead) for asset, state in pairs]
    program.equal(zeros, (total, -1.0), *(term for power in powers for term in power))
    aim.add_own_cost(program, total, ahead)
    return HomeColumns(total, powers)


class Optimiser:
    """Plans all of a home's assets at once. Its time and memory grow only as the horizon does.

    The rounds of a step share one program, in which only the price changes.
    """

    def __init__(self, assets: Sequence[Asset], aim: OwnCost) -> None:
        self._assets = assets
        self._aim = aim

    def start_from(self, states: Sequence[float], ahead: Ahead) -> None:
        self._states = states
        self._ahead = ahead
        self._step_size = 0.0

    def plan(
        self, price: Sequence[float], step_size: float, near: Sequence[float] | None
    ) -> HomePlan | None:
        parts = self.parts(np.array(price), step_size, None if near is None else np.array(near))
        if parts is None:
            return None
        return HomePlan(parts.sum(axis=0).tolist(), parts.ravel().tolist())

    def parts(self, price: Floats, step_size: float, near: Floats | None) -> Floats | None:
        """Returns the best plan as a row for each asset, or None if the solver fails."""
        if step_size != self._step_size:
            self._step_size = step_size
            self._program = Program(is_quick=self._ahead.prices is not None)
            self._columns = add_home(
                self._program, self._assets, self._states, self._ahead, self._aim, 1 / step_size
            )
        cost = price if near is None else price - near / step_size
        optimum = self._program.solve((self._columns.total, cost))
        return optimum and self._columns.parts(optimum)
