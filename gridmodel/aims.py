"""What a grid is controlled for, and how a run is scored."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from gridmodel.arrays import Floats, Integers
from gridmodel.assets.interface import Ahead
from gridmodel.own_code import named
from gridmodel.settings import Settings

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program


class Measure(NamedTuple):
    """How an aim's score is shown to people. Less is better.

    The summary has a run's score under `key`, and that of no control under `idle_key`.
    """

    name: str
    unit: str
    meaning: str
    key: str = "score"
    idle_key: str = "no_control_score"


class Aim(Protocol):
    """An aim has three parts: a home's own cost, the grid's side of a round, and the score.

    In a round, `wanted` is the homes' mean controlled power that would meet the reference.
    """

    measure: Measure
    has_own_cost: bool

    def add_own_cost(self, program: "Program", power: Integers, ahead: Ahead) -> None:
        """Adds what a home pays for the total `power` of its assets to the home's program."""

    def reference(self, past: Floats, ahead: Floats, horizon: int) -> Floats:
        """Returns a demand for one home in each step `ahead`, from mean net consumptions."""

    def nearest(self, wanted: Floats, point: Floats, penalty: float) -> Floats:
        """Returns the mean power a that minimises the grid's cost plus penalty · ‖a − point‖²."""

    def dual(self, wanted: Floats, nearest: Floats, point: Floats, penalty: float) -> Floats:
        """Returns the scaled dual variable that goes with a power that is `nearest` to `point`."""

    def score(self, carried_kw: Floats, target_kw: Floats, hours: float) -> float:
        """Returns a step's score, from each microgrid's total and its reference times its homes."""


class Flatness:
    """The paper's aim: each microgrid's demand is to stay near a running mean of the grid's."""

    measure = Measure(
        "cost",
        "kW²",
        "the squared distance from flat demand",
        "closed_loop_cost",
        "no_control_cost",
    )
    has_own_cost = False

    def add_own_cost(self, program: "Program", power: Integers, ahead: Ahead) -> None:
        """Adds nothing, since under this aim a home has no interest of its own."""

    def reference(self, past: Floats, ahead: Floats, horizon: int) -> Floats:
        """Returns ζ for each step `ahead`: the mean over it and the N − 1 steps before.

        `past` holds only the steps of this run, so its first windows are shorter.
        """
        series = np.concatenate([past[-(horizon - 1) :], ahead])
        sums = np.concatenate([[0.0], np.cumsum(series)])
        ends = np.arange(len(series) - len(ahead), len(series)) + 1
        starts = np.maximum(ends - horizon, 0)
        means: Floats = (sums[ends] - sums[starts]) / (ends - starts)
        return means

    def nearest(self, wanted: Floats, point: Floats, penalty: float) -> Floats:
        return (wanted + penalty * point) / (1 + penalty)

    def dual(self, wanted: Floats, nearest: Floats, point: Floats, penalty: float) -> Floats:
        """Returns the cost's own slope, which holds for a surrogate's guess as well."""
        return (nearest - wanted) / penalty

    def score(self, carried_kw: Floats, target_kw: Floats, hours: float) -> float:
        return float(np.square(target_kw - carried_kw).sum())


def aim_of(settings: Settings) -> Aim:
    aim: Aim = named(settings.own_aim)() if settings.own_aim else Flatness()
    return aim
