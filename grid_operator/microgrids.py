"""The operator's conversation with the central entities."""

import asyncio
from collections.abc import Mapping
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from grid_operator.records.journal import Decision, Measurement, Traffic
from grid_operator.view import GridView, Reports
from gridmodel.account import Books
from gridmodel.arrays import Flags, Floats
from gridmodel.assets.sums import row_width
from gridmodel.errors import RunError
from gridmodel.forecast.estimator import Estimator, doubt_of_a_stranger
from gridmodel.grid import Grid
from gridmodel.ladder import RUNGS
from gridmodel.settings import Settings
from protocol.messages import (
    SET_UP,
    Answer,
    Band,
    BandRows,
    Bands,
    Estimate,
    Farewell,
    Finish,
    Matrix,
    MeterTrim,
    Offer,
    Price,
    Setpoints,
    Signal,
    Signals,
    Step,
    Summary,
    Target,
    Turn,
)
from protocol.operator_hub import OperatorHub
from protocol.wall_clock import WallClock

_Reply = TypeVar("_Reply", Answer, Offer)
_Placed = TypeVar("_Placed", Summary, Offer)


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

    async def begin(self, step: int, last: Decision | None, clock: WallClock | None) -> Reports:
        """Has the last decision applied, and returns what came of it and what lies ahead."""
        time = self._settings.time
        self._hub.port.step = step if step < time.end else SET_UP
        found = await self._summaries(step, last, clock)
        nothing = Summary(step, 0, 0.0, 0.0, 0.0, np.zeros(time.horizon), 0.0, ())
        summaries = [found.get(name, nothing) for name in self._names]
        heard = np.array([each.households for each in summaries], dtype=float)
        heard_kw = np.array([each.forecast for each in summaries])
        silent = self._silent_homes(step, summaries, heard, heard_kw)
        trims = self._settings.control.trims
        measured = Measurement(
            step=step - 1,
            households=[each.households for each in summaries],
            net_kw=[each.net_kw for each in summaries],
            battery_kw=[each.battery_kw for each in summaries],
            stored_kwh=[each.stored_kwh for each in summaries],
            faults=sum(each.faults for each in summaries),
            surprise=[each.surprise for each in summaries] if trims else None,
            estimated_kw=None if (heard == self._homes).all() else silent.last_kw.tolist(),
            books=list(map(_books, summaries)) if self._settings.keeps_accounts else None,
        )
        return Reports(
            measured=measured,
            homes=self._homes,
            heard=heard,
            unread=sum(each.unread for each in summaries),
            heard_kw=heard_kw,
            reported_kw=silent.reported_kw,
            doubt_kw=silent.doubt_kw,
            stores=tuple(map(self._stores_of, summaries)),
            rungs=np.array(
                [np.zeros(1 + RUNGS) if s.rungs is None else s.rungs for s in summaries]
            ),
            places=self._places(summaries, silent.reported_kw),
        )

    async def answers(
        self, view: GridView, round_: int, references: Floats, exact: bool, is_asked: Flags
    ) -> list[Answer | None]:
        """Asks microgrids to track their references. Returns None for each that does not answer."""
        part, rest = _whole_from_heard(view)
        targets = zip(self._names, (references - rest) / part, is_asked, strict=True)
        requests = [
            (Target(view.step, round_, exact, reference), [name])
            for name, reference, asked in targets
            if asked
        ]
        return self._made_whole(view, await self._hub.ask(requests, Answer, (view.step, round_)))

    async def offers(
        self, view: GridView, round_: int, prices: Floats, is_asked: Flags
    ) -> list[Offer | None]:
        """Asks microgrids for their plans at the places' prices. Returns None for a silent one."""

        def signal(own: Floats) -> Signal | Signals:
            if self._grid.feeder:
                return Signals(view.step, round_, Matrix(own))
            return Signal(view.step, round_, False, True, own[0].tolist())

        asked = compress(zip(self._names, self._grid.places, strict=True), is_asked)
        requests = [(signal(prices[places]), [name]) for name, places in asked]
        offers = await self._hub.ask(requests, Offer, (view.step, round_))
        return self._made_whole(view, self._with_all_places(offers))

    def _with_all_places(self, replies: Mapping[str, _Placed]) -> dict[str, _Placed]:
        """Drops each reply that lacks a row for one of its microgrid's places."""
        kept = dict(replies)
        for name, places in zip(self._names, self._grid.places, strict=True):
            if self._grid.feeder and name in kept:
                rows = kept[name].places
                if rows is None or len(rows) != places.stop - places.start:
                    self._hub.reject(name, "it lacks a row for each place")
                    del kept[name]
        return kept

    def _places(self, summaries: list[Summary], mean_kw: Floats) -> Floats | None:
        """Returns the places' rows. Where nobody is heard, all homes are taken to draw the same."""
        if not self._grid.feeder:
            return None
        _, _, homes = np.array(self._grid.feeder.places, dtype=float).T[..., None]
        no_rungs = np.zeros((len(homes), 1 + RUNGS))
        rows = np.hstack([homes * mean_kw[self._grid.owners], no_rungs, homes])
        for summary, places in zip(summaries, self._grid.places, strict=True):
            if summary.households:
                rows[places] = summary.places
        return rows

    def _made_whole(self, view: GridView, found: Mapping[str, _Reply]) -> list[_Reply | None]:
        part, rest = _whole_from_heard(view)
        return [
            found[name]._replace(demand=part[index] * found[name].demand + rest[index])
            if name in found
            else None
            for index, name in enumerate(self._names)
        ]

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
            (np.array([each.net_kw for each in summaries]) + last_kw) / self._homes,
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
        forecast = share * summary.households * summary.forecast
        doubt = np.sqrt(silent) * doubt_of_a_stranger(summary.forecast)
        return Estimate(share * summary.net_kw, forecast, doubt)

    async def _summaries(
        self, step: int, last: Decision | None, clock: WallClock | None
    ) -> dict[str, Summary]:
        """Collects the summaries, and asks again for as long as no household is heard.

        The wall clock cannot stand still, but even there a run does not end with nobody to tell.
        """
        with_slack = self._settings.control.sees_own_meter
        turns = [
            _turn(step, last, microgrid, places, with_slack)
            for microgrid, places in enumerate(self._grid.places)
        ]
        if clock:
            turns = [turn._replace(origin=clock.origin) for turn in turns]
        requests = [(turn, [name]) for turn, name in zip(turns, self._names, strict=True)]
        network = self._settings.network
        now = asyncio.get_running_loop().time
        wait = clock.wait_for(step) if clock else 0.0
        patience = wait + network.give_up_seconds
        while True:
            began = now()
            summaries = self._with_all_places(await self._hub.ask(requests, Summary, (step,), wait))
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


def _turn(
    step: int, last: Decision | None, microgrid: int, places: slice, with_slack: bool
) -> Turn:
    """Returns the message that has a microgrid apply the last decision, and begin `step`."""
    if not last or not last.apply[microgrid]:
        return Step(step, 0, False)
    if last.bands and last.place_levels:
        levels = np.array(last.place_levels[places])
        prices = [np.array(last.place_prices[places])] if last.place_prices else []
        bands = Bands(step, last.apply[microgrid], BandRows(np.column_stack([levels, *prices])))
        _, below, above = last.bands[microgrid]
        return bands._replace(below=below, above=above) if with_slack else bands
    if last.bands:
        price = np.array(last.prices[microgrid]) if last.prices else None
        level, below, above = last.bands[microgrid]
        band = Band(step, last.apply[microgrid], price, level)
        return band._replace(below=below, above=above) if with_slack else band
    trim = MeterTrim(*last.trims[microgrid]) if last.trims else None
    if last.prices:
        return Price(step, np.array(last.prices[microgrid]), trim)
    if last.setpoints and last.setpoints[microgrid]:
        return Setpoints(step, Matrix(np.array(last.setpoints[microgrid])), trim)
    return Step(step, last.apply[microgrid], False, trim)
