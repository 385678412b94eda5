"""The planners for homes that bid, under any aim and with any assets.

Each central entity prices the aim and its own limits. The operator prices what microgrids share:
lines, a substation and a feeder. It then keeps all limits in the step at hand, by the ladders.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from grid_operator.congestion.backlog import Backlog
from grid_operator.congestion.relief import Relief, relieve, slack
from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, orders_for
from grid_operator.planners.iteration import Exchange, exchange, outcome
from grid_operator.view import GridView
from gridmodel.aims import aim_of
from gridmodel.arrays import Flags, Floats
from gridmodel.assets.car import RESERVE
from gridmodel.ladder import STORING_RUNG
from gridmodel.network.dual import Bids, Dual, dual_step, step_sizes, unrest_kw
from gridmodel.network.feeder_limits import FeederLimits
from gridmodel.network.feeder_rows import FeederRows
from gridmodel.network.grid import Grid
from gridmodel.settings import Settings
from protocol.messages import OPENING_ROUND, Order, OwnLimits, Span, Summary, VectorRows


class _Round(NamedTuple):
    """The places' bids and ladders in a round, and the dual steps that were taken on them.

    `own` has a column for each microgrid, and `shared` one for each place. `apply` is the round of
    each microgrid's homes, or 0 for one that is absent.
    """

    bids: Bids
    ladders: Floats  # Each begins with what the wish adds to the plan.
    own: Dual
    shared: Dual
    apply: list[int]
    degraded: bool = False

    @property
    def is_present(self) -> Flags:
        return np.array(self.apply) > 0


class OneRound(Planner):
    """Has the plans applied with which the homes opened the step.

    So ADMM runs on from step to step, and each instant gets as many rounds as the horizon is long.
    """

    carries_on = True  # Whether the next step begins with these prices and plans.

    def __init__(self, grid: Grid, settings: Settings) -> None:
        super().__init__(grid, settings)
        self._rows = FeederRows(grid.feeder) if grid.feeder else None
        self._shared_grid = grid.shared()
        self._has_grid_cost = aim_of(settings).has_grid_cost
        self._evens_out = settings.evens_out and grid.lines and not grid.substation

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        reports = view.reports
        horizon = len(view.reference)
        own = np.zeros((horizon, self.grid.size))
        shared = np.zeros((horizon, len(self.grid.owners)))
        if last := view.last_decision:
            own[:] = np.transpose([order.get("dual", own[:, 0]) for order in last.orders])
            shared[:] = self._moved_on(np.transpose(last.duals)) if last.duals else 0.0
        apply = [OPENING_ROUND * bool(homes) for homes in reports.heard]
        opening = self._priced(view, reports.places, reports.summaries, own, shared, apply)
        return self._decided(view, await self._further(view, microgrids, opening))

    async def _further(self, view: GridView, microgrids: Microgrids, last: _Round) -> _Round:
        """Takes any further rounds, and returns the last."""
        return last

    def _priced(
        self,
        view: GridView,
        rows: Floats,
        summaries: Sequence[Summary | None],
        own_before: Floats,
        shared_before: Floats,
        apply: list[int],
    ) -> _Round:
        """Takes the operator's dual step, on the demand as the central entities' have moved it."""
        horizon = len(own_before)
        bids = Bids(rows[:, :horizon].T, rows[:, horizon])
        own = own_before.copy()
        for index, summary in enumerate(summaries):
            if summary and summary.dual is not None:
                own[:, index] = summary.dual
        unshared = Dual(shared_before, 0 * shared_before)
        found = _Round(bids, rows[:, horizon + 1 : -1], Dual(own_before, own), unshared, apply)
        if not self._shared_grid:
            return found
        usual = self.settings.aim_price_at(view.reports.octaves)
        moved_kw = step_sizes(self.grid, bids, usual) * (own - own_before)[:, self.grid.owners]
        shared = dual_step(
            self._shared_grid,
            bids._replace(demand=bids.demand - moved_kw),
            shared_before,
            usual,
            view.margins + view.misses[:, None],
            found.is_present,
            self._feeder(view, found),
        )
        return found._replace(shared=shared)

    def _feeder(self, view: GridView, last: _Round) -> FeederLimits | None:
        """Returns the voltages and cables of the microgrids that take part.

        Without the future, the background is taken to stay as it was last known.
        """
        if not self._rows:
            return None
        control = self.settings.control
        steps = list(range(view.step, view.step + len(view.reference)))
        if not control.knows_future:
            steps = [max(view.step - (not control.knows_present), 0)] * len(steps)
        margins = self._rows.margins(view.margins, view.misses, view.reports.places[:, -1] > 0)
        margins[:, ~last.is_present[self._rows.owners]] = -np.inf
        return FeederLimits(self._rows, steps, margins)

    def _exchange(self, view: GridView, totals: Floats, sizes: Floats, shares: Floats) -> Exchange:
        """Returns the use of the lines: the paper's exchange, or else these `shares` for now."""
        if self._evens_out:
            margins = view.margins + view.misses.max(axis=0)
            mean_kw = (totals / np.maximum(sizes, 1)).T
            return exchange(self.grid, sizes, margins, mean_kw, view.reference)
        later = np.zeros((len(totals) - 1, len(shares)))
        return outcome(self.grid, sizes, totals, view.reference, np.vstack([shares, later]))

    def _tasks(self, view: GridView, references: Floats) -> list[dict[str, Any]]:
        """Returns the fields of an order that each central entity takes its dual step by."""
        return [
            {
                "limits": OwnLimits(*limits, Span(*misses)) if limits != (None, None) else None,
                "reference": reference if self._has_grid_cost else None,
            }
            for limits, misses, reference in zip(
                self.grid.own_limits, view.misses.T.tolist(), references.T, strict=True
            )
        ]

    def _moved_on(self, rows: Floats) -> Floats:
        """Moves prices one step on. Where only limits have one, a new instant has none."""
        return np.vstack([rows[1:], rows[-1] * self._has_grid_cost])

    def _decided(self, view: GridView, last: _Round) -> GridPlan:
        grid = self.grid
        demand = last.bids.demand
        margins = view.margins[0] + view.misses
        feeder = self._feeder(view, last)
        reports = view.reports
        latest = (reports.places[:, : len(demand)] - reports.leeways).T
        has_cars = grid.by_microgrid(reports.leeways.any(axis=1).astype(float)) > 0
        backlog = Backlog(grid, latest, view.margins + view.misses[:, None], feeder, has_cars)
        # Each kW that a car takes now also frees the reserve that was kept for it.
        overdue_kw = backlog.overdue_kw() / (1 if self.settings.control.knows_future else RESERVE)
        margins[1] = (margins[1] - overdue_kw).clip(min=0)
        feeder = feeder and feeder.first().with_less_margin(overdue_kw)
        ladders = last.ladders * last.is_present[grid.owners, None]
        wished, ladders = demand[0] + ladders[:, 0], ladders[:, 1:]
        earlier = view.last_decision.orders if view.last_decision else ()
        is_hurried = any("hurry" in order for order in earlier)
        found = relieve(grid, wished, ladders, margins, last.is_present, feeder, is_hurried)
        relief = found or Relief(0 * wished, wished[None], np.zeros(2 * len(grid.lines)))
        hurries = backlog.must_hurry(relief.demand[0] - ladders[:, STORING_RUNG])
        sizes = view.reports.homes * last.is_present
        totals = grid.by_microgrid(np.vstack([relief.demand, demand[1:]])) * last.is_present
        lines = self._exchange(view, totals, sizes, relief.shares)
        homes = grid.homes_by_place(reports.homes)
        spare = slack(grid, relief._replace(shares=lines.shares[0]), homes, margins, feeder).T
        orders = orders_for(
            view, hurry=hurries.tolist(), **self._for_homes(last, relief.levels, spare)
        )
        references = view.reference + lines.relief.T * bool(self._evens_out)
        tasks = self._tasks(view, np.vstack([references[1:], references[-1]]))
        for task, dual in zip(tasks, self._moved_on(last.own.prices).T, strict=True):
            task["dual"] = dual if self.carries_on and dual.any() else None
        shared_price = grid.by_microgrid(last.shared.prices[0]) / np.bincount(grid.owners)
        return GridPlan(
            lines,
            sizes,
            tuple(order._replace(**task) for order, task in zip(orders, tasks, strict=True)),
            congestion=last.own.prices[0] + shared_price,
            duals=last.shared.prices.T if self.carries_on and self._shared_grid else None,
            slack=spare,
            degraded=last.degraded or found is None,
        )

    def _for_homes(self, last: _Round, levels: Floats, spare: Floats) -> dict[str, Any]:
        """Returns the fields of the orders that end the step, each by microgrid."""
        places = self.grid.places
        fields: dict[str, Any] = {"apply": last.apply}
        if self.settings.control.sees_own_meter:
            fields["band"] = [Span(*row) for row in spare.tolist()]
        own, shared = (self._moved_on(dual.coming).T for dual in (last.own, last.shared))
        if self._rows:
            fields["place_levels"] = [levels[each, None] for each in places]
        else:
            fields["level"] = levels.tolist()
        if self.carries_on:
            fields["opening_price"] = own if self._rows else own + shared
        if self.carries_on and self._rows:
            fields["place_prices"] = [shared[each] for each in places]
        return fields


