"""The central entities as the operator sees them in one step."""

import asyncio

import numpy as np

from grid_operator.records.journal import Decision, Measurement, Traffic
from gridmodel.arrays import Floats
from gridmodel.assets.sums import row_width
from gridmodel.errors import RunError
from gridmodel.forecast.estimator import Estimator, doubt_of_a_stranger
from gridmodel.settings import Settings
from protocol.hub import Hub
from protocol.messages import (
    SET_UP,
    Answer,
    Estimate,
    Farewell,
    Finish,
    Matrix,
    MeterTrim,
    Price,
    Setpoints,
    Step,
    Summary,
    Target,
    Turn,
)
from protocol.wall_clock import WallClock


class Microgrids:
    """Asks the central entities, and presents each microgrid whole, with its silent homes.

    `sizes` counts all homes of a microgrid, and `heard` those that reported. A microgrid that
    misses a deadline has size 0 for the rest of the step, and its batteries idle.

    `reported_kw` is the mean of the households' own forecasts and of the estimates for the silent,
    whose sum has the standard deviation `doubt_kw`. The operator may put a better `forecast_kw`
    in its place. References and answers are converted, so a central entity need know neither.
    """

    def __init__(self, hub: Hub, settings: Settings, homes: Floats, estimator: Estimator) -> None:
        self._hub = hub
        self._settings = settings
        self._names = hub.roster.names
        self._homes = homes
        self._estimator = estimator

    async def begin(
        self, step: int, last: Decision | None, wall_clock: WallClock | None
    ) -> Measurement:
        """Have the last step's plans applied, and learn what came of them."""
        self._hub.port.step = step if step < self._settings.time.end else SET_UP
        summaries = await self._summaries(step, last, wall_clock)
        nothing = Summary(step, 0, 0.0, 0.0, 0.0, np.zeros(self._settings.time.horizon), 0.0, ())
        rows = [summaries.get(name, nothing) for name in self._names]
        self.heard = np.array([row.households for row in rows], dtype=float)
        self.sizes = self._homes * (self.heard > 0)
        self._heard_kw = np.array([row.forecast for row in rows])
        estimated_kw = self._add_silent_homes(step, rows)
        self.forecast_kw = self.reported_kw
        self.margins = np.zeros(self.forecast_kw.T.shape)
        none = np.zeros((0, row_width(len(nothing.forecast), self._settings.connection_limits)))
        self.stores: list[Floats] = [
            row.stores
            if row.stores is not None and row.stores.shape[1:] == none.shape[1:]
            else none
            for row in rows
        ]
        self.apply = [0] * len(rows)
        self.degraded = bool((self.heard != self._homes).any())
        self.unread = sum(row.unread for row in rows)
        self.fallbacks: set[str] = set()
        self._step = step
        self._round = 0
        return Measurement(
            step=step - 1,
            households=[row.households for row in rows],
            net_kw=[row.net_kw for row in rows],
            battery_kw=[row.battery_kw for row in rows],
            stored_kwh=[row.stored_kwh for row in rows],
            faults=sum(row.faults for row in rows),
            surprise=[row.surprise for row in rows] if self._settings.control.trims else None,
            estimated_kw=estimated_kw.tolist() if self.degraded else None,
        )

    def apply_all(self) -> None:
        """For modes without rounds: every microgrid that takes part is to act."""
        self.apply = [int(size > 0) for size in self.sizes]

    async def demand(self, references: Floats, exact: bool) -> Floats:
        self._round += 1
        turn = self._step, self._round
        # The mean demand of all homes is `part` times that of those heard, plus `rest`.
        part = (np.maximum(self.heard, 1) / self._homes)[:, None]
        rest = self.forecast_kw - part * self._heard_kw
        requests = [
            (Target(*turn, exact, reference), [name])
            for name, reference, size in zip(
                self._names, (references - rest) / part, self.sizes, strict=True
            )
            if size
        ]
        answers = await self._hub.ask(requests, Answer, turn)
        demand = np.zeros_like(references)
        for index, name in enumerate(self._names):
            if (answer := answers.get(name)) is None:
                self.sizes[index] = 0
                self.apply[index] = 0
                self.degraded = True
                continue
            demand[index] = part[index] * answer.demand + rest[index]
            self.apply[index] = answer.apply
            self.degraded |= answer.degraded
            if answer.fallback:
                self.fallbacks.add(name)
        if (noise := self._settings.control.noise_kw) and not exact:
            demand += np.random.default_rng(turn).uniform(-noise, noise, demand.shape)
        return demand

    async def finish(self) -> None:
        self._hub.port.step = SET_UP
        await self._hub.ask([(Finish(), self._names)], Farewell, ())

    def traffic(self) -> Traffic:
        """What was counted since the last call, on the operator's links and below them."""
        rows = [(-1, False, *row) for row in self._hub.port.counter.take()]
        for index, counter in enumerate(self._hub.port.counters.values()):
            rows += [(index, False, *row) for row in counter.take()]
            rows += [(index, True, *row) for row in counter.relayed]
            counter.relayed = ()
        return Traffic(rows)

    def _add_silent_homes(self, step: int, summaries: list[Summary]) -> Floats:
        """Sets `reported_kw` and `doubt_kw`. Returns what silent homes drew in the step before."""
        estimates = map(self._estimate, self._names, summaries, self._homes)
        _, silent_kw, ahead_kw, doubt_kw = map(np.array, zip(*estimates, strict=True))
        heard_kw = np.array([summary.net_kw for summary in summaries])
        part = (self.heard / self._homes)[:, None]
        loads = self._estimator.complete(
            step,
            (heard_kw + silent_kw) / self._homes,
            part * self._heard_kw + ahead_kw / self._homes[:, None],
        )
        self.reported_kw = np.nan_to_num(loads.ahead_kw)
        self.doubt_kw = doubt_kw.T * (self.heard > 0)
        return np.where(np.isnan(silent_kw), np.nan_to_num(loads.last_kw) * self._homes, silent_kw)

    def _estimate(self, name: str, summary: Summary, homes: float) -> Estimate:
        """Returns the central entity's estimate for its silent homes.

        Without one they are taken for the mean of those heard, and are NaN if none was.
        """
        silent = max(homes - summary.households, 0)
        sent = self._hub.estimates.pop(name, None)
        if silent and sent and sent.step == summary.step:
            return sent
        share = silent / summary.households if summary.households else np.nan
        forecast = share * summary.households * summary.forecast
        doubt = np.sqrt(silent) * doubt_of_a_stranger(summary.forecast)
        return Estimate(summary.step, share * summary.net_kw, forecast, doubt)

    async def _summaries(
        self, step: int, last: Decision | None, wall_clock: WallClock | None
    ) -> dict[str, Summary]:
        """With nobody left to control, the run stands still until somebody is back.

        The wall clock cannot, but even there a run does not end with nobody to tell of it.
        """
        turns = [_turn(step, last, index) for index in range(len(self._names))]
        if wall_clock:
            turns = [turn._replace(origin=wall_clock.origin) for turn in turns]
        requests = [(turn, [name]) for turn, name in zip(turns, self._names, strict=True)]
        network = self._settings.network
        clock = asyncio.get_running_loop().time
        wait = wall_clock.wait_for(step) if wall_clock else 0.0
        patience = wait + network.give_up_seconds
        while True:
            began = clock()
            longest = wait + network.microgrid_timeout_seconds
            summaries = await self._hub.ask(requests, Summary, (step,), wait)
            wait = 0.0
            is_heard = any(each.households or each.unread for each in summaries.values())
            if is_heard or (wall_clock and step < self._settings.time.end):
                return summaries
            # Whatever a try took beyond its deadline was a suspension of this process.
            patience -= min(clock() - began, longest)
            if patience < 0:
                lost = "household" if summaries else "central entity"
                raise RunError(
                    f"Gave up at step {step}: no {lost} has answered for "
                    f"{network.give_up_seconds:g} s. Start all nodes again to resume."
                )
            await asyncio.sleep(network.timeout_seconds)
            patience -= network.timeout_seconds


def _turn(step: int, last: Decision | None, microgrid: int) -> Turn:
    if not last or not last.apply[microgrid]:
        return Step(step, 0, False)
    trim = MeterTrim(*last.trims[microgrid]) if last.trims else None
    if last.prices:
        return Price(step, np.array(last.prices[microgrid]), trim)
    if last.setpoints and last.setpoints[microgrid]:
        return Setpoints(step, Matrix(np.array(last.setpoints[microgrid])), trim)
    return Step(step, last.apply[microgrid], False, trim)
