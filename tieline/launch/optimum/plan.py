"""One program over all homes, for the whole run and a horizon beyond it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from agents.policies.optimiser import add_home
from agents.policies.sides import solved_on_best_sides
from grid_operator.reference import Reference
from gridmodel.aims import aim_of
from gridmodel.arrays import Flags, Floats, Integers
from gridmodel.assets.interface import Ahead
from gridmodel.home import Home
from gridmodel.money.tariff import Prices
from gridmodel.network.dual import PENALTIES
from gridmodel.network.feeder_limits import Bounds, Effort, FeederLimits, solved_within
from gridmodel.network.feeder_rows import FeederRows
from gridmodel.network.limits import Moves, add_limits, add_totals
from gridmodel.program import Program
from gridmodel.settings import Settings
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.passive import passive_sums, self_consumed_kw
from user_input.errors import RunError

_FLOWING_KW = 1e-3
_EFFORT = Effort(tolerance_kw=0.3, most_solves=6, whole_rows=True)


class BestPlan(NamedTuple):
    """The power of each asset of each home, and each place's demand and price, by step."""

    powers: dict[str, dict[str, Floats]]
    demand: Floats
    prices: Floats
    flows: Floats
    targets: Floats  # Each microgrid's reference times its homes.


def with_all_known(scenario: Scenario) -> Scenario:
    """Returns the scenario as the yardstick runs it: with a known future, and no time on links."""
    if scenario.file.control.knows_future and not scenario.file.network.link:
        return scenario
    return scenario.replace(
        time={"start": scenario.time.start},
        control={"forecast": "perfect"},
        network={"link": None, "operator_link": None},
    )


def best_plan(scenario: Scenario, settings: Settings, rows: FeederRows | None = None) -> BestPlan:
    """Returns the plan of the lowest cost within the limits.

    The program would waste a surplus by sending it both ways along a line. Where it does, the
    lesser way is closed, and it is solved again.
    """
    lines = len(scenario.grid.lines)
    steps = scenario.time.end + scenario.time.horizon
    is_open = np.ones((steps, 2 * lines), dtype=bool)
    feeder = FeederLimits.certain(rows, list(range(steps))) if rows else None
    idle_kw = np.zeros((steps, len(scenario.grid.owners)))
    while True:
        plan = solved_within(
            feeder, idle_kw, partial(_solved, scenario, settings, is_open), _EFFORT
        )
        assert plan
        opposite = np.roll(plan.flows, lines, axis=1)
        is_lesser = (plan.flows > _FLOWING_KW) & (plan.flows <= opposite)
        if not is_lesser.any():
            return plan
        is_open &= ~is_lesser


def _solved(
    scenario: Scenario, settings: Settings, is_open: Flags, bounds: Bounds | None
) -> BestPlan:
    grid = scenario.grid
    steps = len(is_open)
    usual = settings.aim_price
    aim = aim_of(settings)
    program = Program(is_quick=True)
    demand = program.variables(np.full((steps, len(grid.owners)), -np.inf), np.inf)
    aheads = {home.name: _whole_run(home, steps, usual, aim.is_in_money) for home in scenario.homes}
    columns = {}
    sums = []
    for index, homes in enumerate(scenario.homes_by_place):
        active = [home for home in homes if not home.is_passive]
        passive = passive_sums(homes)
        fixed_kw = sum((home.net.forecast(0, steps) for home in active), np.zeros(steps))
        fixed_kw += passive.demand.kw if passive else 0.0
        for home in active:
            states = {name: asset.initial_state for name, asset in home.assets.items()}
            columns[home.name] = add_home(program, home.assets, states, aheads[home.name], aim)
        powers_kw = ((columns[home.name].total, -1.0) for home in active)
        sums.append(program.equal(fixed_kw, (demand[:, index], 1.0), *powers_kw))

    arcs = np.broadcast_to(np.arange(is_open.shape[1]), is_open.shape)
    gains = replace(grid, losses="physical").gains(np.ones((steps, grid.size)))
    moves = Moves(arcs, np.ones(arcs.shape), gains, np.where(is_open, grid.capacity_kw, 0.0))
    # As in the other modes, a limit that can be kept comes before a car's goal.
    overload = 4 * max(ahead.goal_price for ahead in aheads.values())
    penalties = PENALTIES._replace(line=PENALTIES.line * usual, overload=overload)
    totals = add_totals(program, grid, demand)
    flows, carried = add_limits(
        program, grid, totals, moves, np.zeros((2, *totals.shape)), penalties
    )
    targets = _add_grid_cost(program, scenario, settings, carried)
    if bounds:
        bounds.add_to(program, demand, penalties)
    powers_and_aheads = [(own.total, aheads[name]) for name, own in columns.items()]
    if (optimum := solved_on_best_sides(program, powers_and_aheads)) is None:
        raise RunError("The solver found no optimum. Try fewer steps, or fewer homes.")
    powers = {name: own.parts(optimum) for name, own in columns.items()}
    prices = -optimum.duals[np.transpose(sums)]
    return BestPlan(powers, optimum.values[demand], prices, optimum.values[flows], targets)


def _add_grid_cost(
    program: Program, scenario: Scenario, settings: Settings, carried: Integers
) -> Floats:
    """Adds the aim's cost for the grid, and returns the targets."""
    aim = aim_of(settings)
    groups = scenario.microgrids.values()
    sizes = np.array(list(map(len, groups)), dtype=float)
    idle_kw = np.transpose(
        [sum(h.uncontrolled.forecast(0, len(carried)) for h in own) for own in groups]
    )
    references = Reference(scenario.grid, settings).over(idle_kw, sizes)
    for index, size in enumerate(sizes.tolist() if aim.has_grid_cost else ()):
        excess = program.variables(np.full(len(carried), -np.inf), np.inf)
        program.equal(references[:, index], (carried[:, index], 1 / size), (excess, -1.0))
        with program.weighted(size**2 / sizes.max() if settings.evens_out else size):
            aim.add_grid_cost(program, excess)
    return np.asarray(references * sizes)


def _whole_run(home: Home, steps: int, usual_price: float, with_prices: bool) -> Ahead:
    prices = None
    if home.tariff and with_prices:
        prices = Prices.of(replace(home.tariff, unknown_from=np.array([steps])), 0, steps)
    series = {name: trace.forecast(0, steps) for name, trace in home.series.items()}
    ahead = Ahead(0, home.hours, home.net.forecast(0, steps), series, prices, usual_price, True)
    rates = [asset.rates for asset in home.assets.values()]
    swings_kw = [asset.swing_over(ahead) for asset in home.assets.values()]
    usual_kw = home.battery.connection.for_devices(rates, swings_kw).usual_over(ahead.net_kw)
    today_kw = self_consumed_kw(home, home.uncontrolled.forecast(0, steps))
    return ahead._replace(usual_kw=np.maximum(usual_kw, np.maximum.accumulate(today_kw)))
