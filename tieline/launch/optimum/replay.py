"""Runs the best plan through the homes' own simulation, and keeps the same records as any run."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from time import monotonic

import numpy as np

from agents.ledger import Ledger, LedgerFiles
from agents.sites.interface import Command, Outcome
from agents.sites.simulated import SimulatedHome
from grid_operator.congestion.relief import Relief, relieve
from grid_operator.exchange.shares import solve_exchange
from grid_operator.records.journal import STATE, Decision, Finished, Joined, Journal
from gridmodel.arrays import Floats
from gridmodel.assets.car import Car
from gridmodel.assets.interface import rooms_of
from gridmodel.home import Home
from gridmodel.ladder import RUNGS, Ladder
from gridmodel.network.feeder_limits import FeederLimits
from gridmodel.network.feeder_rows import FeederRows
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.formats import OperatorBundle
from tieline.launch.local.in_memory import SHARED_LEDGER
from tieline.launch.nodes.household import ledger_path
from tieline.launch.optimum.plan import best_plan
from tieline.launch.true_sums import TrueSums
from user_input.errors import RunError


def run_optimum(
    scenario: Scenario, bundle: OperatorBundle, out: Path, on_step: Callable[[int], None]
) -> None:
    """Writes the journal and the ledger, from which the results are then closed."""
    began = monotonic()
    settings = bundle.settings
    grid = scenario.grid
    rows = FeederRows(grid.feeder) if grid.feeder else None
    plan = best_plan(scenario, settings, rows)
    prices = grid.by_microgrid(plan.prices) / np.bincount(grid.owners)
    steps = scenario.time.end
    seconds = (monotonic() - began) / steps
    sums = TrueSums(bundle.layout)
    path = ledger_path(out / STATE, SHARED_LEDGER)
    with (
        closing(Journal(out, settings)) as journal,
        closing(LedgerFiles(path, scenario.homes, settings)) as files,
    ):
        street = _Street(scenario, files.ledgers, rows, sums)
        journal.append(Joined())
        for step in range(steps):
            relief = street.run(step, plan.powers)
            shares = relief.shares
            if settings.evens_out and not grid.substation:
                totals = grid.by_microgrid(relief.demand[0])
                shares = solve_exchange(grid, totals, plan.targets[step])
            decision = Decision(
                step=step,
                shares=scenario.grid.listed(shares),
                orders=[{"apply": 1}] * scenario.grid.size,
                open_loop_cost=0.0,
                costs=[],
                degraded=False,
                fallbacks=0,
                computing_seconds=seconds,
                waiting_seconds=0.0,
                wall_seconds=seconds,
                congestion=prices[step].round(6).tolist(),
            )
            journal.append(decision)
            journal.append(sums.measurement(step))
            on_step(step + 1)
        journal.append(Finished())


def _without_floor(home: Home) -> Home:
    car = home.assets.get(Car.name)
    return home.with_assets(replace(car, min_kw=0.0)) if isinstance(car, Car) else home


class _Street:
    """The homes' sites. Their ladders take up what the plan assumed and the assets cannot do."""

    def __init__(
        self,
        scenario: Scenario,
        ledgers: dict[str, Ledger],
        rows: FeederRows | None,
        sums: TrueSums,
    ) -> None:
        self._scenario = scenario
        self._ledgers = ledgers
        self._rows = rows
        self._sums = sums
        self._places = {
            home.name: place for place, own in enumerate(scenario.homes_by_place) for home in own
        }
        self._sites = {home.name: SimulatedHome(_without_floor(home)) for home in scenario.homes}

    def run(self, step: int, powers: dict[str, dict[str, Floats]]) -> Relief:
        """Runs a step with these powers of the homes' assets. Returns what kept the limits."""
        grid = self._scenario.grid
        totals = np.zeros(len(grid.owners))
        rungs = np.zeros((len(totals), RUNGS))
        ladders = {}
        for home in self._scenario.homes:
            site = self._sites[home.name]
            place = self._places[home.name]
            if home.is_passive:
                totals[place] += self._booked(step, home.name, None).demand_kw
                continue
            now = home.now(step)
            rooms = rooms_of(site.assets, site.states, now)
            wanted_kw = {name: float(kw[step]) for name, kw in powers[home.name].items()}
            ladder = Ladder(rooms, wanted_kw, now.net_kw, home.battery.connection, luck=0.5)
            ladders[home.name] = place, ladder
            totals[place] += ladder.demand_kw
            rungs[place] += ladder.rungs
        feeder = FeederLimits.certain(self._rows, [step]) if self._rows else None
        margins = np.zeros((2, grid.size))
        relief = relieve(grid, totals, rungs, margins, np.ones(grid.size, bool), feeder)
        if relief is None:
            raise RunError(f"The solver failed in step {step}.")
        for name, (place, ladder) in ladders.items():
            moved = ladder.powers_at(float(relief.levels[place]))
            self._booked(step, name, Command({asset: [kw] for asset, kw in moved.items()}))
        return relief

    def _booked(self, step: int, name: str, command: Command | None) -> Outcome:
        outcome = self._sites[name].run(step, command)
        self._ledgers[name].append(outcome)
        self._ledgers[name].write()
        self._sums.add(step, self._ledgers[name].home, outcome)
        return outcome
