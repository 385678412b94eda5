"""Adds up what the meters counted, for traffic.csv and the summary."""

from collections import Counter

from grid_operator.records.journal import Traffic
from gridmodel.network.grid import Layout
from gridmodel.settings import Settings
from protocol.messages import DOWNWARD, DROPPED, HEADINGS, IN_A_ROUND, KINDS, Offer, Order, Welcome

_COUNTS = (
    *("messages", "payload_bytes", "wire_bytes", "dropped_messages", "keep_alive_messages"),
    *("household_messages", "household_wire_bytes", "household_rounds"),
    *("clock_messages", "clock_wire_bytes"),
)
_TICKS = KINDS[Order], KINDS[Offer]  # Under leases these carry nothing but a replayed run's time.
_Key = tuple[int, int, bool, int]


class TrafficBook:
    """Turns the journal's counts into the rows of traffic.csv, and keeps their totals.

    A step's counts come in parts. Unless the run is live, they can be merged at the end.
    """

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self.totals = Counter(dict.fromkeys(_COUNTS, 0))
        self._layout = layout
        self._settings = settings
        self._keeps_rows = not settings.time.is_live
        self._clock_kinds = _TICKS if settings.leases and not settings.time.on_the_wall else ()
        self._merged: dict[_Key, list[int]] = {}

    def enter(self, traffic: Traffic) -> list[tuple[object, ...]]:
        rows = []
        for microgrid, below, step, kind, *counts in traffic.rows:
            key = (step, microgrid, below, kind)
            (messages, payload, wire) = counts
            rows.append(self._row(key, counts))
            if below and kind in self._clock_kinds:
                self.totals.update(clock_messages=messages, clock_wire_bytes=wire)
                messages = payload = wire = 0
            self.totals.update(
                messages=messages,
                payload_bytes=payload,
                wire_bytes=wire,
                household_messages=messages * below,
                household_wire_bytes=wire * below,
                household_rounds=messages * (below and kind == KINDS[Order] + IN_A_ROUND),
                dropped_messages=messages * (kind == DROPPED),
                keep_alive_messages=messages * (kind == KINDS[Welcome] and step >= 0),
            )
            if self._keeps_rows:
                earlier = self._merged.get(key, [0, 0, 0])
                self._merged[key] = [old + new for old, new in zip(earlier, counts, strict=True)]
        return rows

    def estimates(self, steps: int) -> dict[str, int]:
        return {"estimated_ip_bytes": self.totals["wire_bytes"]}

    def merged_rows(self) -> list[tuple[object, ...]]:
        return [self._row(*row) for row in sorted(self._merged.items())]

    def _row(self, key: _Key, counts: list[int]) -> tuple[object, ...]:
        step, microgrid, below, kind = key
        ends = ("central-entity", "household") if below else ("grid-operator", "central-entity")
        name = self._layout.names[microgrid] if microgrid >= 0 else ""
        heading = "clock" if below and kind in self._clock_kinds else HEADINGS[kind]
        return step, name, *(ends if kind in DOWNWARD else ends[::-1]), heading, *counts
