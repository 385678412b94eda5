"""Counts messages and bytes. The parent of a link counts both ways, so each is counted once."""

from collections import defaultdict

from protocol.messages import DROPPED, Tally

# CURVE wraps a frame in a command name (8), a nonce (8), a MAC (16) and a flag byte (1).
CURVE_BYTES = 33
HEADER_BYTES = 52  # IPv4 and TCP with timestamps, for each segment.
SEGMENT_BYTES = 1448


def wire_size(payload: int, encrypted: bool) -> int:
    """Returns what TCP carries for a message.

    ZeroMQ adds a flag byte and a length of 1 or 8 bytes.
    """
    body = payload + CURVE_BYTES * encrypted
    return body + (2 if body < 256 else 9)


class TrafficCounter:
    """Counts messages and bytes by their step and heading.

    `relayed` holds what the child at the other end counted on its own links.
    """

    def __init__(self, encrypted: bool) -> None:
        self._encrypted = encrypted
        self._counts: defaultdict[tuple[int, int, int], int] = defaultdict(int)
        self.relayed: Tally = ()

    def count(self, step: int, heading: int, payload: int) -> None:
        self._counts[step, heading, payload] += 1

    def refile(self, step: int, heading: int, payload: int) -> None:
        """Moves one counted message among the dropped."""
        self._counts[step, heading, payload] -= 1
        self.count(step, DROPPED, payload)

    def take(self) -> Tally:
        """Returns the counts since the last call."""
        sums: defaultdict[tuple[int, int], list[int]] = defaultdict(lambda: [0, 0, 0])
        for (step, heading, payload), messages in self._counts.items():
            for index, each in enumerate((1, payload, wire_size(payload, self._encrypted))):
                sums[step, heading][index] += messages * each
        self._counts.clear()
        return tuple((*key, n, payload, wire) for key, (n, payload, wire) in sorted(sums.items()))
