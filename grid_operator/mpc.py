"""Algorithm 2, the MPC loop: measure, plan over the horizon, apply the first step, and again."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from grid_operator.forecast.grid_forecast import GridForecast
from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner
from grid_operator.records.journal import (
    CHECKPOINTS,
    Decision,
    Entry,
    Finished,
    Joined,
    Journal,
    Measurement,
    Skipped,
)
from grid_operator.records.tables import Layout, ResultTables
from gridmodel.arrays import Floats
from gridmodel.errors import RunError
from gridmodel.forecast.learning import history_steps
from gridmodel.settings import Settings
from node_io.log import Log
from protocol.hub import Hub
from protocol.transports.interface import Port
from protocol.wall_clock import WallClock

_PUBLISHING_SECONDS = 1.0  # How often a run at full speed writes its summary.


class GridOperator:
    """It goes on from whatever its tables already hold."""

    def __init__(
        self,
        layout: Layout,
        settings: Settings,
        port: Port,
        journal: Journal,
        tables: ResultTables,
        planner: type[Planner],
        forecast: GridForecast,
        log: Log,
    ) -> None:
        self._layout = layout
        self._settings = settings
        self._log = log
        self._journal = journal
        self._tables = tables
        self._real_time = port.real_time
        self._hub = Hub(port, layout.names, settings, log, None)
        self._clock = asyncio.get_running_loop().time
        homes = np.array(layout.sizes, dtype=float)
        self._microgrids = Microgrids(self._hub, settings, homes, forecast.estimator)
        self._planner = planner(self._microgrids, layout.grid, settings)
        self._forecast = forecast
        self._published = -np.inf
        self._wall_clock: WallClock | None = None
        self._period = -(-history_steps(settings.time.seconds) // CHECKPOINTS)

    async def run(self, on_step: Callable[[int], None] = lambda done: None) -> None:
        time = self._settings.time
        origin = self._tables.origin
        try:
            self._tables.write_summary()
            # A run on the wall clock that is under way cannot wait long for anybody.
            network = self._settings.network
            await self._hub.roster.wait_for_all(
                network.microgrid_timeout_seconds if origin else network.join_seconds
            )
            if time.on_the_wall:
                self._wall_clock = (
                    WallClock(origin, time.seconds) if origin else WallClock.from_now(time.seconds)
                )
                self._log.info(
                    "step 0 is at", time=self._settings.label(0, self._wall_clock.origin)
                )
            self._record(Joined(self._wall_clock.origin if self._wall_clock else None))
            await self._loop(on_step)
            await self._microgrids.finish()
            self._record(self._microgrids.traffic())
            self._record(Finished())
        except RunError as error:
            self._hub.dismiss(f"the run has failed. {error}")
            raise
        finally:
            self._hub.close()

    async def _loop(self, on_step: Callable[[int], None]) -> None:
        tables = self._tables
        wall_clock = self._wall_clock
        end = self._settings.time.end
        while tables.step < end:
            began = self._clock()
            self._hub.waited_seconds = 0.0
            step = tables.decision.step + 1 if tables.decision else tables.step
            if wall_clock and wall_clock.current() > step:
                self._log.warning(
                    "steps have passed while the operator was stopped, or its clock has jumped",
                    steps=wall_clock.current() - step,
                )
                self._book(Skipped(step := min(wall_clock.current(), end)), on_step)
            elif wall_clock and not step:  # What the homes report is to be fresh.
                await wall_clock.reach(0, self._log)
            measured = await self._microgrids.begin(step, tables.decision, wall_clock)
            self._record(self._microgrids.traffic())
            if wall_clock:
                await wall_clock.reach(step, self._log)
                began = self._clock() + wall_clock.until(step)
            if tables.step < step:
                is_known = any(measured.households) or self._microgrids.unread
                self._book(measured if is_known else Skipped(step), on_step)
            if step < end:
                self._record(self._decision(step, await self._plan_in_time(step), began))
                if not wall_clock:
                    await asyncio.sleep(began + self._settings.network.pace_seconds - self._clock())

    def _book(self, entry: Measurement | Skipped, on_step: Callable[[int], None]) -> None:
        tables = self._tables
        before = self._tables.step
        self._record(entry)
        if self._settings.time.is_live and tables.step // self._period > before // self._period:
            self._journal.append(tables.checkpoint())
        if self._settings.durable or self._clock() > self._published + _PUBLISHING_SECONDS:
            tables.write_summary()
            self._published = self._clock()
        on_step(tables.step)

    async def _plan_in_time(self, step: int) -> GridPlan:
        """A decision that comes too late for its slot is worth nothing, so all stays idle."""
        microgrids = self._microgrids
        wall_clock = self._wall_clock
        level = self._look_ahead(step)
        has_time = not wall_clock or wall_clock.left_to_decide(step) > 0
        if has_time and microgrids.sizes.any():
            with suppress(TimeoutError):
                async with asyncio.timeout(wall_clock.left_to_decide(step) if wall_clock else None):
                    planned = await self._plan(level)
                if not wall_clock or wall_clock.left_to_decide(step) > 0:
                    return planned
        if microgrids.sizes.any():
            self._log.warning("no decision came in time; the batteries idle", step=step)
        microgrids.apply = [0] * len(microgrids.sizes)
        microgrids.degraded = True
        return GridPlan(self._planner.exchange(level), skipped=True)

    def _look_ahead(self, step: int) -> Floats:
        """Returns the reference."""
        microgrids = self._microgrids
        forecast = self._forecast
        microgrids.forecast_kw = forecast.forecast(step, microgrids.reported_kw, microgrids.heard)
        microgrids.margins = forecast.margins(step, microgrids.doubt_kw)
        return forecast.reference(microgrids.forecast_kw)

    async def _plan(self, level: Floats) -> GridPlan:
        planned = await self._planner.plan(level)
        if self._settings.hedges and self._planner.exchanges:
            grid = self._layout.grid
            chosen = planned.exchange
            sizes = self._microgrids.sizes
            chosen.shares[0] = self._forecast.hedging.shares(
                grid,
                chosen.totals[0],
                level[0] * sizes,
                chosen.shares[0],
                grid.is_usable(sizes > 0),
            )
        return planned

    def _decision(self, step: int, planned: GridPlan, began: float) -> Decision:
        chosen = planned.exchange
        history = planned.history
        wall = self._clock() - began
        waited = self._hub.waited_seconds
        microgrids = self._microgrids
        grid = self._layout.grid
        control = self._settings.control
        now = grid.within_capacity(abs(chosen.totals[0]) + microgrids.margins[0], chosen.shares[0])
        shifts = (microgrids.forecast_kw - microgrids.reported_kw)[:, 0]
        self._log.info(
            "decided", step=step, round=max(microgrids.apply), degraded=microgrids.degraded
        )
        return Decision(
            step=step,
            shares=grid.listed(now),
            apply=microgrids.apply,
            open_loop_cost=chosen.cost,
            costs=[(each.cost_before, each.cost) for each in history],
            degraded=microgrids.degraded,
            fallbacks=len(microgrids.fallbacks),
            computing_seconds=max(wall - waited, 0.0) if self._real_time else wall,
            waiting_seconds=waited,
            wall_seconds=wall,
            forecast=None if control.knows_future else microgrids.forecast_kw.tolist(),
            prices=None if planned.prices is None else planned.prices.tolist(),
            setpoints=[powers.tolist() for powers in planned.setpoints]
            if planned.setpoints
            else None,
            trims=self._forecast.trims(shifts) if control.trims else None,
            planned_kw=(chosen.totals[0] / np.maximum(microgrids.sizes, 1)).tolist()
            if control.trims or self._settings.hedges
            else None,
            skipped=planned.skipped or None,
            unread=microgrids.unread or None,
        )

    def _record(self, entry: Entry) -> None:
        self._journal.append(entry)
        self._tables.enter(entry)
        self._forecast.enter(entry)
