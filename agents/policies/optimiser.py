"""The policy for any set of assets and any aim: one sparse program."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.policies.interface import HomePlan
from agents.policies.sides import solved_on_best_sides
from gridmodel.aims import Aim
from gridmodel.arrays import Floats, Integers
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Ahead, Assets, Power, States
from gridmodel.assets.solar import Solar
from gridmodel.connection import Connection
from gridmodel.program import Program
from gridmodel.solver import Optimum


class HomeColumns(NamedTuple):
    """A home's variables in a program: those of its `total` power, and those of each asset's."""

    total: Integers
    powers: dict[str, Power]

    def parts(self, optimum: Optimum) -> dict[str, Floats]:
        """Returns the power of each asset in each step."""
        parts = {name: np.zeros(len(self.total)) for name in self.powers}
        for name, power in self.powers.items():
            for columns, factor in power:
                parts[name] += factor * optimum.values[columns]
        return parts


def add_home(
    program: Program,
    assets: Assets,
    states: States,
    ahead: Ahead,
    aim: Aim,
    curvature: float = 0.0,
) -> HomeColumns:
    """Adds a home's assets and its own cost to a program, with a `curvature` on its total power."""
    zeros = np.zeros(len(ahead.net_kw))
    total = program.variables(-np.inf, np.inf, zeros, curvature)
    if Solar.name in assets and not aim.may_curtail:
        assets = {**assets, Solar.name: Solar(is_fixed=True)}
    powers = {name: asset.add_to(program, states[name], ahead) for name, asset in assets.items()}
    program.equal(zeros, (total, -1.0), *(term for power in powers.values() for term in power))
    aim.add_own_cost(program, total, ahead)
    if ahead.usual_kw is not None and isinstance(battery := assets[Battery.name], Battery):
        _add_connection(program, total, ahead, battery.connection, ahead.usual_kw)
    for low_kw, high_kw, price in ahead.bounds:
        program.at_most_softly(ahead.net_kw - low_kw, price, (total, -1.0))
        program.at_most_softly(high_kw - ahead.net_kw, price, (total, 1.0))
    return HomeColumns(total, powers)


def _add_connection(
    program: Program, power: Integers, ahead: Ahead, connection: Connection, usual_kw: Floats
) -> None:
    """Keeps a home within its connection. A stated limit on import comes before a car's goal."""
    for side, limit_kw, is_stated, goals in (
        (-1.0, -connection.low_kw, connection.low_kw > -np.inf, 0.5),
        (1.0, connection.high_kw, connection.high_kw < np.inf, 2.0),
        (1.0, usual_kw, usual_kw[0] < np.inf, 0.5),
    ):
        if is_stated:
            room_kw = limit_kw - side * ahead.net_kw
            program.at_most_softly(room_kw, goals * ahead.goal_price, (power, side))


class Optimiser:
    """Plans all of a home's assets at once. Its time and memory grow only as the horizon does.

    The rounds of a step change only its program's prices.
    """

    def __init__(self, assets: Assets, aim: Aim) -> None:
        self._assets = assets
        self._aim = aim

    def start_from(self, states: States, ahead: Ahead) -> None:
        self._states = states
        self._ahead = ahead
        self._step_size = 0.0

    def plan(
        self, price: Sequence[float], step_size: float, near: Sequence[float] | None
    ) -> HomePlan | None:
        ahead = self._ahead
        if step_size != self._step_size:
            self._step_size = step_size
            self._program = Program(is_quick=ahead.usual_kw is not None)
            self._columns = add_home(
                self._program, self._assets, self._states, ahead, self._aim, 1 / step_size
            )
        cost = price if near is None else np.subtract(price, np.divide(near, step_size))
        total = self._columns.total
        optimum = solved_on_best_sides(self._program, [(total, ahead)], (total, cost))
        return optimum and HomePlan.of(self._columns.parts(optimum), optimum.objective)
