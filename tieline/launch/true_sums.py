"""What each microgrid really did in each step, from the homes' own rows."""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from agents.sites.interface import Outcome
from grid_operator.records.journal import Entry, Measurement
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.home import Home
from gridmodel.money.account import Books, books_of
from gridmodel.network.grid import Layout


class TrueSums:
    """Adds up what the homes have booked. The wire rounds that, and lacks the silent homes."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._rows: dict[int, dict[str, Floats | float]] = defaultdict(lambda: defaultdict(float))

    def add(self, step: int, home: Home, outcome: Outcome) -> None:
        stored_kwh = home.battery.state_after(outcome.records[Battery.name], home.hours)
        row = [outcome.uncontrolled_kw, outcome.demand_kw - outcome.uncontrolled_kw, stored_kwh]
        if outcome.account:
            row += books_of(home.assets, outcome.net_kw, outcome.records, outcome.account)
        self._rows[step][home.microgrid] += np.array(row)

    def measurement(self, step: int) -> Measurement:
        rows = np.array([self._rows[step][name] for name in self._layout.names])
        net_kw, battery_kw, stored_kwh = rows[:, :3].T.tolist()
        books = rows[:, 3:].tolist() if rows.shape[1] > 3 else None
        return Measurement(
            step, list(self._layout.sizes), net_kw, battery_kw, stored_kwh, books=books
        )

    def corrected(self, entry: Entry) -> Entry:
        """Returns an entry with the truth in place of what the operator was told or estimated."""
        if not isinstance(entry, Measurement):
            return entry
        return replace(self.measurement(entry.step), reported=entry.households, faults=entry.faults)


def in_place_of_bookings(
    entries: list[Entry], ledgers: Iterable[Path], layout: Layout
) -> list[Entry]:
    """Returns the entries of a deployed run with leases, with what its homes drew and paid.

    That takes each household's row of each step. Without them the entries stay as they are.
    """
    sums: dict[tuple[int, str], Floats | float] = defaultdict(float)
    homes = Counter[int]()
    for path in ledgers:
        with path.open(newline="", encoding="utf-8") as file:
            for row in csv.DictReader(line for line in file if line.endswith("\n")):
                step = int(row["step"])
                homes[step] += 1
                sums[step, row["microgrid"]] += _demands_and_books(row)
    steps = [entry.step for entry in entries if isinstance(entry, Measurement)]
    if any(homes[step] != sum(layout.sizes) - layout.passive for step in steps):
        return entries

    def corrected(entry: Entry) -> Entry:
        if not (isinstance(entry, Measurement) and entry.passive_books):
            return entry
        passive = Books(*np.transpose(entry.passive_books))
        rows = np.column_stack([passive.today_kw, 0 * passive.today_kw, *passive])
        for index, name in enumerate(layout.names):
            rows[index] += sums[entry.step, name]
        return Measurement(
            entry.step,
            list(layout.sizes),
            net_kw=rows[:, 0].tolist(),
            battery_kw=rows[:, 1].tolist(),
            stored_kwh=entry.stored_kwh,
            reported=entry.households,
            faults=entry.faults,
            books=rows[:, 2:].tolist(),
        )

    return list(map(corrected, entries))


def _demands_and_books(row: dict[str, str]) -> Floats:
    """Returns a row's demand with no control, what control added, and its `Books`."""
    net_kw, no_control_kw, demand_kw = (
        float(row[name]) for name in ("net_kw", "no_control_kw", "demand_kw")
    )
    books = [no_control_kw - net_kw, *(float(row[name]) for name in Books._fields[1:])]
    return np.array([no_control_kw, demand_kw - no_control_kw, *books])
