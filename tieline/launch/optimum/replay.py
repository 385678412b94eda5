"""Runs the best plan through the homes' own simulation, and keeps the same records as any run."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from time import monotonic

import numpy as np

from agents.ledger import Ledger, LedgerFiles
from agents.sites.interface import Command
from agents.sites.simulated import SimulatedHome
from grid_operator.congestion.feeder_limits import FeederLimits
from grid_operator.congestion.feeder_rows import FeederRows
from grid_operator.congestion.relief import relieve
from grid_operator.records.journal import STATE, Decision, Finished, Joined, Journal, Measurement
from gridmodel.arrays import Floats
from gridmodel.assets.car import Car
from gridmodel.assets.interface import rooms_of
from gridmodel.errors import RunError
from gridmodel.home import Home
from gridmodel.ladder import RUNGS, Ladder
from gridmodel.settings import Settings
from tieline.inputs.scenario import Scenario
from tieline.launch.local.in_memory import SHARED_LEDGER
from tieline.launch.nodes.household import ledger_path
from tieline.launch.optimum.plan import best_plan


def run_optimum(
    scenario: Scenario, settings: Settings, out: Path, on_step: Callable[[int], None]
) -> None:
    """Writes the journal and the ledger, from which the results are then closed."""
    began = monotonic()
    grid = scenario.grid
    rows = FeederRows(grid.feeder) if grid.feeder else None
    plan = best_plan(scenario, rows)
    prices = grid.by_microgrid(plan.prices) / np.bincount(grid.owners)
    steps = scenario.time.end
    seconds = (monotonic() - began) / steps
    path = ledger_path(out / STATE, SHARED_LEDGER)
    with (
        closing(Journal(out, settings)) as journal,
        closing(LedgerFiles(path, scenario.homes, settings)) as files,
    ):
        street = _Street(scenario, files.ledgers, rows)
        journal.append(Joined())
        for step in range(steps):
            shares = street.run(step, plan.powers)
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
            # The sums are taken from the ledger as the results are closed.
            zeros = [0.0] * scenario.grid.size
            sizes = list(map(len, scenario.microgrids.values()))
            journal.append(Measurement(step, sizes, zeros, zeros, zeros))
            on_step(step + 1)
        journal.append(Finished())


def _without_floor(home: Home) -> Home:
    car = home.assets.get(Car.name)
    return home.with_assets(replace(car, min_kw=0.0)) if isinstance(car, Car) else home


class _Street:
    """The homes' sites. Their ladders take up what the plan assumed and the assets cannot do."""

    def __init__(
        self, scenario: Scenario, ledgers: dict[str, Ledger], rows: FeederRows | None
    ) -> None:
        self._scenario = scenario
        self._ledgers = ledgers
        self._rows = rows
        self._places = {
            home.name: place for place, own in enumerate(scenario.homes_by_place) for home in own
        }
        self._sites = {home.name: SimulatedHome(_without_floor(home)) for home in scenario.homes}

    def run(self, step: int, powers: dict[str, dict[str, Floats]]) -> Floats:
        """Runs a step with these powers of the active homes' assets. Returns the lines' shares."""
        grid = self._scenario.grid
        totals = np.zeros(len(grid.owners))
        rungs = np.zeros((len(totals), RUNGS))
        ladders = {}
        for home in self._scenario.homes:
            site = self._sites[home.name]
            place = self._places[home.name]
            if home.is_passive:
                outcome = site.run(step, None)
                self._ledgers[home.name].append(outcome)
                totals[place] += outcome.demand_kw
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
            command = Command({asset: [kw] for asset, kw in moved.items()})
            self._ledgers[name].append(self._sites[name].run(step, command))
        return relief.shares
