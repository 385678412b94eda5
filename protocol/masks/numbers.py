"""The numbers of a masked offer, in their order. A group's sum has the same layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.sums import row_width
from gridmodel.ladder import BID_WIDTH
from gridmodel.money.account import Books
from gridmodel.settings import MOST_OCTAVES, Settings

STORE = "store"  # The battery's row of a table of stores, which only a masked offer has.
_MOST_FAULTS = 1024
_MONEY_UNIT = 16  # In usual prices, so that a month's peak charge fits the range.
_SQUARE_PARTS = 16  # A square is sent in parts of the range, so that it fits too.


class MaskedFields:
    """Lays out the fields of a run's offers: those that open a step, or else those of a round."""

    def __init__(self, settings: Settings, is_opening: bool) -> None:
        largest = settings.masked_range
        vector = np.ones(settings.time.horizon)
        money = _MONEY_UNIT * settings.usual_price or 1.0
        bid = {"demand": vector, "rungs": np.ones(BID_WIDTH)} if settings.control.bids else {}
        units: dict[str, Any] = bid or {"power": vector}
        if is_opening:
            units = dict.fromkeys(("uncontrolled_kw", "control_kw", "stored_kwh"), 1.0)
            units |= {"faults": _MOST_FAULTS / largest, "surprise": largest / _SQUARE_PARTS}
            if bid:
                units |= {"octaves": 2 * MOST_OCTAVES / largest, "demand": vector}
            if bid and settings.limits:
                units["leeway"] = vector
            if settings.needs_forecasts:
                units["forecast"] = vector
            if not bid:
                units[STORE] = np.ones(row_width(len(vector), settings.connection_limits))
            if settings.keeps_accounts:
                ones = Books(*[1.0] * len(Books._fields))
                units["books"] = np.array(ones._replace(bill=money, today_bill=money))
            units |= bid
        self.width = sum(map(np.size, units.values()))
        self._units = units
        self._largest = largest

    def numbers(self, fields: Mapping[str, Any]) -> Floats:
        """Returns what is masked. The count of faults and the surprise are cut to the range."""
        parts = {
            name: unit * 0 if fields[name] is None else np.divide(fields[name], unit)
            for name, unit in self._units.items()
        }
        for name in parts.keys() & {"faults", "surprise"}:
            parts[name] = min(parts[name], self._largest)
        return np.hstack(list(parts.values()))

    def fields(self, numbers: Floats) -> dict[str, Any]:
        parts = np.split(numbers, np.cumsum([*map(np.size, self._units.values())])[:-1])
        fields = {
            name: part * unit if np.ndim(unit) else float(part[0] * unit)
            for (name, unit), part in zip(self._units.items(), parts, strict=True)
        }
        return fields | {"faults": max(round(fields.get("faults", 0)), 0)}
