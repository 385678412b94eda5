"""A child's TCP connection: it dials, says hello on each connection, and gives up in the end."""

import asyncio
import socket as plain_socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic

import zmq

from gridmodel.settings import Network
from protocol.keys import Keys, split_address
from protocol.messages import Message
from protocol.session import LostParentError, RefusedError, Session
from protocol.sockets import HANDSHAKE_FAILED, NOW, Socket, events, new_socket, unwatch, watch

_CHECK_SECONDS = 0.5
_REMINDER_SECONDS = 10.0
_HANDSHAKE_TRIES = 3


class Dialer:
    def __init__(self, address: str, keys: Keys | None, session: Session, network: Network) -> None:
        self._address, self._session, self._network = address, session, network
        self._context = zmq.Context()
        self.socket, endpoint = new_socket(self._context, zmq.DEALER, address)
        self.socket.rcvtimeo = int(_CHECK_SECONDS * 1000)
        self.socket.reconnect_ivl_max, self.socket.connect_timeout = 1000, 3000
        if keys and keys.parent:
            self.socket.curve_serverkey = keys.parent.encode()
            self.socket.curve_publickey = keys.public.encode()
            self.socket.curve_secretkey = keys.secret.encode()
        self.monitor = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | HANDSHAKE_FAILED
        )
        self.socket.connect(endpoint)
        self._connected, self._failures = False, 0
        self._silent_since: float | None = None
        self._reminder = monotonic() + _CHECK_SECONDS

    def serve(
        self, handle: Callable[[Message], Message | None], is_over: Callable[[], bool]
    ) -> None:
        """Answer the parent's requests, blocking between them, until the run is over."""
        receive, send, answer = self.socket.recv, self.socket.send, self._session.answer
        while True:
            if not self._connected:
                self.monitor.poll(int(_CHECK_SECONDS * 1000))
                self.follow_connection()
            try:
                frame, self._silent_since = receive(0 if self._connected else NOW), None
                if reply := answer(frame, handle):
                    send(reply, NOW)
                elif is_over():
                    return
            except zmq.Again:  # Silence; or a reply that could not go, and so misses its deadline.
                self.follow_connection()
                self.bear_silence()

    def take(self) -> bytes | None:
        try:
            frame = self.socket.recv(NOW)
        except zmq.Again:
            return None
        self._silent_since = None
        return frame

    def send(self, frame: bytes) -> None:
        try:
            self.socket.send(frame, NOW)
        except zmq.Again:  # To the parent this is a missed deadline like any other.
            self._session.log.debug("could not send")

    def follow_connection(self) -> None:
        for event in events(self.monitor):
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._connected, self._failures = True, 0
                self.send(self._session.greeting)
            elif event & HANDSHAKE_FAILED:
                self._handshake_failed(event)
            elif self._connected:
                self._connected = self._session.welcomed = False
                self._reminder = monotonic() + _CHECK_SECONDS

    def bear_silence(self) -> None:
        session, network, now = self._session, self._network, monotonic()
        if self._silent_since is None:
            self._silent_since = now
        patience = network.give_up_seconds
        if session.welcomed:
            patience += network.pace_seconds if session.running else 2 * network.join_seconds
        if now - self._silent_since > patience:
            raise LostParentError(
                f"Gave up on {session.parent} at {self._address}: nothing heard for "
                f"{patience:g} s. Check that it runs and can be reached, then start again."
            )
        if not session.welcomed and now >= self._reminder:
            self._reminder = now + _REMINDER_SECONDS
            session.log.info(
                "waiting for",
                parent=session.parent,
                address=self._address,
                gives_up_in_seconds=round(self._silent_since + patience - now),
            )

    def close(self) -> None:
        self.socket.disable_monitor()
        self._context.destroy(linger=None if self._connected else 0)

    def _handshake_failed(self, event: int) -> None:
        """A parent that cannot decrypt just hangs up, but so does a proxy with nobody behind it."""
        self._failures += 1
        certain = event != zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        if certain or (self._failures % _HANDSHAKE_TRIES == 0 and self._speaks_zeromq()):
            raise RefusedError(
                f"Turned away by {self._session.parent} at {self._address}: the keys do not "
                "match, or only one end has any. Use bundles of one deployment."
            )

    def _speaks_zeromq(self) -> bool:
        host, port = split_address(self._address)
        try:
            with plain_socket.create_connection((host.strip("[]"), port), timeout=1) as probe:
                return probe.recv(1) == b"\xff"
        except OSError:
            return False


class TcpUplink:
    """A `Dialer` for a node that runs an event loop."""

    def __init__(self, dialer: Dialer) -> None:
        self._dialer, self._stirred = dialer, asyncio.Event()
        for socket in (dialer.socket, dialer.monitor):
            watch(socket, partial(self._stir, socket))

    async def receive(self) -> bytes:
        while True:
            self._stirred.clear()
            self._dialer.follow_connection()
            if (frame := self._dialer.take()) is not None:
                return frame
            self._dialer.bear_silence()
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_SECONDS):
                    await self._stirred.wait()

    def send(self, frame: bytes) -> None:
        self._dialer.send(frame)
        self._stirred.set()  # Sending can swallow the signal that a frame has come.

    def close(self) -> None:
        unwatch(self._dialer.socket)
        unwatch(self._dialer.monitor)
        self._dialer.close()

    def _stir(self, socket: Socket) -> None:
        if not socket.closed:
            socket.get(zmq.EVENTS)  # Asking resets ZeroMQ's signal.
            self._stirred.set()
