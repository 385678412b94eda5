"""A child's TCP connection: one DEALER socket, which tells its session of all that happens."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import ceil
from time import monotonic

import zmq

from protocol.messages import Message
from protocol.session import CHECK_SECONDS, OwnClock, Session
from protocol.transports.keys import Keys
from protocol.transports.sockets import (
    HANDSHAKE_FAILED,
    NOW,
    Socket,
    events,
    new_socket,
    sender,
    unwatch,
    watch,
)


class Dialer:
    """Dials a parent, and dials again whenever its session says so."""

    def __init__(self, address: str, keys: Keys | None, session: Session) -> None:
        self.session = session
        session.address = address
        self._context = zmq.Context()
        probe_seconds = session.network.probe_seconds
        self.socket, self._endpoint = new_socket(self._context, zmq.DEALER, address, probe_seconds)
        self.socket.rcvtimeo = int(CHECK_SECONDS * 1000)
        self.socket.reconnect_ivl_max = 1000
        self.socket.connect_timeout = 3000
        if keys and keys.parent:
            self.socket.curve_serverkey = keys.parent.encode()
            self.socket.curve_publickey = keys.public.encode()
            self.socket.curve_secretkey = keys.secret.encode()
        self.monitor = self.socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | HANDSHAKE_FAILED
        )
        self.socket.connect(self._endpoint)

    def serve(
        self, handle: Callable[[Message], Message | None], is_over: Callable[[], bool]
    ) -> None:
        """Answers the parent's requests, blocking between them, until the run is over."""
        receive = self.socket.recv
        send = sender(self.socket)
        session = self.session
        while True:
            if not session.connected:
                self.monitor.poll(int(CHECK_SECONDS * 1000))
                self.follow_connection()
            try:
                if reply := session.answer(receive(0 if session.connected else NOW), handle):
                    send(reply, NOW)
                elif is_over():
                    return
            except zmq.Again:  # Silence; or a reply that could not go, and so misses its deadline.
                self.follow_connection()
                self.bear_silence()

    def serve_by(
        self,
        clock: OwnClock,
        handle: Callable[[Message], Message | None],
        is_over: Callable[[], bool],
    ) -> None:
        """Answers the parent, and has the child woken in time, until the run is over."""
        session = self.session
        poller = zmq.Poller()
        poller.register(self.socket, zmq.POLLIN)
        poller.register(self.monitor, zmq.POLLIN)
        while not is_over():
            ready = dict(poller.poll(ceil(1000 * min(clock.seconds_to_wait(), CHECK_SECONDS))))
            self.follow_connection()
            if self.socket in ready:
                frame = session.answer(self.socket.recv(NOW), handle)
            else:
                self.bear_silence()
                frame = session.unasked(clock.wake())
            if frame:
                self.send(frame)

    def send(self, frame: bytes) -> None:
        try:
            self.socket.send(frame, NOW)
        except zmq.Again:  # To the parent this is a missed deadline like any other.
            self.session.log.debug("could not send")

    def follow_connection(self) -> None:
        for event, detail in events(self.monitor):
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.send(self.session.on_connected())
            elif event & HANDSHAKE_FAILED:
                mismatch = detail == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH
                self.session.on_broken_handshake(
                    event == zmq.EVENT_HANDSHAKE_FAILED_AUTH or mismatch
                )
            else:
                self.session.on_disconnected()

    def bear_silence(self) -> None:
        if self.session.on_silence(monotonic()):
            self.socket.disconnect(self._endpoint)
            self.socket.connect(self._endpoint)

    def close(self) -> None:
        self.socket.disable_monitor()
        self._context.destroy(linger=None if self.session.connected else 0)


class TcpUplink:
    """A `Dialer` for a node that runs an event loop."""

    def __init__(self, dialer: Dialer) -> None:
        self._dialer = dialer
        self._stirred = asyncio.Event()
        for socket in (dialer.socket, dialer.monitor):
            watch(socket, partial(self._stir, socket))

    async def receive(self) -> bytes:
        while True:
            self._stirred.clear()
            self._dialer.follow_connection()
            with suppress(zmq.Again):
                return self._dialer.socket.recv(NOW)
            self._dialer.bear_silence()
            with suppress(TimeoutError):
                async with asyncio.timeout(CHECK_SECONDS):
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
