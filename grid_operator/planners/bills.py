"""The planners for homes that minimise their own bills. They step in only as far as limits need."""

from dataclasses import dataclass, replace

import numpy as np

from grid_operator.congestion.prices import next_prices
from grid_operator.congestion.relief import Relief, relieve, slack
from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, idle_plan
from grid_operator.planners.iteration import outcome
from grid_operator.view import GridView
from gridmodel.aims import step_size
from gridmodel.arrays import Flags, Floats
from protocol.messages import OPENING_ROUND

_LEAST_SWING_KW = 1.0


@dataclass(frozen=True)
class _Offers:
    """What the microgrids plan in one round. `totals` has a row for each instant."""

    round: int
    totals: Floats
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

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        reports = view.reports
        offers = _Offers(
            OPENING_ROUND, view.forecast_kw.T * reports.homes, reports.rungs, reports.heard > 0
        )
        opening = self._priced(view, offers, view.congestion.T)
        return self._decided(view, await self._further(view, microgrids, opening))

    async def _further(self, view: GridView, microgrids: Microgrids, last: _Round) -> _Round:
        """Takes any further rounds, and returns the last."""
        return last

    def _step_sizes(self, offers: _Offers) -> Floats:
        swings = np.maximum(offers.swings, _LEAST_SWING_KW)
        return np.array([step_size(kw, self.settings.usual_price) for kw in swings.tolist()])

    def _priced(self, view: GridView, offers: _Offers, prices: Floats) -> _Round:
        usual = self.settings.usual_price
        step_sizes = self._step_sizes(offers) * usual
        margins = view.margins + view.misses[:, None]
        found = next_prices(
            self.grid, offers.totals, prices / usual, step_sizes, margins, offers.is_present
        )
        return _Round(offers, prices, prices if found is None else found * usual)

    def _decided(self, view: GridView, last: _Round) -> GridPlan:
        offers = last.offers
        grid = self.grid
        margins = view.margins[0] + view.misses
        ladders = offers.rungs[:, 1:] * offers.is_present[:, None]
        found = relieve(grid, offers.totals[0], ladders, margins, offers.is_present)
        idle = idle_plan(grid, view).exchange
        relief = found or Relief(np.zeros(grid.size), offers.totals[0], idle.shares[0])
        sizes = view.reports.homes * offers.is_present
        totals = np.vstack([relief.totals, offers.totals[1:]]) * offers.is_present
        shares = np.vstack([relief.shares, idle.shares[1:]])
        coming = np.vstack([last.coming[1:], np.zeros(grid.size)])
        return GridPlan(
            outcome(grid, sizes, totals, view.reference, shares),
            sizes,
            apply=tuple((offers.round * offers.is_present).tolist()),
            prices=coming.T if self.carries_on else None,
            congestion=last.prices.T,
            bands=np.vstack([relief.levels, slack(grid, relief, offers.swings, margins)]).T,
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
            moved_kw = offers.totals - before.offers.totals
            if (np.maximum(_mean_size(excess_kw), _mean_size(moved_kw)) < tolerance_kw).all():
                break
        return last

    async def _asked(
        self, view: GridView, microgrids: Microgrids, last: _Offers, prices: Floats
    ) -> _Offers:
        """Takes a round. A microgrid that does not answer is out for the step, at its last plan."""
        answers = await microgrids.offers(view, last.round + 1, prices.T, last.is_present)
        totals = last.totals.copy()
        rungs = np.zeros_like(last.rungs)
        for index, answer in enumerate(answers):
            if answer:
                totals[:, index] = answer.demand * view.reports.homes[index]
                rungs[index] = answer.rungs
        is_present = np.array([answer is not None for answer in answers])
        degraded = not all(answer and not answer.dropped for answer in answers)
        return _Offers(last.round + 1, totals, rungs, is_present, degraded)


class ColdRounds(Rounds):
    """Begins each step's rounds with no price and no plan."""

    carries_on = False

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        return await super().plan(replace(view, congestion=0 * view.congestion), microgrids)


def _mean_size(kw: Floats) -> Floats:
    """Returns each microgrid's root mean square over the horizon."""
    size: Floats = np.sqrt(np.square(kw).mean(axis=0))
    return size
