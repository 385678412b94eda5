"""The planners of the paper's modes, which decide a step by Algorithm 1 unless a limit binds."""

from dataclasses import replace

import numpy as np

from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, idle_plan, orders_for
from grid_operator.planners.iteration import Exchange, bidirectional, exchange, outcome
from grid_operator.planners.paper.joint import plan_for_prices
from grid_operator.planners.paper.joint_qp import JointPlan
from grid_operator.view import GridView
from gridmodel.arrays import Floats
from protocol.messages import Order

_MOST_CORRECTIONS = 20
_NEGLIGIBLE = 1e-4  # An overload, as a part of the largest demand.


class _Negotiation:
    """The rounds of one step. A microgrid that misses one has size 0 for the rest of them."""

    def __init__(self, view: GridView, microgrids: Microgrids, noise_kw: float) -> None:
        self.sizes = view.reports.sizes
        self.margins = view.margins
        self._view = view
        self._microgrids = microgrids
        self._noise_kw = noise_kw
        self._round = 0
        self._apply = [0] * len(self.sizes)
        self._degraded = False
        self._fallbacks: set[int] = set()

    async def demand(self, references: Floats, exact: bool) -> Floats:
        self._round += 1
        orders = [
            Order(self._view.step, self._round, reference=reference, exact=exact) if size else None
            for reference, size in zip(references, self.sizes, strict=True)
        ]
        answers = await self._microgrids.ask(self._view, self._round, orders)
        demand = np.zeros_like(references)
        self.sizes = self.sizes * [answer is not None for answer in answers]
        self._apply = [answer.apply if answer else 0 for answer in answers]
        for index, answer in enumerate(answers):
            self._degraded |= answer is None or answer.degraded
            if answer:
                demand[index] = answer.demand
            if answer and answer.fallback:
                self._fallbacks.add(index)
        if self._noise_kw and not exact:
            random = np.random.default_rng((self._view.step, self._round))
            demand += random.uniform(-self._noise_kw, self._noise_kw, demand.shape)
        return demand

    def concluded(self, chosen: Exchange, history: list[Exchange]) -> GridPlan:
        return GridPlan(
            chosen,
            self.sizes,
            orders_for(self._view, apply=self._apply),
            tuple(history),
            degraded=self._degraded,
            fallbacks=len(self._fallbacks),
        )


class Algorithm1(Planner):
    """Has the households plan anew in each iteration.

    Households can only track a reference, and know no limit. So where one binds, their
    references come from a joint plan of the batteries' groups.
    """

    guesses = False  # Whether surrogates answer the iterations.

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        rounds = _Negotiation(view, microgrids, self.settings.control.noise_kw)
        if not self.settings.plans_jointly:
            return await self._iterate(view, rounds, idle_plan(self.grid, view).exchange)
        if (joint := self._joint_plan(view)) is None:
            plan = await self._iterate(view, rounds, idle_plan(self.grid, view).exchange)
            return replace(plan, degraded=True)
        if not joint.binds:
            start = outcome(self.grid, rounds.sizes, joint.totals, view.reference, joint.shares)
            plan = await self._iterate(view, rounds, start)
            if not self._excess(plan.exchange, joint).any():
                return plan
        return await self._track(view, rounds, joint)

    async def _iterate(self, view: GridView, rounds: _Negotiation, start: Exchange) -> GridPlan:
        control = self.settings.tuned
        guesses = self.guesses or control.noise_kw > 0
        chosen, history = await bidirectional(
            rounds, self.grid, view.reference, start.relief, control, guesses
        )
        return rounds.concluded(chosen, history)

    async def _track(self, view: GridView, rounds: _Negotiation, joint: JointPlan) -> GridPlan:
        """Takes the households to the joint plan, by asking for more wherever they fall short."""
        history = []
        references = wanted = (joint.totals / np.maximum(rounds.sizes, 1)).T
        negligible_kw = _NEGLIGIBLE * abs(joint.totals).max()
        # Where some overload is certain, energy that is spent too soon adds to it later.
        is_tight = self.grid.overload_kw(joint.totals, joint.shares).max() > negligible_kw
        for _ in range(_MOST_CORRECTIONS):
            demand = await rounds.demand(references, exact=True)
            history.append(self._lines_for(view, rounds, demand))
            is_off = is_tight and abs(demand - wanted)[:, 0] @ rounds.sizes > 10 * negligible_kw
            if not (is_off or self._excess(history[-1], joint)[0]):
                break
            references = references + wanted - demand
        return rounds.concluded(history[-1], history)

    def _joint_plan(self, view: GridView) -> JointPlan | None:
        return plan_for_prices(self.grid, self.settings.time.hours, view)

    def _lines_for(self, view: GridView, rounds: _Negotiation, demand: Floats) -> Exchange:
        """Returns the exchange for a demand that is given, weighed as the joint plan weighs it."""
        reports = replace(
            view.reports,
            heard=view.reports.heard * (rounds.sizes > 0),
            stores=tuple(table[:0] for table in view.reports.stores),
        )
        settled = replace(view, reports=reports, forecast_kw=demand)
        if self.grid.lines and (flows := self._joint_plan(settled)):
            return outcome(self.grid, rounds.sizes, flows.totals, view.reference, flows.shares)
        return exchange(self.grid, rounds.sizes, rounds.margins, demand, view.reference)

    def _excess(self, chosen: Exchange, joint: JointPlan) -> Floats:
        """Returns the overload beyond that of the joint plan, for each instant."""
        found = self.grid.overload_kw(chosen.totals, chosen.shares).sum(axis=1)
        planned = self.grid.overload_kw(joint.totals, joint.shares).sum(axis=1)
        excess: Floats = found - planned - _NEGLIGIBLE * abs(joint.totals).max()
        return excess.clip(min=0)


class Algorithm1WithSurrogates(Algorithm1):
    """Lets surrogates answer the iterations, so that the households plan only once, at the end."""

    guesses = True
