"""The operator's conversation with the central entities."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from grid_operator.records.journal import Decision, Measurement, Traffic, order_of
from grid_operator.records.totals import with_totals
from grid_operator.run_state import RunState
from grid_operator.view import GridView, Reports
from gridmodel.arrays import Floats
from gridmodel.assets.sums import row_width
from gridmodel.forecast.estimator import Estimator, doubt_of_a_stranger
from gridmodel.ladder import BID_WIDTH
from gridmodel.money.account import Books
from gridmodel.network.grid import Grid
from gridmodel.settings import Settings
from protocol.messages import SET_UP, Estimate, Farewell, Finish, Order, Summary
from protocol.operator_hub import OperatorHub
from protocol.wall_clock import WallClock
from user_input.errors import RunError


class _Silent(NamedTuple):
    """What the silent homes of each microgrid add to its reports."""

    last_kw: Floats
    reported_kw: Floats
    doubt_kw: Floats


class Microgrids:
    """Asks the central entities, and presents each microgrid whole, with its silent homes.

    A central entity speaks of the homes that it hears, and knows nothing of the operator's
    forecast. So references and answers are converted here.
    """

    def __init__(
        self, hub: OperatorHub, grid: Grid, settings: Settings, homes: Floats, estimator: Estimator
    ) -> None:
        self._hub = hub
        self._grid = grid
        self._settings = settings
        self._names = hub.roster.names
        self._homes = homes
        self._estimator = estimator
        self._bids_by_place = bool(grid.feeder) and not settings.leases

    async def begin(self, step: int, state: RunState, clock: WallClock | None) -> Reports:
        """Has the last decision applied, and returns what came of it and what lies ahead."""
        time = self._settings.time
        self._hub.port.step = step if step < time.end else SET_UP
        found = await self._summaries(step, state.decision, clock)
        summaries = [found.get(name, Summary(step)) for name in self._names]
        heard = np.array([each.households for each in summaries], dtype=float)
        heard_kw = np.array([self._expected_kw(each) for each in summaries])
        pairs = zip(summaries, heard_kw, strict=True)
        forecast_kw = np.array(
            [kw if each.forecast is None else each.forecast for each, kw in pairs]
        )
        silent = self._silent_homes(step, summaries, heard, heard_kw)
        trims = self._settings.control.trims
        measured = Measurement(
            step=step - 1,
            households=[each.households for each in summaries],
            net_kw=[each.uncontrolled_kw for each in summaries],
            battery_kw=[each.control_kw for each in summaries],
            stored_kwh=[each.stored_kwh for each in summaries],
            faults=sum(each.faults for each in summaries),
            surprise=[each.surprise for each in summaries] if trims else None,
            estimated_kw=None if (heard == self._homes).all() else silent.last_kw.tolist(),
            books=list(map(_books, summaries)) if self._settings.keeps_accounts else None,
        )
        if self._settings.leases:
            measured = with_totals(measured, summaries, state.totals)
        return Reports(
            measured=measured,
            homes=self._homes,
            heard=heard,
            unread=sum(each.unread for each in summaries),
            heard_kw=heard_kw,
            reported_kw=silent.reported_kw,
            doubt_kw=silent.doubt_kw,
            stores=tuple(map(self._stores_of, summaries)),
            control_kw=(heard_kw - forecast_kw) * (heard / self._homes)[:, None],
            summaries=summaries,
            leeways=self._leeways(summaries),
            octaves=sum(each.octaves for each in summaries) / max(heard.sum(), 1),
            places=self.place_rows(
                [s if s.households else None for s in summaries], silent.reported_kw
            ),
        )

    async def ask(
        self, view: GridView, round_: int, orders: Sequence[Order | None]
    ) -> list[Summary | None]:
        """Takes a round with the microgrids that have an order. Returns None for a silent one."""
        part, rest = _whole_from_heard(view)
        requests = []
        for index, (name, order) in enumerate(zip(self._names, orders, strict=True)):
            if order and order.reference is not None:
                order = order._replace(reference=(order.reference - rest[index]) / part[index])
            requests += [(order, [name])] if order else []
        found = self._with_all_places(await self._hub.ask(requests, Summary, (view.step, round_)))
        return [
            found[name]._replace(demand=part[index] * self._expected_kw(found[name]) + rest[index])
            if name in found
            else None
            for index, name in enumerate(self._names)
        ]

    def _expected_kw(self, summary: Summary) -> Floats:
        """Returns the mean demand of the homes that were heard: as planned, or else as forecast."""
        given = summary.demand, summary.forecast, np.zeros(self._settings.time.horizon)
        return next(vector for vector in given if vector is not None)

    def _with_all_places(self, replies: Mapping[str, Summary]) -> dict[str, Summary]:
        """Drops each reply that lacks a row for one of its microgrid's places."""
        kept = dict(replies)
        for name, places in zip(self._names, self._grid.places, strict=True):
            if self._bids_by_place and name in kept:
                rows = kept[name].places
                if rows is None or len(rows) != places.stop - places.start:
                    self._hub.reject(name, "it lacks a row for each place")
                    del kept[name]
        return kept

    def place_rows(self, summaries: Sequence[Summary | None], mean_kw: Floats) -> Floats:
        """Returns the `PlaceRows` of the grid. Without a feeder, each microgrid is one place.

        Where nobody is heard, all homes are taken to draw the same.
        """
        homes = self._grid.homes_by_place(self._homes)[:, None]
        rows = np.hstack(
            [homes * mean_kw[self._grid.owners], np.zeros((len(homes), BID_WIDTH)), homes]
        )
        for summary, places in zip(summaries, self._grid.places, strict=True):
            if summary and self._bids_by_place:
                rows[places] = summary.places
            elif summary and summary.rungs is not None:
                rows[places, mean_kw.shape[1] : -1] = summary.rungs
        return rows

    def _leeways(self, summaries: Sequence[Summary]) -> Floats:
        rows = np.zeros((len(self._grid.owners), self._settings.time.horizon))
        for summary, places in zip(summaries, self._grid.places, strict=True):
            given = summary.place_leeways if self._grid.feeder else summary.leeway
            if given is not None and given.size == rows[places].size:
                rows[places] = given
        return rows

    async def finish(self) -> None:
        self._hub.port.step = SET_UP
        await self._hub.ask([(Finish(), self._names)], Farewell, ())

    def traffic(self) -> Traffic:
        """Returns what was counted since the last call, on the operator's links and below them."""
        rows = [(-1, False, *row) for row in self._hub.port.counter.take()]
        for index, counter in enumerate(self._hub.port.counters.values()):
            rows += [(index, False, *row) for row in counter.take()]
            rows += [(index, True, *row) for row in counter.relayed]
            counter.relayed = ()
        return Traffic(rows)

    def _stores_of(self, summary: Summary) -> Floats:
        width = row_width(self._settings.time.horizon, self._settings.connection_limits)
        if summary.stores is None or summary.stores.shape[1] != width:
            return np.zeros((0, width))
        return summary.stores

    def _silent_homes(
        self, step: int, summaries: list[Summary], heard: Floats, heard_kw: Floats
    ) -> _Silent:
        estimates = list(map(self._estimate, summaries, self._homes))
        last_kw = np.array([each.net_kw for each in estimates])
        ahead_kw = np.array([each.forecast for each in estimates])
        loads = self._estimator.complete(
            step,
            (np.array([each.uncontrolled_kw for each in summaries]) + last_kw) / self._homes,
            (heard / self._homes)[:, None] * heard_kw + ahead_kw / self._homes[:, None],
        )
        return _Silent(
            last_kw=np.where(heard > 0, last_kw, np.nan_to_num(loads.last_kw) * self._homes),
            reported_kw=np.nan_to_num(loads.ahead_kw),
            doubt_kw=np.array([each.doubt for each in estimates]) * (heard > 0)[:, None],
        )

    def _estimate(self, summary: Summary, homes: float) -> Estimate:
        """Returns a central entity's estimate for its silent homes.

        Without one they are taken for the mean of those heard, and are NaN if none was.
        """
        silent = max(homes - summary.households, 0)
        forecast = summary.silent_forecast
        doubt = summary.silent_doubt
        if silent and summary.households and forecast is not None and doubt is not None:
            return Estimate(summary.silent_kw, forecast, doubt)
        share = silent / summary.households if summary.households else np.nan
        forecast = share * summary.households * self._expected_kw(summary)
        doubt = np.sqrt(silent) * doubt_of_a_stranger(self._expected_kw(summary))
        return Estimate(share * summary.uncontrolled_kw, forecast, doubt)

    async def _summaries(
        self, step: int, last: Decision | None, clock: WallClock | None
    ) -> dict[str, Summary]:
        """Collects the summaries, and asks again for as long as no household is heard.

        The wall clock cannot stand still, but even there a run does not end with nobody to tell.
        """
        origin = clock.origin if clock else 0.0
        decided = last.orders if last else [{}] * len(self._names)
        orders = [order_of(step, fields)._replace(origin=origin) for fields in decided]
        requests = [(order, [name]) for order, name in zip(orders, self._names, strict=True)]
        network = self._settings.network
        now = asyncio.get_running_loop().time
        wait = clock.wait_for(step) if clock else 0.0
        patience = wait + network.give_up_seconds
        while True:
            began = now()
            summaries = self._with_all_places(
                await self._hub.ask(requests, Summary, (step, 0), wait)
            )
            is_heard = any(each.households or each.unread for each in summaries.values())
            if is_heard or (clock and step < self._settings.time.end):
                return summaries
            # Whatever a try took beyond its deadline was a suspension of this process.
            patience -= min(now() - began, wait + network.microgrid_timeout_seconds)
            if patience < 0:
                lost = "household" if summaries else "central entity"
                raise RunError(
                    f"Gave up at step {step}: no {lost} has answered for "
                    f"{network.give_up_seconds:g} s. Start all nodes again to resume."
                )
            await asyncio.sleep(network.timeout_seconds)
            patience -= network.timeout_seconds
            wait = 0.0


def _whole_from_heard(view: GridView) -> tuple[Floats, Floats]:
    """Returns (part, rest): the mean demand of all homes is part × that of those heard + rest."""
    reports = view.reports
    part = (np.maximum(reports.heard, 1) / reports.homes)[:, None]
    return part, view.forecast_kw - part * reports.heard_kw


def _books(summary: Summary) -> list[float]:
    return list(Books() if summary.books is None else summary.books.tolist())
