"""A scenario's homes, run step by step on the powers that agents choose."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents.outlook import Outlook
from agents.policies.observations import observed, powers_of, slots_of
from agents.sites.interface import Command, Outcome
from agents.sites.simulated import SimulatedSite
from grid_operator.reference import Reference
from gridmodel.aims import aim_of
from gridmodel.arrays import Floats
from gridmodel.assets.solar import SUN, Solar
from gridmodel.home import Home
from gridmodel.money.account import books_of
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.split import require_readings
from tieline.modes import SELFISH
from user_input.errors import InputError, RunError

_HARM_PRICES = 10.0  # What a kWh of overload costs, or one that a car lacks, in usual prices.


class Turn(NamedTuple):
    """What a step has brought a home. The rewards of all add up to the street's."""

    reward: float
    info: dict[str, float]


class _Start(NamedTuple):
    home: Home
    last: Outcome | None = None
    origin: float = 0.0


def checked(scenario: Scenario) -> Scenario:
    if scenario.time.is_live:
        raise InputError(
            'An environment replays its data, so it needs clock = "replay" and an end.'
        )
    require_readings(scenario)
    if all(home.is_passive for home in scenario.homes):
        raise InputError("All homes of this scenario are passive, so an agent has nothing to do.")
    return scenario


def action_bounds(home: Home) -> NDArray[np.float32]:
    """Returns the lowest power of each slot, and the highest. An empty one is given 1 kW."""
    rates = {name: asset.rates for name, asset in home.assets.items()}
    lowest = {name: -down_kw for name, (_, down_kw) in rates.items()}
    highest = {name: up_kw for name, (up_kw, _) in rates.items()}
    if Solar.name in home.assets:
        highest[Solar.name] = home.series[SUN].kw.max()
    rows = [(lowest.get(slot, 0.0), highest.get(slot) or 1.0) for slot in slots_of(home.assets)]
    return np.array(rows, dtype=np.float32).T


class Episode:
    """A run of a scenario that learning agents take one step at a time.

    No power is sent between microgrids. `homes` are those that are not passive.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.step = 0
        self.homes = {home.name: home for home in scenario.homes if not home.is_passive}
        self._scenario = scenario
        self._settings = settings = scenario.settings(SELFISH.name)
        self._aim = aim_of(settings)
        self._reference = Reference(scenario.grid, settings)
        self._sites = {home.name: SimulatedSite(_Start(home), settings) for home in scenario.homes}
        self._outlooks = {name: Outlook(self._sites[name], settings, True) for name in self.homes}
        self._sizes = np.array([len(own) for own in scenario.microgrids.values()], dtype=float)

    @property
    def is_over(self) -> bool:
        return self.step >= self._scenario.time.end

    def observations(self) -> dict[str, NDArray[np.float32]]:
        return {
            name: observed(
                self.homes[name].assets,
                self._sites[name].states,
                outlook.ahead(self.step),
                self._settings,
            )
            for name, outlook in self._outlooks.items()
        }

    def take(self, actions: Mapping[str, ArrayLike]) -> dict[str, Turn]:
        """Runs a step. A home with no action leaves its devices to their own rules."""
        if self.is_over:
            raise RunError("This episode is over. Call reset.")
        commands = {
            name: Command({key: [kw] for key, kw in powers_of(home.assets, actions[name]).items()})
            for name, home in self.homes.items()
            if name in actions
        }
        outcomes = {
            name: site.run(self.step, commands.get(name)) for name, site in self._sites.items()
        }
        self.step += 1
        overload_kwh, score = self._of_the_grid(outcomes)
        harm_price = _HARM_PRICES * self._settings.aim_price
        shared_cost = (score + harm_price * overload_kwh) / len(self.homes)
        turns = {}
        for name, home in self.homes.items():
            info = _figures(home, outcomes[name]) | {"overload_kwh": overload_kwh}
            own_cost = info["bill"] * self._aim.is_in_money + harm_price * info["unmet_kwh"]
            turns[name] = Turn(-own_cost - shared_cost, info)
        return turns

    def _of_the_grid(self, outcomes: Mapping[str, Outcome]) -> tuple[float, float]:
        """Returns a step's energy beyond the limits, and its score under the aim."""
        scenario = self._scenario

        def totals_kw(field: str) -> Floats:
            groups = scenario.microgrids.values()
            return np.array([sum(getattr(outcomes[h.name], field) for h in own) for own in groups])

        demand_kw = totals_kw("demand_kw")
        uncontrolled_kw = totals_kw("uncontrolled_kw")
        target_kw = self._reference.over(uncontrolled_kw[None], self._sizes)[0] * self._sizes
        self._reference.add(uncontrolled_kw, self._sizes)
        hours = scenario.time.hours
        idle = np.zeros(2 * len(scenario.grid.lines))
        overload_kwh = hours * float(scenario.grid.overload_kw(demand_kw, idle).sum())
        return overload_kwh, self._aim.score(demand_kw, target_kw, hours)


def _figures(home: Home, outcome: Outcome) -> dict[str, float]:
    found = {"demand_kw": outcome.demand_kw, "bill": 0.0, "today_bill": 0.0, "unmet_kwh": 0.0}
    if account := outcome.account:
        books = books_of(home.assets, outcome.net_kw, outcome.records, account)
        found |= {name: getattr(books, name) for name in ("bill", "today_bill", "unmet_kwh")}
    return found
