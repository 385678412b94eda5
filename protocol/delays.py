"""When the messages of one round arrive, on a link with delay, jitter, a rate and loss."""

from zlib import crc32

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.links import Link
from protocol.meter import HEADER_BYTES, SEGMENT_BYTES

_LEAST_MARGIN_MS = 200  # Linux resends no sooner than this long after a round trip.


class Delays:
    """Times are seconds from the start of the round. The same name gives the same draws."""

    def __init__(self, link: Link, name: str) -> None:
        self._link, self._random = link, np.random.default_rng(crc32(name.encode()))
        self._medium_free = 0.0

    def down(self, wire_bytes: Floats) -> Floats:
        """When each request reaches its child."""
        self._medium_free = 0.0
        return self.up(np.zeros(len(wire_bytes)), wire_bytes)

    def up(self, ready: Floats, wire_bytes: Floats) -> Floats:
        """When each reply reaches the parent, given when it is ready to go."""
        link, count = self._link, len(wire_bytes)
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
