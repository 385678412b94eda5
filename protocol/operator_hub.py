"""The operator's side of its links, whose children have children of their own."""

from collections.abc import Sequence

from gridmodel.links import Link
from gridmodel.settings import Settings
from node_io.log import Log
from protocol.hub import Hub
from protocol.messages import SET_UP, Busy, Message, Ready, Summary
from protocol.transports.interface import Port


class OperatorHub(Hub):
    """Asks central entities. They say when they are ready or busy, and relay their own traffic."""

    _children_are_parents = True

    def __init__(self, port: Port, names: Sequence[str], settings: Settings, log: Log) -> None:
        super().__init__(port, names, settings, log, name="")

    @staticmethod
    def _links(settings: Settings) -> tuple[Link | None, float]:
        return settings.network.backbone, settings.network.microgrid_timeout_seconds

    def _aside(self, name: str, message: Message, payload: int) -> None:
        if self._round and name in self._round.asked and type(message) in (Ready, Summary):
            self._round.awaited.add(name)  # It is back, so this round waits for it too.
        if type(message) is Busy:
            self.port.received(name, message, payload, self.port.step)
            if self._round and name in self._round.awaited:
                self._round.deadline = max(self._round.deadline, self._loop.time() + self._timeout)
        elif type(message) is Ready:
            self.port.received(name, message, payload, SET_UP)
            self.roster.mark_present(name)
        else:
            super()._aside(name, message, payload)
