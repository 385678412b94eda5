"""Turns the journal's entries into costs, the grid-level result tables and the summary."""

import json
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from grid_operator.records.journal import (
    Checkpoint,
    Decision,
    Entry,
    Finished,
    Joined,
    Measurement,
    Skipped,
    Traffic,
)
from grid_operator.records.table_files import COLUMNS, Rows, TableFiles
from grid_operator.records.traffic import TrafficBook
from gridmodel.arrays import Floats
from gridmodel.grid import Grid, reference
from gridmodel.settings import Settings
from node_io.files import replace_file
from protocol.traffic.counter import estimated_ip_bytes, estimated_keepalive_bytes

FORMAT = 1
_Rows: TypeAlias = dict[str, Rows]


@dataclass(frozen=True)
class Layout:
    """The grid, with the name and the number of households of each microgrid."""

    grid: Grid
    names: tuple[str, ...]
    sizes: tuple[int, ...]


class ResultTables:
    """A step counts once it has been measured. Its cost is that of what was really applied.

    `step` is the first that is not booked. `means` has the grid's last mean net consumptions.
    """

    def __init__(
        self,
        out: Path,
        layout: Layout,
        settings: Settings,
        about: dict[str, Any],
        entries: Sequence[Entry],
    ) -> None:
        self.step = 0
        self.origin = 0.0
        self.means: deque[float] = deque(maxlen=settings.time.horizon)
        self.decision: Decision | None = None
        self.complete = False
        self._out = out
        self._layout = layout
        self._settings = settings
        self._about = about
        self._sums: dict[str, float] = dict.fromkeys(_SUMS + _OVERLOADS + _OUTAGES, 0)
        limits = [each for kind in layout.grid.limits or () for each in kind if each]
        self._negligible_kw = 1e-3 * min(limits, default=0.0)
        self._forecasts: deque[Floats] = deque(maxlen=settings.time.horizon)  # The newest first.
        self._errors = np.zeros((2, settings.time.horizon))  # Steps and squares, for each lead.
        self._traffic = TrafficBook(layout.names, keeps_rows=not settings.time.is_live)
        self._files = TableFiles(out)
        self._catch_up(entries)

    def enter(self, entry: Entry) -> None:
        for name, rows in self._take(entry).items():
            self._files.append(name, rows)

    def checkpoint(self) -> Checkpoint:
        books = {
            "origin": self.origin,
            "means": list(self.means),
            "sums": self._sums,
            "traffic": self._traffic.totals,
            "errors": self._errors.tolist(),
            "sizes": self._files.synced_sizes(),
        }
        return Checkpoint(self.step, books)

    def write_summary(self) -> None:
        summary = json.dumps(self._summary(), indent=2, ensure_ascii=False)
        replace_file(self._out / "summary.json", summary + "\n")

    def close(self) -> None:
        if not self._settings.time.is_live:
            self._files.replace("traffic", self._traffic.merged_rows())
        self.write_summary()

    def _catch_up(self, entries: Sequence[Entry]) -> None:
        """The tables are written anew from the last checkpoint on, or else from the start."""
        marks = [(n, entry) for n, entry in enumerate(entries) if isinstance(entry, Checkpoint)]
        if marks:
            at, mark = marks[-1]
            entries = entries[at:]
            books = mark.books
            self.step = mark.step
            self.origin = books["origin"]
            self._errors = np.array(books["errors"])
            self.means.extend(books["means"])
            self._sums |= books["sums"]
            self._traffic.totals.update(books["traffic"])
            self._files.rewind(books["sizes"], mark.step)
        tables: dict[str, list[tuple[object, ...]]] = {name: [] for name in COLUMNS}
        for entry in entries:
            for name, rows in self._take(entry).items():
                tables[name] += rows
        for name, rows in tables.items():
            (self._files.append if marks else self._files.replace)(name, rows)

    def _take(self, entry: Entry) -> _Rows:
        match entry:
            case Joined():
                self.origin = entry.origin or 0.0
            case Decision():
                self.decision = entry
            case Measurement() if self.decision:
                return self._settle(self.decision, entry)
            case Skipped():
                return {"steps": self._skip(range(self.step, entry.step))}
            case Traffic():
                return {"traffic": self._traffic.enter(entry)}
            case Finished():
                self.complete = True
        return {}

    def _skip(self, steps: range) -> Rows:
        """What was not measured is left empty."""
        self.step = steps.stop
        self.decision = None
        self._forecasts.clear()
        for name in ("degraded_steps", "skipped_steps", *_OUTAGES):
            self._sums[name] += len(steps)
        cells = [_SKIPPED.get(column, "") for column in COLUMNS["steps"].split(",")[2:]]
        return ((step, self._settings.label(step, self.origin), *cells) for step in steps)

    def _settle(self, decision: Decision, measured: Measurement) -> _Rows:
        grid = self._layout.grid
        names = self._layout.names
        time = self._settings.time
        sizes = measured.homes_covered(np.array(self._layout.sizes))
        net = measured.whole_net_kw
        demand = net + measured.battery_kw
        mean = float(net.sum() / max(sizes.sum(), 1))
        level = float(reference(np.array(self.means), np.array([mean]), time.horizon)[0])
        self.means.append(mean)
        self.step = measured.step + 1

        heard = measured.reported or measured.households
        shares = grid.unlisted(decision.shares) * grid.is_usable(np.array(heard) > 0)
        if self._settings.control.knows_present:  # Then a line's converter sees what it sends.
            shares = grid.within_capacity(demand, shares)
        moved = grid.flows(demand, shares) * (grid.gains(demand) - 1) * time.hours
        change = np.bincount(grid.arcs[0], moved, grid.size)
        cost = grid.cost(demand, level * sizes, shares)
        idle_cost = grid.cost(net, level * sizes, 0 * shares)
        overloads = [
            self._add_overload("", grid.overload_kw(demand, shares)),
            self._add_overload("no_control_", grid.overload_kw(net, 0 * shares)),
        ]
        self._add_errors(decision, sizes, mean)
        degraded = decision.degraded or tuple(heard) != self._layout.sizes or measured.faults > 0
        times = decision.computing_seconds, decision.waiting_seconds
        amounts = (
            *(cost, idle_cost, degraded, decision.fallbacks > 0),
            *(float(change.clip(min=0).sum()), float((-change).clip(min=0).sum())),
            *(decision.wall_seconds, sum(times), *times, sum(times) > time.seconds),
            measured.faults,
            measured.estimated_kw is not None,
            *(marks := (int(bool(decision.skipped)), decision.unread or 0)),
        )
        for name, amount in zip(_SUMS, amounts, strict=True):
            self._sums[name] += amount

        when = measured.step, self._settings.label(measured.step, self.origin)
        heard_kw = np.add(measured.net_kw, measured.battery_kw)
        exchanged_kw = grid.after_exchange(demand, shares) - (measured.estimated_kw or 0.0)
        columns = [measured.net_kw, heard_kw.tolist(), exchanged_kw.tolist(), measured.stored_kwh]
        if measured.estimated_kw is not None:
            columns.append(measured.estimated_kw)
        self._count_uncontrolled(decision, measured)
        outcome = level, cost, decision.open_loop_cost, len(decision.costs), int(degraded)
        seconds = [round(value, 6) for value in (sum(times), *times)]
        return {
            "microgrids": [
                (*when, *row) for row in zip(names, measured.households, *columns, strict=True)
            ],
            "exchange": [
                (*when, names[source], names[target], share)
                for source, target, share in grid.listed(shares)
            ],
            "iterations": [(when[0], n, *pair) for n, pair in enumerate(decision.costs, start=1)],
            "steps": [
                (
                    *when,
                    *outcome,
                    idle_cost,
                    decision.fallbacks,
                    *seconds,
                    measured.faults,
                    *overloads,
                    *marks,
                )
            ],
        }

    def _count_uncontrolled(self, decision: Decision, measured: Measurement) -> None:
        """Counts the last steps in a row in which faults kept every battery from its part."""
        nobody_acted = decision.skipped or measured.faults >= sum(measured.households)
        self._sums["uncontrolled_steps"] = (self._sums["uncontrolled_steps"] + 1) * bool(
            nobody_acted
        )

    def _add_overload(self, prefix: str, excess_kw: Floats) -> float:
        sums = self._sums
        hours = self._settings.time.hours
        peak = float(excess_kw.max())
        sums[f"{prefix}overload_kwh"] += (energy := float(excess_kw.sum()) * hours)
        sums[f"{prefix}overload_hours"] += hours * (peak > self._negligible_kw)
        sums[f"{prefix}overload_peak_kw"] = max(sums[f"{prefix}overload_peak_kw"], peak)
        return energy

    def _add_errors(self, decision: Decision, sizes: Floats, mean: float) -> None:
        if decision.forecast and sizes.any():
            self._forecasts.appendleft(sizes @ np.array(decision.forecast) / sizes.sum())
            for lead, made in enumerate(self._forecasts):
                self._errors[:, lead] += 1, (made[lead] - mean) ** 2
        else:
            self._forecasts.clear()

    def _summary(self) -> dict[str, Any]:
        total = self._traffic.totals
        layout = self._layout
        names = self._layout.names
        return {
            "format": FORMAT,
            "mode": self._settings.mode,
            "complete": self.complete,
            "steps": self.step,
            "households": sum(layout.sizes),
            **{name: self._sums[name] for name in _OVERLOADS if layout.grid.limits},
            **self._sums,
            **total,
            "estimated_ip_bytes": estimated_ip_bytes(total["messages"], total["wire_bytes"]),
            "estimated_keepalive_bytes": estimated_keepalive_bytes(
                self.step * (sum(layout.sizes) + len(names)),
                self._settings.network.pace_seconds,
            ),
            "knew": self._settings.control.knowledge,
            "forecast_error_kw": [
                float(np.sqrt(squares / steps)) for steps, squares in self._errors.T if steps
            ],
            "limits": layout.grid.limits and layout.grid.limits._asdict(),
            **self._about,
            "microgrids": dict(zip(names, layout.sizes, strict=True)),
            "lines": [[names[a], names[b], efficiency] for a, b, efficiency in layout.grid.lines],
            "settings": self._settings.model_dump(mode="json"),
        }


_SUMS = (
    *("closed_loop_cost", "no_control_cost", "degraded_steps", "fallback_steps"),
    *("line_loss_kwh", "vanished_kwh"),
    *("wall_seconds", "decision_seconds", "computing_seconds", "waiting_seconds", "missed_slots"),
    *("household_faults", "estimated_steps", "skipped_steps", "unread_homes"),
)
_OUTAGES = "unmeasured_steps", "uncontrolled_steps"
_SKIPPED = {"degraded": 1, "skipped": 1, "iterations": 0, "fallbacks": 0, "faults": 0}
_OVERLOADS = tuple(
    f"{prefix}overload_{measure}"
    for prefix in ("", "no_control_")
    for measure in ("kwh", "hours", "peak_kw")
)
