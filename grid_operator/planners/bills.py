"""The planners for homes that minimise their own bills. They step in only as far as limits need."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grid_operator.congestion.feeder_limits import FeederLimits
from grid_operator.congestion.feeder_rows import FeederRows
from grid_operator.congestion.prices import next_prices
from grid_operator.congestion.relief import Relief, relieve, slack
from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, idle_plan, orders_for
from grid_operator.planners.iteration import outcome
from grid_operator.view import GridView
from gridmodel.aims import step_size
from gridmodel.arrays import Flags, Floats
from gridmodel.grid import Grid
from gridmodel.settings import Settings
from protocol.messages import OPENING_ROUND, Order, Span, VectorRows

_LEAST_SWING_KW = 1.0
_LEAST_SWING_AT_A_PLACE_KW = 0.1


@dataclass(frozen=True)
class _Offers:
    """What is planned at each place in one round. `demand` has a row for each instant.

    `is_present` is by microgrid.
    """

    round: int
    demand: Floats
    rungs: Floats
    is_present: Flags
    degraded: bool = False

    @property
    def swings(self) -> Floats:
        return self.rungs[:, 0]


@dataclass(frozen=True)
class _Round:
    """A round's offers, with the congestion prices before and after the dual step on them."""

    offers: _Offers
    earlier: Floats
    prices: Floats

    @property
    def coming(self) -> Floats:
        """The price for the homes' next plans: the one that these plans will lead to."""
        return 2 * self.prices - self.earlier


class OneRound(Planner):
    """Takes one dual step on the plans that came with the reports, and has those plans applied.

    So ADMM runs on from step to step, and each instant gets as many rounds as the horizon is long.
    """

    carries_on = True  # Whether the next step begins with these prices and plans.

    def __init__(self, grid: Grid, settings: Settings) -> None:
        super().__init__(grid, settings)
        self._rows = FeederRows(grid.feeder) if grid.feeder else None

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        offers = _Offers(
            OPENING_ROUND, *self._of_places(view.reports.places), view.reports.heard > 0
        )
        opening = self._priced(view, offers, view.congestion.T)
        return self._decided(view, await self._further(view, microgrids, opening))

    async def _further(self, view: GridView, microgrids: Microgrids, last: _Round) -> _Round:
        """Takes any further rounds, and returns the last."""
        return last

    def _of_places(self, rows: Floats) -> tuple[Floats, Floats]:
        """Returns the demand by instant and place, and each place's swing and rungs."""
        horizon = self.settings.time.horizon
        return rows[:, :horizon].T, rows[:, horizon:-1]

    def _feeder(self, view: GridView, offers: _Offers) -> FeederLimits | None:
        """Returns the voltages and cables of the microgrids that take part.

        Without the future, the background is taken to stay as it was last known.
        """
        if not self._rows:
            return None
        control = self.settings.control
        steps = list(range(view.step, view.step + len(offers.demand)))
        if not control.knows_future:
            steps = [max(view.step - (not control.knows_present), 0)] * len(steps)
        margins = self._rows.margins(view.margins, view.misses, view.reports.places[:, -1] > 0)
        margins[:, ~offers.is_present[self._rows.owners]] = -np.inf
        return FeederLimits(self._rows, steps, margins)

    def _step_sizes(self, offers: _Offers) -> Floats:
        least_kw = _LEAST_SWING_AT_A_PLACE_KW if self._rows else _LEAST_SWING_KW
        swings = np.maximum(offers.swings, least_kw)
        return np.array([step_size(kw, self.settings.usual_price) for kw in swings.tolist()])

    def _priced(self, view: GridView, offers: _Offers, prices: Floats) -> _Round:
        usual = self.settings.usual_price
        step_sizes = self._step_sizes(offers) * usual
        margins = view.margins + view.misses[:, None]
        feeder = self._feeder(view, offers)
        found = next_prices(
            self.grid, offers.demand, prices / usual, step_sizes, margins, offers.is_present, feeder
        )
        return _Round(offers, prices, prices if found is None else found * usual)

    def _decided(self, view: GridView, last: _Round) -> GridPlan:
        offers = last.offers
        grid = self.grid
        margins = view.margins[0] + view.misses
        feeder = self._feeder(view, offers)
        feeder = feeder and feeder.first()
        ladders = offers.rungs[:, 1:] * offers.is_present[grid.owners, None]
        found = relieve(grid, offers.demand[0], ladders, margins, offers.is_present, feeder)
        idle = idle_plan(grid, view).exchange
        relief = found or Relief(np.zeros(len(ladders)), offers.demand[:1], idle.shares[0])
        sizes = view.reports.homes * offers.is_present
        totals = grid.by_microgrid(np.vstack([relief.demand, offers.demand[1:]]))
        shares = np.vstack([relief.shares, idle.shares[1:]])
        coming = np.vstack([last.coming[1:], np.zeros(len(ladders))])
        spare = slack(grid, relief, offers.swings, margins, feeder).T
        fields: dict[str, Any] = {"apply": (offers.round * offers.is_present).tolist()}
        if self.settings.control.sees_own_meter:
            fields["band"] = [Span(*row) for row in spare.tolist()]
        if feeder:
            fields["place_levels"] = [relief.levels[own, None] for own in grid.places]
        else:
            fields["level"] = relief.levels.tolist()
        if self.carries_on and feeder:
            fields["opening_price"] = np.zeros((grid.size, len(coming)))
            fields["place_prices"] = [coming.T[own] for own in grid.places]
        elif self.carries_on:
            fields["opening_price"] = coming.T
        return GridPlan(
            outcome(grid, sizes, totals * offers.is_present, view.reference, shares),
            sizes,
            orders_for(view, **fields),
            congestion=grid.by_microgrid(last.prices[0]) / np.bincount(grid.owners),
            duals=last.prices.T,
            slack=spare,
            degraded=offers.degraded or found is None,
        )


