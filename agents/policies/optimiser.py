"""The policy for any set of assets and any aim: one sparse program, built anew for each plan."""

from collections.abc import Sequence

import numpy as np

from agents.policies.interface import HomePlan
from gridmodel.aims import Aim
from gridmodel.assets.interface import Ahead, Asset
from gridmodel.program import Program


class Optimiser:
    """Plans all of a home's assets at once. Its time and memory grow only as the horizon does."""

    def __init__(self, assets: Sequence[Asset], aim: Aim) -> None:
        self._assets = assets
        self._aim = aim

    def start_from(self, states: Sequence[float], ahead: Ahead) -> None:
        self._states = states
        self._ahead = ahead

    def plan(
        self, price: Sequence[float], step_size: float, near: Sequence[float] | None
    ) -> HomePlan | None:
        program = Program()
        zeros = np.zeros(len(price))
        cost = np.subtract(price, np.divide(zeros if near is None else near, step_size))
        total = program.variables(-np.inf, np.inf, cost, curvature=1 / step_size)
        powers = [
            asset.add_to(program, state, self._ahead)
            for asset, state in zip(self._assets, self._states, strict=True)
        ]
        program.equal(zeros, (total, -1.0), *(term for power in powers for term in power))
        self._aim.add_own_cost(program, total, self._ahead)
        if (optimum := program.solve()) is None:
            return None
        parts = np.array(
            [
                sum((factor * optimum.values[columns] for columns, factor in power), zeros)
                for power in powers
            ]
        )
        return HomePlan(parts.sum(axis=0).tolist(), parts.ravel().tolist())
