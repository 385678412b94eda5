"""What a transport gives the two ends of a link."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

# Called with the sender's connection, its frame, and the name that its key proves, if any.
Receiver: TypeAlias = Callable[[bytes, bytes, str | None], None]


class Port(Protocol):
    """A parent's end, to which any number of children connect."""

    encrypted: bool
    real_time: bool  # Whether a link's delays are waited for, or only added up.

    def open(self, receiver: Receiver) -> None: ...

    def send(self, peer: bytes, frame: bytes) -> bool:
        """Sends without blocking. Returns False if the peer is known to be gone."""

    def flush(self) -> None:
        """Delivers whatever it has held back of the frames that were sent."""


class Uplink(Protocol):
    """The end of a child that has children of its own. It says hello whenever it connects."""

    async def receive(self) -> bytes: ...
    def send(self, frame: bytes) -> None: ...
