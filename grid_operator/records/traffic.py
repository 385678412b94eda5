"""Adds up what the meters counted, for traffic.csv and the summary."""

from collections import Counter

from grid_operator.records.journal import Traffic
from gridmodel.network.grid import Layout
from gridmodel.settings import Settings
from protocol.messages import (
    DOWNWARD,
    DROPPED,
    HEADINGS,
    IN_A_ROUND,
    KINDS,
    Booking,
    Offer,
    Order,
    Welcome,
)
from protocol.traffic.counter import CURVE_BYTES, HEADER_BYTES
from protocol.traffic.packets import PROBE_PACKETS, packets_of, probes

_COUNTS = (
    *("messages", "payload_bytes", "wire_bytes", "dropped_messages", "keep_alive_messages"),
    *("household_messages", "household_wire_bytes", "household_rounds"),
    *("clock_messages", "clock_wire_bytes"),
)
_TICKS = KINDS[Order], KINDS[Offer]  # Under leases these carry nothing but a replayed run's time.
_MONTH_SECONDS = 30 * 86_400
_Key = tuple[int, int, bool, int]


class TrafficBook:
    """Turns the journal's counts into the rows of traffic.csv, and keeps their totals.

    A step's counts come in parts. Unless the run is live, they can be merged at the end.
    """

    def __init__(self, layout: Layout, settings: Settings, is_encrypted: bool) -> None:
        self.totals = Counter[str]()
        self._layout = layout
        self._settings = settings
        self._is_encrypted = is_encrypted
        self._merged: dict[_Key, list[int]] = {}

    def enter(self, traffic: Traffic) -> list[tuple[object, ...]]:
        rows = []
        for microgrid, below, step, kind, *counts in traffic.rows:
            key = (step, microgrid, below, kind)
            rows.append(self._row(key, counts))
            self._add(key, *counts)
            if not self._settings.time.is_live:
                earlier = self._merged.get(key, [0, 0, 0])
                self._merged[key] = [old + new for old, new in zip(earlier, counts, strict=True)]
        return rows

    def merged_rows(self) -> list[tuple[object, ...]]:
        return [self._row(*row) for row in sorted(self._merged.items())]

    def summary(self, steps: int) -> dict[str, int]:
        """Returns the totals after so many steps, and what they come to on a real link."""
        settings = self._settings
        totals = self.totals
        every = settings.network.probe_seconds
        homes = sum(self._layout.sizes) - self._layout.passive
        home_steps = steps * homes
        silent_steps = max(home_steps - totals["bookings"], 0) * settings.leases
        links = homes + len(self._layout.names)
        waited_steps = links / 2 * settings.time.on_the_wall  # For step 0 to begin, on average.
        probe_packets = PROBE_PACKETS * probes(
            steps * links + waited_steps,
            silent_steps * settings.keeps_silence + waited_steps,
            settings.network.pace_seconds,
            every,
        )
        at_home = PROBE_PACKETS * probes(home_steps, silent_steps, settings.time.seconds, every)
        home_bytes = totals["home_ip_bytes"] + HEADER_BYTES * at_home
        months = max(home_steps, 1) * settings.time.seconds / _MONTH_SECONDS
        return {name: totals[name] for name in _COUNTS} | {
            "estimated_ip_bytes": totals["ip_bytes"],
            "estimated_keepalive_bytes": round(HEADER_BYTES * probe_packets),
            "estimated_packets": round(totals["half_packets"] / 2 + probe_packets),
            "home_bytes_a_month": round(home_bytes / months),
        }

    def _is_clock(self, below: bool, kind: int) -> bool:
        settings = self._settings
        return below and kind in _TICKS and settings.leases and not settings.keeps_silence

    def _add(self, key: _Key, messages: int, payload: int, wire: int) -> None:
        step, _, below, kind = key
        settings = self._settings
        are_spaced = below and settings.keeps_silence
        sent = packets_of(kind, messages, wire, self._is_encrypted, are_spaced)
        self.totals.update(half_packets=round(2 * sent.packets), ip_bytes=round(sent.ip_bytes))
        if self._is_clock(below, kind):
            self.totals.update(clock_messages=messages, clock_wire_bytes=wire)
            return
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
        if below and step >= 0:  # As it would be on a real home's link.
            wire += CURVE_BYTES * messages * (not self._is_encrypted)
            at_home = packets_of(kind, messages, wire, True, settings.leases)
            bookings = messages * (kind == KINDS[Booking])
            self.totals.update(home_ip_bytes=round(at_home.ip_bytes), bookings=bookings)

    def _row(self, key: _Key, counts: list[int]) -> tuple[object, ...]:
        step, microgrid, below, kind = key
        ends = ("central-entity", "household") if below else ("grid-operator", "central-entity")
        name = self._layout.names[microgrid] if microgrid >= 0 else ""
        heading = "clock" if self._is_clock(below, kind) else HEADINGS[kind]
        return step, name, *(ends if kind in DOWNWARD else ends[::-1]), heading, *counts
