"""Emulates links with delay, jitter, a rate and loss: when the messages of a round arrive."""

import asyncio
from collections.abc import Callable, Mapping
from zlib import crc32

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.links import Link
from protocol.traffic.counter import HEADER_BYTES, SEGMENT_BYTES, wire_size
from protocol.transports.interface import Port

_LEAST_MARGIN_MS = 200  # Linux resends no sooner than this long after a round trip.


class Delays:
    """Draws the times that messages take on a link.

    Times are seconds from the start of the round. The same name gives the same draws.
    """

    def __init__(self, link: Link, name: str) -> None:
        self._link = link
        self._random = np.random.default_rng(crc32(name.encode()))
        self._medium_free = 0.0

    def down(self, wire_bytes: Floats) -> Floats:
        """Returns when each request reaches its child."""
        self._medium_free = 0.0
        return self.up(np.zeros(len(wire_bytes)), wire_bytes)

    def up(self, ready: Floats, wire_bytes: Floats) -> Floats:
        """Returns when each reply reaches the parent, given when it is ready to go."""
        link = self._link
        count = len(wire_bytes)
        segments = np.ceil(wire_bytes / SEGMENT_BYTES)
        losses = self._random.negative_binomial(segments, 1 - link.loss)
        bits = 8 * (wire_bytes + HEADER_BYTES * segments) * (1 + losses / segments)
        sending = bits / (link.rate_kbps * 1000)
        sent = self._in_turn(ready, sending) if link.shared else ready + sending

        jitter = link.jitter_ms * self._random.uniform(-1, 1, count)
        flight = np.maximum(link.delay_ms + jitter, 0) / 1000
        timer = (2 * link.delay_ms + max(2 * link.jitter_ms, _LEAST_MARGIN_MS)) / 1000
        arrival: Floats = sent + flight + timer * (2.0**losses - 1)  # TCP doubles its timer.
        return arrival

    def _in_turn(self, ready: Floats, sending: Floats) -> Floats:
        sent = np.empty(len(ready))
        for i in np.argsort(ready, kind="stable"):
            self._medium_free = sent[i] = max(self._medium_free, ready[i]) + sending[i]
        return sent


class Emulation:
    """Holds a parent's rounds back on a real clock. On a virtual one it only adds the times up."""

    def __init__(self, link: Link, name: str, port: Port) -> None:
        self._delays = Delays(link, name)
        self._port = port
        self._loop = asyncio.get_running_loop()

    def depart(self, frames: Mapping[str, bytes], send: Callable[[str], None]) -> float:
        """Has each request sent when it is due, and returns how long the last is really held."""
        times = self._delays.down(self._sizes(list(map(len, frames.values())))).tolist()
        self._sent_at: dict[str, float] = dict(zip(frames, times, strict=True))
        for name, seconds in self._sent_at.items():
            if self._port.real_time:
                self._loop.call_later(seconds, send, name)
            else:
                send(name)
        return self.last_arrival if self._port.real_time else 0.0

    @property
    def last_arrival(self) -> float:
        """The seconds until all that has last departed is there."""
        return max(self._sent_at.values(), default=0.0)

    async def come_back(
        self, payloads: Mapping[str, int], arrivals: Mapping[str, float], below: Mapping[str, float]
    ) -> float:
        """Waits until the replies are due, and returns the time on links, those `below` too."""
        names = [name for name in self._sent_at if name in payloads]
        if not names:
            return 0.0
        ready = np.array([self._sent_at[name] + below[name] for name in names])
        back = self._delays.up(ready, self._sizes([payloads[name] for name in names]))
        if self._port.real_time:
            arrived = np.array([arrivals[name] for name in names])
            await asyncio.sleep((arrived + back - ready).max() - self._loop.time())
        return float(back.max())

    def _sizes(self, payloads: list[int]) -> Floats:
        return np.array([wire_size(size, self._port.encrypted) for size in payloads], dtype=float)
