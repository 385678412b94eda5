"""What each microgrid really did in each step, from the homes' own rows."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from agents.sites.interface import Outcome
from grid_operator.records.journal import Entry, Measurement
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery
from gridmodel.home import Home
from gridmodel.money.account import books_of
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
