"""What a grid is controlled for, and how a run is scored."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from gridmodel.arrays import Floats, Integers
from gridmodel.assets.interface import Ahead
from gridmodel.connection import Connection
from gridmodel.own_code import named
from gridmodel.settings import Settings

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

_LEAST_GAP = 1e-4  # In usual prices.
_STIFFNESS = 0.4  # ρ, in usual prices: the price that moves a home's plan by its whole swing.


class Measure(NamedTuple):
    """How an aim's score is shown to people. Less is better.

    The summary has a run's score under `key`, and that of no control under `idle_key`.
    """

    name: str
    unit: str
    meaning: str
    key: str = "score"
    idle_key: str = "no_control_score"


class OwnCost(Protocol):
    """The part of an aim that a home plans with."""

    def add_own_cost(self, program: "Program", power: Integers, ahead: Ahead) -> None:
        """Adds what a home pays for the total `power` of its assets to the home's program."""


class Aim(OwnCost, Protocol):
    """An aim has three parts: a home's own cost, the grid's side of a round, and the score.

    In a round, `wanted` is the homes' mean controlled power that would meet the reference.
    """

    measure: Measure
    has_own_cost: bool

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


class Bills:
    """The aim that each home pays the least, within its own `connection`.

    The grid's side is only to keep its limits, which the operator does for all microgrids at once.
    The score comes from the homes' accounts.
    """

    measure = Measure(
        "bills", "", "what the homes pay for energy, wear and peaks", "bill", "today_bill"
    )

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def add_own_cost(self, program: "Program", power: Integers, ahead: Ahead) -> None:
        """Adds the bill, as the cost of an hour at each step's power."""
        assert ahead.prices
        prices = ahead.prices
        imported = program.variables(0.0, np.inf, prices.imports)
        # Without a gap between the prices, nothing would keep both from growing together.
        exported = program.variables(0.0, np.inf, _LEAST_GAP * ahead.usual_price - prices.exports)
        program.equal(-ahead.net_kw, (power, 1.0), (imported, -1.0), (exported, 1.0))
        none = np.zeros(len(power))
        if prices.peak_per_kw:
            months = (prices.months - prices.months[0]).astype(int)
            so_far_kw = np.append(prices.peak_kw, np.zeros(months[-1]))
            peaks = program.variables(so_far_kw, np.inf, prices.peak_per_kw / ahead.hours)
            program.at_most(none, (imported, 1.0), (peaks[months], -1.0))
        # A stated limit on import comes before a car's goal, and the usual demand after it.
        for flow, limit_kw, goals in (
            (exported, none - self._connection.low_kw, 0.5),
            (imported, none + self._connection.high_kw, 2.0),
            (imported, ahead.usual_kw, 0.5),
        ):
            if limit_kw is not None and limit_kw[0] < np.inf:
                beyond = program.variables(none, np.inf, goals * ahead.goal_price)
                program.at_most(limit_kw, (flow, 1.0), (beyond, -1.0))


def step_size(swing_kw: float, usual_price: float) -> float:
    """Returns by how many kW a price of 1 moves a plan in one round, where homes minimise bills."""
    return swing_kw / (_STIFFNESS * usual_price)


def measure_of(settings: Settings) -> Measure:
    if settings.control.bills:
        return Bills.measure
    measure = aim_of(settings).measure
    # Beside money, nothing else may be called a cost.
    return measure._replace(name="flatness error") if settings.usual_price else measure


def aim_of(settings: Settings) -> Aim:
    """Returns the aim of a microgrid's rounds. Under bills, flatness is still measured."""
    aim: Aim = named(settings.own_aim)() if settings.own_aim else Flatness()
    return aim