class Rounds(OneRound):
    """Goes on with rounds until the plans keep the limits, and have come to rest.

    Where microgrids share no limit, each central entity takes all its rounds by itself.
    """

    async def _further(self, view: GridView, microgrids: Microgrids, last: _Round) -> _Round:
        grid = self.grid
        control = self.settings.tuned
        references = view.reference
        if self._evens_out:
            totals = grid.by_microgrid(last.bids.demand) * last.is_present
            sizes = view.reports.homes * last.is_present
            references = references + self._exchange(view, totals, sizes, totals).relief.T
        tasks = self._tasks(view, references)
        for round_ in range(1, control.max_rounds):
            before = last
            last = await self._asked(view, microgrids, before, round_, tasks)
            if not self._shared_grid:
                return last._replace(own=Dual(last.own.prices, last.own.prices))
            both = (
                own[:, grid.owners] + shared
                for own, shared in zip(last.own, last.shared, strict=True)
            )
            usual = self.settings.aim_price_at(view.reports.octaves)
            unrest = unrest_kw(grid, before.bids, last.bids, Dual(*both), usual)
            if (unrest < control.tolerance_kw * view.reports.homes).all() or not any(last.apply):
                break
        return last

    async def _asked(
        self,
        view: GridView,
        microgrids: Microgrids,
        last: _Round,
        round_: int,
        tasks: list[dict[str, Any]],
    ) -> _Round:
        """Takes a round. A microgrid that does not answer is out for the step, at its last plan."""
        orders: list[Order | None] = []
        for task, places, is_present in zip(tasks, self.grid.places, last.is_present, strict=True):
            order = Order(view.step, round_, exact=not self._shared_grid, **task)
            prices = last.shared.coming.T[places]
            if self._rows:
                order = order._replace(place_prices=VectorRows(prices))
            elif prices.any():
                order = order._replace(price=prices[0].tolist())
            orders.append(order if is_present else None)
        answers = await microgrids.ask(view, round_, orders)
        mean_kw = np.array([each.demand if each else 0 * view.reference[:, 0] for each in answers])
        rows = microgrids.place_rows(answers, mean_kw)
        is_absent = np.array([each is None for each in answers])[self.grid.owners]
        rows[is_absent, : len(view.reference)] = last.bids.demand.T[is_absent]
        apply = [each.apply if each else 0 for each in answers]
        found = self._priced(view, rows, answers, last.own.prices, last.shared.prices, apply)
        return found._replace(degraded=not all(each and not each.degraded for each in answers))


class ColdRounds(Rounds):
    """Begins each step's rounds with no price and no plan."""

    carries_on = False
