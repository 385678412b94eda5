"""The planner for leases. The homes' limits are their central entity's affair.

What microgrids share, a substation or a feeder, the operator leases on to them as *allowances*.
Each is in the journal before it is sent, and that of a microgrid that is not heard stays counted.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid_operator.microgrids import Microgrids
from grid_operator.planners.interface import GridPlan, Planner, idle_plan
from grid_operator.view import GridView
from gridmodel.arrays import Floats
from gridmodel.leases import AMPLE_KW, Reason, moved_on
from gridmodel.network.lease_rows import LeaseRows
from protocol.messages import LimitRows, Order, Summary

_NEGLIGIBLE_KW = 1e-3
_Rows = dict[int, Floats]  # A microgrid's own rows, by its number.


class Leases(Planner):
    exchanges = False
    _rows: LeaseRows | None = None

    async def plan(self, view: GridView, microgrids: Microgrids) -> GridPlan:
        rows = self._rows = self._rows or LeaseRows(self.grid, view.reports.homes)
        heard = {
            n: each for n, each in enumerate(view.reports.summaries) if self._is_whole(n, each)
        }
        plan = idle_plan(self.grid, view)
        if rows.is_shared:
            await self._relieve(view, microgrids, heard)
            allowances, counted = self._shared_out(view, heard)
            orders = [
                Order(
                    view.step + 1, allowance=LimitRows(allowances[n]) if n in allowances else None
                )
                for n in range(self.grid.size)
            ]
            leased = [counted[n].tolist() if n in counted else None for n in range(len(orders))]
            plan = replace(plan, orders=tuple(orders), leased=leased)
        bookings = [_bookings(heard[n]) if n in heard else None for n in range(self.grid.size)]
        degraded = len(heard) < self.grid.size or any(each.degraded for each in heard.values())
        return replace(plan, bookings=bookings, degraded=degraded)

    def _is_whole(self, microgrid: int, summary: Summary) -> bool:
        assert self._rows
        places = self.grid.places[microgrid]
        if summary.bands is None or len(summary.bands) != places.stop - places.start:
            return False
        tables = [summary.leased, summary.leased if summary.needed is None else summary.needed]
        height = len(self._rows.rows_of[microgrid])
        return not self._rows.is_shared or all(t is not None and len(t) == height for t in tables)

    def _background_step(self, view: GridView) -> int:
        return max(view.step - (not self.settings.control.knows_present), 0)

    def _summed(self, own_rows: _Rows) -> Floats:
        assert self._rows
        total = np.zeros((self._rows.count, self.settings.time.horizon + 1))
        for microgrid, own in own_rows.items():
            total[self._rows.rows_of[microgrid]] += own
        return total

    async def _relieve(
        self, view: GridView, microgrids: Microgrids, heard: dict[int, Summary]
    ) -> None:
        """Has microgrids give way in turn, while all together may pass a limit in this step.

        That comes of load that nobody can avoid, and of losses that were not foreseen.
        """
        assert self._rows
        rows = self._rows
        for round_, microgrid in enumerate(list(heard), start=1):
            bands = np.zeros((len(self.grid.owners), 2))
            for index, summary in heard.items():
                bands[self.grid.places[index]] = summary.bands
            leased = _leased(heard)
            capacity_kw = rows.capacity_kw(self._background_step(view), bands.T)
            excess_kw = self._summed(leased)[:, 0] - capacity_kw
            if (excess_kw < _NEGLIGIBLE_KW).all():
                return
            own_kw = excess_kw[rows.rows_of[microgrid]]
            if (own_kw < _NEGLIGIBLE_KW).all():
                continue
            allowance = np.full(leased[microgrid].shape, AMPLE_KW)
            allowance[:, 0] = leased[microgrid][:, 0] - own_kw
            orders: list[Order | None] = [None] * self.grid.size
            orders[microgrid] = Order(view.step, round_, allowance=LimitRows(allowance))
            answer = (await microgrids.ask(view, round_, orders))[microgrid]
            if answer and self._is_whole(microgrid, answer):
                heard[microgrid] = answer
            else:
                heard[microgrid] = heard[microgrid]._replace(degraded=True)

    def _counted_before(self, view: GridView) -> _Rows:
        """Returns the most that each microgrid may have leased by now, where that is known."""
        assert self._rows
        columns = np.ones(self.settings.time.horizon + 1)
        if not view.step:
            return {n: np.outer(self._rows.standing_kw(n), columns) for n in range(self.grid.size)}
        last = view.last_decision
        leased = enumerate(last.leased or ()) if last else ()
        return {n: np.reshape(own, (-1, len(columns))) for n, own in leased if own is not None}

    def _shared_out(self, view: GridView, heard: dict[int, Summary]) -> tuple[_Rows, _Rows]:
        """Returns the allowances for the next step, and what is then counted for each microgrid.

        Each keeps what it has leased. What is spare goes first to those that need more, and then to
        all by their homes. Where it is too little, the others are asked to give some back.
        """
        assert self._rows
        rows = self._rows
        before = {n: moved_on(own, 1) for n, own in self._counted_before(view).items()}
        absent = {n: own for n, own in before.items() if n not in heard}
        leased = {n: moved_on(own, 1) for n, own in _leased(heard).items()}
        needed = {
            n: 0 * leased[n] if each.needed is None else moved_on(each.needed, 1).clip(min=0)
            for n, each in heard.items()
        }
        if len(absent) + len(heard) == self.grid.size:
            capacity_kw = rows.capacity_kw(self._background_step(view))[:, None]
            pool = capacity_kw - self._summed(absent)
        else:  # Some microgrid may hold all that the others do not.
            pool = self._summed({n: before.get(n, own) for n, own in leased.items()})
        spare = pool - self._summed(leased)
        all_needed = self._summed(needed)
        met = np.minimum(all_needed, spare.clip(min=0))
        can_give = {n: own.clip(min=0) * (needed[n] == 0) for n, own in leased.items()}
        given_back = np.minimum(_ratio(all_needed - met, self._summed(can_give)), 1.0)
        parts = self._summed({n: rows.parts[n][:, None] for n in heard})
        allowances = dict(absent)
        counted = dict(absent)
        for n, own in leased.items():
            at = rows.rows_of[n]
            allowance = own + needed[n] * _ratio(met, all_needed)[at]
            allowance += rows.parts[n][:, None] * _ratio(spare - met, parts)[at]
            allowance -= can_give[n] * given_back[at]
            allowance[:, -1] = rows.standing_kw(n)
            allowances[n] = allowance.round(4)
            counted[n] = np.maximum(allowance, own).round(4)
        return allowances, counted


def _leased(heard: dict[int, Summary]) -> _Rows:
    return {n: each.leased for n, each in heard.items() if each.leased is not None}


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros(part.shape), where=whole > 0))


def _bookings(summary: Summary) -> Sequence[float]:
    """Returns the numbers of a microgrid's row in bookings.csv."""
    assert summary.bands is not None
    low_kw, high_kw = (
        float(kw if abs(kw) < AMPLE_KW / 2 else np.copysign(np.inf, kw))
        for kw in summary.bands.sum(axis=0)
    )
    counts = [*summary.spoke, *[0] * len(Reason)][: len(Reason)]
    return [summary.booked_kw, low_kw, high_kw, *counts]
