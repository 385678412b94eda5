"""A parent's port, with all that passes it counted."""

from collections.abc import Sequence

from node_io.log import Log, worth_logging
from protocol.messages import DROPPED, SET_UP, Farewell, Message, Summary, heading_of
from protocol.traffic.counter import TrafficCounter
from protocol.transports.interface import Port


class CountingPort:
    """Sends through a port, and counts all that passes it.

    Traffic is filed under `step`. Members that `relay` have a counter each, and bring the tallies
    of their own links. All others share `counter`, as do peers that have no name yet.
    """

    def __init__(self, port: Port, names: Sequence[str], relay: bool, log: Log) -> None:
        self.step = SET_UP
        self.counter = TrafficCounter(port.encrypted)
        self.counters = {
            name: TrafficCounter(port.encrypted) if relay else self.counter for name in names
        }
        self._port = port
        self._relay = relay
        self._log = log
        self._dropped = 0

    def send(self, peer: bytes, name: str | None, heading: int, frame: bytes, step: int) -> bool:
        if delivered := self._port.send(peer, frame):
            self._of(name).count(step, heading, len(frame))
        return delivered

    def received(self, name: str, message: Message, payload: int, step: int) -> None:
        self._of(name).count(step, heading_of(message), payload)

    def keep_tally(self, name: str, message: Message) -> None:
        if self._relay and isinstance(message, Summary | Farewell):
            self.counters[name].relayed += message.tally

    def dropped(self, name: str | None, payload: int, cause: str, was: int | None = None) -> None:
        """Counts and logs a message that is thrown away.

        `was` is the heading under which the message has been counted already.
        """
        if was is None:
            self._of(name).count(self.step, DROPPED, payload)
        else:
            self._of(name).refile(self.step, was, payload)
        self._dropped += 1
        if worth_logging(self._dropped):
            self._log.warning(
                "dropped a message", sender=name, cause=cause, step=self.step, dropped=self._dropped
            )

    def _of(self, name: str | None) -> TrafficCounter:
        return self.counters.get(name or "", self.counter)
