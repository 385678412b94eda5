"""Connections that behave as TCP's do: in order, with delay, and with two ends that can differ."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from itertools import count
from random import Random
from typing import TypeAlias

from protocol.encodings.codecs import MARKED_KINDS
from protocol.messages import KINDS, Booking, Lease
from protocol.session import Session
from protocol.transports.interface import Receiver
from tieline.simulation.clock import Process

_LONGEST_LATENCY = _REDIAL_SECONDS = 0.1
_SILENCE_SECONDS = 5.0  # Coarser than over TCP, which only makes the simulation quicker.
_LOSABLE = MARKED_KINDS | {KINDS[Booking], KINDS[Lease]}
_Arrival: TypeAlias = Callable[[], None]


class SimulatedNetwork:
    """A simulated network.

    Links are named for their child. `on_frame` sees each frame as it is sent.
    """

    def __init__(self, random: Random, on_frame: Callable[[str, bytes], None]) -> None:
        self.ports: dict[str, SimulatedPort] = {}
        self.extra_seconds: dict[str, float] = {}
        self.cut: set[str] = set()
        self.losing: set[str] = set()  # The links that are to lose their next vector, or step.
        self.on_frame = on_frame
        self.peers = count()
        self._random = random
        self._loop = asyncio.get_running_loop()
        self._context = copy_context()

    def latency(self, link: str) -> float:
        return self._random.uniform(0.02, _LONGEST_LATENCY) + self.extra_seconds.get(link, 0.0)

    def loses(self, link: str, frame: bytes) -> bool:
        """Whether this frame is lost, as when ZeroMQ's queue is full."""
        is_lost = link in self.losing and frame[1] in _LOSABLE
        if is_lost:
            self.losing.remove(link)
        return is_lost

    def at(self, when: float, callback: Callable[[], None]) -> None:
        """Schedules a callback of the network, which goes on whichever process is frozen."""
        self._loop.call_at(when, callback, context=self._context)

    def after(self, seconds: float, callback: Callable[[], None]) -> None:
        self.at(self._loop.time() + seconds, callback)

    def now(self) -> float:
        return self._loop.time()


class SimulatedConnection:
    """A simulated connection.

    While it is `silent`, all is lost and neither end is told.
    """

    def __init__(
        self, network: SimulatedNetwork, child: "SimulatedUplink", port: "SimulatedPort"
    ) -> None:
        self.peer = b"%d" % next(network.peers)
        self.child = child
        self.port = port
        self.silent = False
        self._network = network
        self._due = [0.0, 0.0]
        self._greeted = False
        self._on_the_way = (deque[_Arrival](), deque[_Arrival]())
        port.connections[self.peer] = self

    def carry(self, upward: bool, arrive: _Arrival) -> None:
        def deliver() -> None:
            while arrive in queue:  # Whatever was sent before it comes first.
                first = queue.popleft()
                if not self.silent:
                    self._greeted |= upward
                    first()

        (queue := self._on_the_way[upward]).append(arrive)
        earliest = self._network.now() + self._network.latency(self.child.name)
        self._due[upward] = max(earliest, self._due[upward] + 1e-6)
        self._network.at(self._due[upward], deliver)

    def hurry(self) -> None:
        """Lets through what a delay still holds up. A quick run might else end before it."""
        for upward in (False, True):
            if self._due[upward] > self._network.now() + 2 * _LONGEST_LATENCY:
                self._due[upward] = 0.0
                self.carry(upward, lambda: None)

    def is_sound(self) -> bool:
        """Whether the hello has arrived, and no frame is still held up by a delay that is over."""
        return self._greeted and max(self._due) < self._network.now() + 2 * _LONGEST_LATENCY

    def close_parents_end(self) -> None:
        self.port.connections.pop(self.peer, None)


class SimulatedPort:
    encrypted = False
    real_time = True

    def __init__(self, network: SimulatedNetwork, name: str, process: Process) -> None:
        self.connections: dict[bytes, SimulatedConnection] = {}
        self._network = network
        self._name = name
        self._process = process

    def open(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._network.ports[self._name] = self

    def send(self, peer: bytes, frame: bytes) -> bool:
        if self._process.dead or (connection := self.connections.get(peer)) is None:
            return False
        if not self._network.loses(connection.child.name, frame):
            connection.carry(False, lambda: connection.child.arrive(connection, frame))
        self._network.on_frame(connection.child.name, frame)
        return True

    def flush(self) -> None:
        """Does nothing, since no frame is held back."""

    def arrive(self, peer: bytes, frame: bytes) -> None:
        def read() -> None:
            if not self._process.dead:
                self._receiver(peer, frame, None)

        asyncio.get_running_loop().call_soon(read, context=self._process.context.copy())

    def close(self) -> None:
        self._network.ports.pop(self._name, None)
        for connection in self.connections.values():
            connection.carry(False, partial(connection.child.lose, connection))
        self.connections.clear()


class SimulatedUplink:
    """A child's simulated end of a link. It stands in for a `Dialer` towards the session."""

    def __init__(
        self, network: SimulatedNetwork, name: str, parent: str, session: Session, process: Process
    ) -> None:
        self.name = name
        self.session = session
        self.connection: SimulatedConnection | None = None
        self._network = network
        self._parent = parent
        self._process = process
        self._events: deque[bytes | Callable[[], None]] = deque()
        self._stirred = asyncio.Event()
        self._dial_soon()

    async def receive(self) -> bytes:
        while True:
            self._stirred.clear()
            while self._events:
                if isinstance(event := self._events.popleft(), bytes):
                    return event
                event()
            if self.session.on_silence(self._network.now(), _SILENCE_SECONDS) and self.connection:
                self.close()
                self._dial_soon()
            with suppress(TimeoutError):
                async with asyncio.timeout(_SILENCE_SECONDS):
                    await self._stirred.wait()

    def send(self, frame: bytes) -> None:
        if (connection := self.connection) and not self._process.dead:
            if not self._network.loses(self.name, frame):
                connection.carry(True, lambda: connection.port.arrive(connection.peer, frame))
            self._network.on_frame(self.name, frame)

    def arrive(self, connection: SimulatedConnection, frame: bytes) -> None:
        if connection is self.connection:
            self._tell(frame)

    def lose(self, connection: SimulatedConnection) -> None:
        if connection is self.connection:
            self.connection = None
            self._tell(self.session.on_disconnected)
            self._dial_soon()

    def close(self) -> None:
        if connection := self.connection:
            self.connection = None
            connection.carry(True, connection.close_parents_end)

    def _dial_soon(self) -> None:
        self._network.after(_REDIAL_SECONDS, self._dial)

    def _dial(self) -> None:
        if self._process.dead:
            return
        port = self._network.ports.get(self._parent)
        if port is None or self.name in self._network.cut or self._process.frozen:
            self._network.after(2 * _REDIAL_SECONDS, self._dial)
        else:
            self.connection = SimulatedConnection(self._network, self, port)
            self._tell(lambda: self.send(self.session.on_connected()))

    def _tell(self, event: bytes | Callable[[], None]) -> None:
        self._events.append(event)
        self._stirred.set()
