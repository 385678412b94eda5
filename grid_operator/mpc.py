"""Algorithm 2, the MPC loop: measure, plan over the horizon, apply the first step, and again."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from grid_operator.congestion.misses import Misses
from grid_operator.forecast.grid_forecast import GridForecast
from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, idle_plan
from grid_operator.records.journal import (
    CHECKPOINTS,
    Decision,
    Entry,
    Finished,
    Joined,
    Journal,
    Measurement,
    Skipped,
    fields_of,
)
from grid_operator.records.tables import ResultTables
from grid_operator.run_state import RunState
from grid_operator.view import GridView, Reports
from gridmodel.arrays import Floats
from gridmodel.forecast.learning import history_steps
from gridmodel.network.grid import Layout
from gridmodel.settings import Settings
from node_io.log import Log
from protocol.messages import MeterTrim
from protocol.operator_hub import OperatorHub
from protocol.transports.interface import Port
from protocol.wall_clock import WallClock
from user_input.errors import RunError

_PUBLISHING_SECONDS = 1.0  # How often a run at full speed writes its summary.


class GridOperator:
    """Runs the MPC loop, from the first step that the journal has not booked.

    All that it learns goes into the journal first. The state of the run, the forecast and the
    result tables each follow from those entries, and from nothing else.
    """

    def __init__(
        self,
        layout: Layout,
        settings: Settings,
        port: Port,
        journal: Journal,
        tables: ResultTables,
        planner: Planner,
        history: Floats,
        log: Log,
    ) -> None:
        self._grid = layout.grid
        self._settings = settings
        self._log = log
        self._journal = journal
        self._tables = tables
        self._planner = planner
        homes = np.array(layout.sizes, dtype=float)
        self._state = RunState()
        self._forecast = GridForecast(layout.grid, homes, settings, history)
        self._misses = Misses(homes)
        for entry in journal.take_entries():
            self._follow(entry)
        self._hub = OperatorHub(port, layout.names, settings, log)
        self._microgrids = Microgrids(
            self._hub, layout.grid, settings, homes, self._forecast.estimator
        )
        self._waits_in_real_time = port.real_time
        self._now = asyncio.get_running_loop().time
        self._published = -np.inf
        self._wall_clock: WallClock | None = None
        self._checkpoint_steps = -(-history_steps(settings.time.seconds) // CHECKPOINTS)

    async def run(self, on_step: Callable[[int], None] = lambda done: None) -> None:
        try:
            self._tables.write_summary()
            await self._join()
            while self._state.step < self._settings.time.end:
                await self._take_step(on_step)
            await self._microgrids.finish()
            self._record(self._microgrids.traffic())
            self._record(Finished())
        except RunError as error:
            self._hub.dismiss(f"the run has failed. {error}")
            raise
        finally:
            self._hub.close()

    async def _join(self) -> None:
        time = self._settings.time
        network = self._settings.network
        origin = self._state.origin
        # A run on the wall clock that is under way cannot wait long for anybody.
        await self._hub.roster.wait_for_all(
            network.microgrid_timeout_seconds if origin else network.join_seconds
        )
        if time.on_the_wall:
            origin = origin or WallClock.from_now(time.seconds).origin
            self._wall_clock = WallClock(origin, time.seconds)
            self._log.info("step 0 is at", time=self._settings.label(0, origin))
        self._record(Joined(origin or None))

    async def _take_step(self, on_step: Callable[[int], None]) -> None:
        """Has the last decision applied, books what came of it, and decides the next step."""
        clock = self._wall_clock
        end = self._settings.time.end
        began = self._now()
        self._hub.waited_seconds = 0.0
        step = self._state.next_step
        if clock and clock.current() > step:
            self._log.warning(
                "steps have passed while the operator was stopped, or its clock has jumped",
                steps=clock.current() - step,
            )
            step = min(clock.current(), end)
            self._book(Skipped(step), on_step)
        elif clock and not step:  # What the homes report is to be fresh.
            await clock.reach(0, self._log)
        reports = await self._microgrids.begin(step, self._state, clock)
        self._record(self._microgrids.traffic())
        if clock:
            await clock.reach(step, self._log)
            began = self._now() + clock.until(step)
        if self._state.step < step:
            is_known = reports.heard.any() or reports.unread
            self._book(reports.measured if is_known else Skipped(step), on_step)
        if step < end:
            view = self._view(step, reports)
            self._record(self._decision(view, await self._plan_in_time(view), began))
            if not clock:
                await asyncio.sleep(began + self._settings.network.pace_seconds - self._now())

    def _book(self, entry: Measurement | Skipped, on_step: Callable[[int], None]) -> None:
        checkpoints_before = self._state.step // self._checkpoint_steps
        self._record(entry)
        is_checkpoint_due = self._state.step // self._checkpoint_steps > checkpoints_before
        if self._settings.time.is_live and is_checkpoint_due:
            self._journal.append(self._tables.checkpoint())
        if self._settings.durable or self._now() > self._published + _PUBLISHING_SECONDS:
            self._tables.write_summary()
            self._published = self._now()
        on_step(self._state.step)

    def _view(self, step: int, reports: Reports) -> GridView:
        forecast_kw = self._forecast.forecast(step, reports.reported_kw, reports.heard)
        margins = self._forecast.margins(step, reports.doubt_kw.T)
        reference = self._forecast.reference(forecast_kw - reports.control_kw)
        misses = self._misses.margins * (not self._settings.control.knows_present)
        return GridView(
            step, reports, forecast_kw, margins, reference, self._state.decision, misses
        )

    async def _plan_in_time(self, view: GridView) -> GridPlan:
        """Returns the plan, or an idle one if it does not come in time for its slot."""
        clock = self._wall_clock

        def seconds_left() -> float:
            return clock.left_to_decide(view.step) if clock else np.inf

        is_anyone_heard = view.reports.heard.any()
        if is_anyone_heard and seconds_left() > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds_left() if clock else None):
                    plan = self._hedged(view, await self._planner.plan(view, self._microgrids))
                if seconds_left() > 0:
                    return plan
        if is_anyone_heard:
            self._log.warning(
                "no decision came in time, so the homes get no orders", step=view.step
            )
        return replace(idle_plan(self._grid, view), degraded=True, skipped=True)

    def _hedged(self, view: GridView, plan: GridPlan) -> GridPlan:
        """Returns the plan with first shares that allow for the forecast's errors."""
        if not (self._settings.hedges and self._planner.exchanges):
            return plan
        shares = plan.exchange.shares.copy()
        shares[0] = self._forecast.hedging.shares(
            self._grid,
            plan.exchange.totals[0],
            view.reference[0] * plan.sizes,
            shares[0],
            self._grid.is_usable(plan.sizes > 0),
        )
        return replace(plan, exchange=replace(plan.exchange, shares=shares))

    def _decision(self, view: GridView, plan: GridPlan, began: float) -> Decision:
        control = self._settings.control
        wall = self._now() - began
        waited = self._hub.waited_seconds
        totals = plan.exchange.totals[0]
        shares = self._grid.within_capacity(abs(totals) + view.margins[0], plan.exchange.shares[0])
        shifts = (view.forecast_kw - view.reports.reported_kw)[:, 0]
        planned_kw = totals / np.maximum(plan.sizes, 1)
        learns_from_plan = control.trims or self._settings.hedges or plan.slack is not None
        degraded = plan.degraded or not view.reports.are_whole
        orders = list(plan.orders)
        for index, trim in enumerate(self._forecast.trims(shifts) if control.trims else ()):
            if orders[index].apply:
                orders[index] = orders[index]._replace(trim=MeterTrim(*trim))
        self._log.info(
            "decided", step=view.step, round=max(order.apply for order in orders), degraded=degraded
        )
        return Decision(
            step=view.step,
            shares=self._grid.listed(shares),
            orders=list(map(fields_of, orders)),
            open_loop_cost=plan.exchange.cost,
            costs=[(each.cost_before, each.cost) for each in plan.history],
            degraded=degraded,
            fallbacks=plan.fallbacks,
            computing_seconds=max(wall - waited, 0.0) if self._waits_in_real_time else wall,
            waiting_seconds=waited,
            wall_seconds=wall,
            forecast=None if control.knows_future or control.bids else view.forecast_kw.tolist(),
            planned_kw=planned_kw.tolist() if learns_from_plan else None,
            skipped=plan.skipped or None,
            unread=view.reports.unread or None,
            congestion=_listed(plan.congestion),
            duals=_listed(plan.duals),
            slack=_listed(plan.slack),
            bookings=plan.bookings,
            leased=plan.leased,
        )

    def _record(self, entry: Entry) -> None:
        self._journal.append(entry)
        self._follow(entry)
        self._tables.enter(entry)

    def _follow(self, entry: Entry) -> None:
        self._state.enter(entry)
        self._forecast.enter(entry)
        self._misses.enter(entry)


def _listed(values: Floats | None) -> Any:
    return None if values is None else values.tolist()