class Rounds(OneRound):
    """Goes on with rounds until the plans keep the limits, and have come to rest."""

    async def _further(self, view: GridView, microgrids: Microgrids, last: _Round) -> _Round:
        control = self.settings.tuned
        tolerance_kw = control.tolerance_kw * view.reports.homes
        while last.offers.round < control.max_rounds and last.offers.is_present.any():
            before = last
            offers = await self._asked(view, microgrids, before.offers, before.coming)
            last = self._priced(view, offers, before.prices)
            excess_kw = self._step_sizes(offers) * (last.prices - before.prices)
            moved_kw = offers.demand - before.offers.demand
            sizes_kw = np.maximum(_mean_size(excess_kw), _mean_size(moved_kw))
            if (self.grid.by_microgrid(sizes_kw) < tolerance_kw).all():
                break
        return last

    async def _asked(
        self, view: GridView, microgrids: Microgrids, last: _Offers, prices: Floats
    ) -> _Offers:
        """Takes a round. A microgrid that does not answer is out for the step, at its last plan."""
        order = Order(view.step, last.round + 1, [0.0] * len(prices), weighted=True)
        orders = [
            (
                order._replace(place_prices=VectorRows(prices.T[own]))
                if self._rows
                else order._replace(price=prices.T[own][0].tolist())
            )
            if present
            else None
            for own, present in zip(self.grid.places, last.is_present, strict=True)
        ]
        answers = await microgrids.ask(view, last.round + 1, orders)
        demand = last.demand.copy()
        rungs = np.zeros_like(last.rungs)
        for answer, own, homes in zip(answers, self.grid.places, view.reports.homes, strict=True):
            if answer and answer.places is not None:
                demand[:, own], rungs[own] = self._of_places(answer.places)
            elif answer:
                demand[:, own] = homes * np.array(answer.demand)[:, None]
                rungs[own] = 0.0 if answer.rungs is None else answer.rungs
        is_present = np.array([answer is not None for answer in answers])
        degraded = not all(answer and not answer.degraded for answer in answers)
        return _Offers(last.round + 1, demand, rungs, is_present, degraded)


class ColdRounds(Rounds):
    """Begins each step's rounds with no price and no plan."""

    carries_on = False

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        return await super().plan(replace(view, congestion=0 * view.congestion), microgrids)


def _mean_size(kw: Floats) -> Floats:
    """Returns each place's root mean square over the horizon."""
    size: Floats = np.sqrt(np.square(kw).mean(axis=0))
    return size
