"""The in-memory transport: the same bytes as over TCP, handed over by function calls."""

import asyncio
from collections.abc import Callable

from protocol.messages import Message
from protocol.session import Session
from protocol.transports.interface import Receiver


class MemoryPort:
    encrypted = False
    real_time = False

    def __init__(self) -> None:
        self._children: dict[bytes, Callable[[bytes], bytes | None]] = {}

    def open(self, receiver: Receiver) -> None:
        self._receiver = receiver

    def send(self, peer: bytes, frame: bytes) -> bool:
        reply = self._children[peer](frame)
        if reply is not None:
            self._receiver(peer, reply, None)
        return True

    def connect(self, deliver: Callable[[bytes], bytes | None]) -> Callable[[bytes], None]:
        """Joins a child whose frames go to `deliver`, which may reply. Returns its way to send."""
        peer = b"%d" % len(self._children)
        self._children[peer] = deliver
        return lambda frame: self._receiver(peer, frame, None)

    def attach(self, session: Session, handle: Callable[[Message], Message | None]) -> None:
        """Joins a child that answers at once."""
        self.connect(lambda frame: session.answer(frame, handle))(session.on_connected())


class MemoryUplink:
    def __init__(self, port: MemoryPort, session: Session) -> None:
        self._inbox: asyncio.Queue[bytes] = asyncio.Queue()
        self._send = port.connect(self._inbox.put_nowait)
        self._send(session.on_connected())

    async def receive(self) -> bytes:
        return await self._inbox.get()

    def send(self, frame: bytes) -> None:
        self._send(frame)
