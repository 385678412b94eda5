"""Turns the journal's entries into the grid's result tables and the summary."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from grid_operator.records.accounts import OVERLOADS, Accounts
from grid_operator.records.journal import (
    Checkpoint,
    Decision,
    Entry,
    Finished,
    Measurement,
    Skipped,
    Traffic,
)
from grid_operator.records.table_files import (
    ACCOUNTS,
    BOOKINGS,
    COLUMNS,
    REFERENCES,
    Rows,
    TableFiles,
)
from grid_operator.records.traffic import TrafficBook
from grid_operator.run_state import RunState
from gridmodel.aims import measure_of
from gridmodel.money.account import Books
from gridmodel.network.grid import Layout
from gridmodel.settings import Settings
from node_io.files import replace_file

FORMAT = 1
_RowsByTable: TypeAlias = dict[str, Rows]
_SKIPPED = {"degraded": 1, "skipped": 1, "iterations": 0, "fallbacks": 0, "faults": 0}


class ResultTables:
    """Writes a run's results, beginning with what the journal's `entries` already hold.

    `about` goes into the summary as it is.
    """

    def __init__(
        self,
        out: Path,
        layout: Layout,
        settings: Settings,
        about: Mapping[str, Any],
        entries: Sequence[Entry],
    ) -> None:
        self._out = out
        self._layout = layout
        self._settings = settings
        self._about = about
        self._state = RunState()
        self._is_complete = False
        self._is_batched = about.get("transport") == "memory"
        self._waiting: list[Entry] = []
        self._accounts = Accounts(layout, settings)
        self._traffic = TrafficBook(layout, settings, about["encrypted"])
        self._has_references = settings.control.reference == "connected" and layout.grid.parts.any()
        further = (ACCOUNTS if settings.keeps_accounts else {}) | (
            REFERENCES if self._has_references else {}
        )
        self._files = TableFiles(out, further | (BOOKINGS if settings.leases else {}))
        self._catch_up(entries)

    def enter(self, entry: Entry) -> None:
        """Takes an entry in. A run in memory is quicker if its rows wait for the next summary."""
        self._waiting.append(entry)
        if not self._is_batched or isinstance(entry, Finished):
            self._write_waiting()

    def checkpoint(self) -> Checkpoint:
        self._write_waiting()
        books = {
            "origin": self._state.origin,
            **self._accounts.saved(),
            "traffic": self._traffic.totals,
            "sizes": self._files.synced_sizes(),
        }
        return Checkpoint(self._state.step, books)

    def write_summary(self) -> None:
        self._write_waiting()
        summary = json.dumps(self._summary(), indent=2, ensure_ascii=False)
        replace_file(self._out / "summary.json", summary + "\n")

    def close(self) -> None:
        if not self._settings.time.is_live:
            self._files.replace("traffic", self._traffic.merged_rows())
        self.write_summary()

    def _catch_up(self, entries: Sequence[Entry]) -> None:
        """Writes the tables anew from the last checkpoint on, or else from the start."""
        marks = [(n, entry) for n, entry in enumerate(entries) if isinstance(entry, Checkpoint)]
        if marks:
            first, mark = marks[-1]
            entries = entries[first:]
            self._accounts.restore(mark.books)
            self._traffic.totals.update(mark.books["traffic"])
            self._files.rewind(mark.books["sizes"], mark.step)
        write = self._files.append if marks else self._files.replace
        for name, rows in self._tables_of(entries).items():
            write(name, rows)

    def _write_waiting(self) -> None:
        entries, self._waiting = self._waiting, []
        for name, rows in self._tables_of(entries).items():
            self._files.append(name, rows)

    def _tables_of(self, entries: Sequence[Entry]) -> _RowsByTable:
        tables: dict[str, list[tuple[object, ...]]] = {name: [] for name in self._files.headers}
        for entry in entries:
            for name, rows in self._take(entry).items():
                tables[name] += rows
        return dict(tables)

    def _take(self, entry: Entry) -> _RowsByTable:
        rows: _RowsByTable = {}
        match entry:
            case Measurement() if self._state.decision:
                rows = self._rows_of(self._state.decision, entry)
            case Skipped():
                rows = {"steps": self._empty_rows(range(self._state.step, entry.step))}
            case Traffic():
                rows = {"traffic": self._traffic.enter(entry)}
            case Finished():
                self._is_complete = True
        self._state.enter(entry)
        return rows

    def _empty_rows(self, steps: range) -> Rows:
        self._accounts.skip(len(steps))
        return (self._step_row(step, _SKIPPED) for step in steps)

    def _step_row(self, step: int, cells: Mapping[str, object]) -> tuple[object, ...]:
        """Returns a row of steps.csv, in which the columns without a cell are empty."""
        cells = {"step": step, "time": self._settings.label(step, self._state.origin), **cells}
        return tuple(cells.get(column, "") for column in COLUMNS["steps"].split(","))

    def _rows_of(self, decision: Decision, measured: Measurement) -> _RowsByTable:
        booked = self._accounts.book(decision, measured)
        names = self._layout.names
        step = measured.step
        time = self._settings.label(step, self._state.origin)
        cells = {
            "reference_kw": booked.reference_kw,
            "stage_cost": booked.cost,
            "open_loop_cost": decision.open_loop_cost,
            "iterations": len(decision.costs),
            "degraded": int(booked.degraded),
            "no_control_cost": booked.no_control_cost,
            "fallbacks": decision.fallbacks,
            "decision_seconds": round(decision.seconds, 6),
            "computing_seconds": round(decision.computing_seconds, 6),
            "waiting_seconds": round(decision.waiting_seconds, 6),
            "faults": measured.faults,
            "overload_kwh": booked.overload_kwh,
            "no_control_overload_kwh": booked.no_control_overload_kwh,
            "skipped": int(bool(decision.skipped)),
            "unread_homes": decision.unread or 0,
        }
        demand_kw = np.add(measured.net_kw, measured.battery_kw).tolist()
        exchanged_kw = (booked.carried_kw - (measured.estimated_kw or 0.0)).tolist()
        books = [Books(*row) for row in measured.books or ()]
        unordered_kw = [each.unordered_kw for each in books] or 0.0
        columns = [
            measured.households,
            np.subtract(measured.net_kw, unordered_kw).tolist(),
            demand_kw,
            exchanged_kw,
            measured.stored_kwh,
        ]
        if measured.estimated_kw is not None:
            columns.append(measured.estimated_kw)
        accounts = [
            (
                *(step, time, names[index], measured.net_kw[index], each.today_kw),
                *(each.bill, each.today_bill, each.unmet_kwh, each.curtailed_kw),
                decision.congestion[index] if decision.congestion else 0.0,
            )
            for index, each in enumerate(books)
        ]
        references = [(step, time, *row) for row in zip(names, booked.levels_kw, strict=True)]
        bookings = [
            (step, time, name, *row)
            for name, row in zip(names, decision.bookings or (), strict=False)
            if row
        ]
        return {
            **({"bookings": bookings} if bookings else {}),
            **({"accounts": accounts} if accounts else {}),
            **({"references": references} if self._has_references else {}),
            "microgrids": [(step, time, *row) for row in zip(names, *columns, strict=True)],
            "exchange": [
                (step, time, names[source], names[target], share)
                for source, target, share in self._layout.grid.listed(booked.shares)
            ],
            "iterations": [(step, n, *pair) for n, pair in enumerate(decision.costs, start=1)],
            "steps": [self._step_row(step, cells)],
        }

    def _summary(self) -> dict[str, Any]:
        sums = self._accounts.sums
        grid = self._layout.grid
        names = self._layout.names
        homes = sum(self._layout.sizes)
        return {
            "format": FORMAT,
            "mode": self._settings.mode,
            "complete": self._is_complete,
            "steps": self._state.step,
            "households": homes,
            "passive_households": self._layout.passive,
            "aim": self._settings.control.aim,
            **{name: sums[name] for name in OVERLOADS if grid.limits},  # With limits they lead.
            **sums,
            **self._traffic.summary(self._state.step),
            "knew": self._settings.control.knowledge,
            "measure": measure_of(self._settings)._asdict(),
            "forecast_error_kw": self._accounts.forecast_errors_kw,
            "limits": grid.limits and grid.limits._asdict(),
            "substation": grid.substation and grid.substation._asdict(),
            **self._about,
            "microgrids": dict(zip(names, self._layout.sizes, strict=True)),
            "lines": [[names[a], names[b], efficiency] for a, b, efficiency in grid.lines],
            "settings": self._settings.model_dump(mode="json"),
        }
