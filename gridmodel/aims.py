"""What a grid is controlled for, and how a run is scored."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridmodel.arrays import Floats, Integers
from gridmodel.assets.interface import Ahead
from gridmodel.settings import Settings
from user_input.own_code import completed, named

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

_LEAST_GAP = 1e-4  # In usual prices.
_LEAST_DOUBT_KW = 0.01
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


class Aim:
    """What a grid is controlled for: a cost for each home, a cost for the grid, and a score.

    Either cost may be left out. Under an aim that `is_in_money`, homes plan with their tariffs, and
    both costs are for an hour of each step. Any other's are to be of the size of flatness, in kW².
    """

    measure: Measure
    is_in_money = False
    may_curtail = True  # Else no plan wastes the sun.

    @property
    def has_own_cost(self) -> bool:
        return type(self).add_own_cost is not Aim.add_own_cost

    @property
    def has_grid_cost(self) -> bool:
        kind = type(self)
        return kind.add_grid_cost is not Aim.add_grid_cost or kind.nearest is not Aim.nearest

    def add_own_cost(self, program: "Program", power: Integers, ahead: Ahead) -> None:
        """Adds what a home pays for the total `power` of its assets to the home's program."""

    def add_grid_cost(self, program: "Program", excess: Integers) -> None:
        """Adds the cost for each home of a microgrid's mean demand, less its reference."""

    def score(self, carried_kw: Floats, target_kw: Floats, hours: float) -> float:
        """Returns a step's score, from each microgrid's total and its reference times its homes."""
        return 0.0

    def reference(self, past: Floats, ahead: Floats, horizon: int) -> Floats:
        """Returns a demand for one home in each step `ahead`, from mean demands with no control.

        Here that is ζ: the mean over the step and the N − 1 before. `past` holds only the steps of
        this run, so its first windows are shorter.
        """
        series = np.concatenate([past[-(horizon - 1) :], ahead])
        sums = np.concatenate([[0.0], np.cumsum(series)])
        ends = np.arange(len(series) - len(ahead), len(series)) + 1
        starts = np.maximum(ends - horizon, 0)
        means: Floats = (sums[ends] - sums[starts]) / (ends - starts)
        return means

    def nearest(self, wanted: Floats, point: Floats, penalty: float) -> Floats:
        """Returns the a that minimises the grid's cost of a − wanted, plus penalty · ‖a − point‖².

        This solves a program. An aim that has a formula for it is quicker.
        """
        from gridmodel.program import Program

        program = Program(is_quick=True)
        excess = program.variables(-np.inf, np.inf, 2 * penalty * (wanted - point), 2 * penalty)
        self.add_grid_cost(program, excess)
        optimum = program.solve()
        return wanted + optimum.values[excess] if optimum else point

    def dual(self, wanted: Floats, nearest: Floats, point: Floats, penalty: float) -> Floats:
        """Returns the scaled dual variable that goes with a power that is `nearest` to `point`."""
        return point - nearest


class Flatness(Aim):
    """The paper's aim: each microgrid's demand is to stay near a running mean of the grid's."""

    measure = Measure(
        "cost",
        "kW²",
        "the squared distance from flat demand",
        "closed_loop_cost",
        "no_control_cost",
    )

    def add_grid_cost(self, program: "Program", excess: Integers) -> None:
        program.couple(excess, excess, 2.0)

    def score(self, carried_kw: Floats, target_kw: Floats, hours: float) -> float:
        return float(np.square(target_kw - carried_kw).sum())

    def nearest(self, wanted: Floats, point: Floats, penalty: float) -> Floats:
        if type(self).add_grid_cost is not Flatness.add_grid_cost:
            return super().nearest(wanted, point, penalty)
        return (wanted + penalty * point) / (1 + penalty)

    def dual(self, wanted: Floats, nearest: Floats, point: Floats, penalty: float) -> Floats:
        """Returns the cost's own slope, which holds for a surrogate's guess as well."""
        return (nearest - wanted) / penalty


class Bills(Aim):
    """The aim that each home pays the least. Its score comes from the homes' accounts."""

    measure = Measure(
        "bills", "", "what the homes pay for energy, wear and peaks", "bill", "today_bill"
    )
    is_in_money = True

    def add_own_cost(self, program: "Program", power: Integers, ahead: Ahead) -> None:
        """Adds the bill as if export never paid more than import costs, which keeps it convex.

        Where the demand z is off by up to ±w, the mean of max(z, 0) is (z + w)² / 4w for |z| < w.
        So a home stores and covers now, rather than count on a chance that may not come.
        """
        assert ahead.prices
        prices = ahead.prices
        # Without a gap between the prices, nothing would keep import and export from both growing.
        gap = prices.gap + _LEAST_GAP * ahead.usual_price + ahead.sureness
        imported = program.variables(0.0, np.inf, prices.imports)
        exported = program.variables(0.0, np.inf, gap - prices.imports)
        rows = program.equal(-ahead.net_kw, (power, 1.0), (imported, -1.0), (exported, 1.0))
        if ahead.doubt_kw is not None:
            doubt_kw = ahead.doubt_kw * (ahead.doubt_kw > _LEAST_DOUBT_KW)
            curvature = gap / (2 * np.maximum(doubt_kw, _LEAST_DOUBT_KW))
            unsure = program.variables(-doubt_kw, doubt_kw, prices.imports - gap / 2, curvature)
            program.extend_equal(rows, unsure, -1.0)
        if prices.peak_per_kw:
            months = (prices.months - prices.months[0]).astype(int)
            so_far_kw = np.append(prices.peak_kw, np.zeros(months[-1]))
            peaks = program.variables(so_far_kw, np.inf, prices.peak_per_kw / ahead.hours)
            hoped_kw = ahead.net_kw - ahead.hope_kw
            program.at_most(-hoped_kw, (power, 1.0), (peaks[months], -1.0))


class Alone(Aim):
    """An aim as a home pursues it that ignores the street. It takes itself for the whole grid."""

    def __init__(self, aim: Aim) -> None:
        self._aim = aim
        self.may_curtail = aim.may_curtail

    def add_own_cost(self, program: "Program", power: Integers, ahead: Ahead) -> None:
        self._aim.add_own_cost(program, power, ahead)
        if (own_kw := ahead.uncontrolled_kw) is not None:
            reference = self._aim.reference(own_kw, own_kw, len(own_kw))
            excess = program.variables(np.full(len(power), -np.inf), np.inf)
            program.equal(reference - ahead.net_kw, (power, 1.0), (excess, -1.0))
            self._aim.add_grid_cost(program, excess)


def step_size(swing_kw: Any, usual_price: float) -> Any:
    """Returns by how many kW a price of 1 moves a plan in one round, where homes bid."""
    return swing_kw / (_STIFFNESS * usual_price)


def measure_of(settings: Settings) -> Measure:
    measure = aim_of(settings).measure
    # Beside money, nothing else may be called a cost.
    is_doubtful = settings.usual_price and measure == Flatness.measure
    return measure._replace(name="flatness error") if is_doubtful else measure


def aim_named(built_in: str, own: str | None) -> Aim:
    aim: Aim = (
        completed(named(own), Aim)() if own else {"flat": Flatness, "bills": Bills}[built_in]()
    )
    return aim


def aim_of(settings: Settings) -> Aim:
    return aim_named(settings.control.aim, settings.own_aim)
