"""A parent's TCP port: one ROUTER socket, which with keys admits only those on its list."""

import asyncio
from collections import Counter

import zmq
from zmq.utils import z85

from node_io.log import Log, worth_logging
from protocol.transports.interface import Receiver
from protocol.transports.keys import Keys
from protocol.transports.sockets import MORE_NOW, NOW, events, new_socket, sender, unwatch, watch
from user_input.errors import RunError

_BATCH = 2000  # Frames read before timers get a turn, so that a flood delays no deadline.
_PROBE_SECONDS = 32_767  # The children probe. This, the most there is, only clears dead ones away.


class TcpPort:
    real_time = True

    def __init__(self, address: str, keys: Keys | None, log: Log) -> None:
        self.encrypted = keys is not None
        self._log = log
        self._failures = Counter[str]()
        self._drain_due = False
        self._loop = asyncio.get_running_loop()
        self._context = zmq.Context()
        self._socket, endpoint = new_socket(self._context, zmq.ROUTER, address, _PROBE_SECONDS)
        self._send = sender(self._socket)
        self._socket.router_mandatory = True
        self._socket.backlog = 4096
        self._monitor = self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        self._watched = [(self._socket, self._drain), (self._monitor, self._report_handshakes)]
        if keys:
            self._holders = {z85.decode(key.encode()): n for n, key in keys.members.items()}
            self._gate = self._context.socket(zmq.REP)
            self._gate.bind("inproc://zeromq.zap.01")
            self._watched.append((self._gate, self._check_keys))
            self._socket.curve_server = True
            self._socket.curve_secretkey = keys.secret.encode()
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise RunError(
                f"Cannot listen on {address}: {zmq.strerror(error.errno or 0)}. "
                "Stop what uses that port, or choose another address with --listen."
            ) from None
        log.info("listening", address=address, encrypted=self.encrypted)

    def open(self, receiver: Receiver) -> None:
        self._receiver = receiver
        for socket, drain in self._watched:
            watch(socket, drain)

    def send(self, peer: bytes, frame: bytes) -> bool:
        if not self._drain_due:  # Sending can swallow the signal that a frame has come.
            self._drain_soon()
        try:
            self._send(peer, MORE_NOW)
            self._send(frame, NOW)
        except zmq.ZMQError:
            return False
        return True

    def flush(self) -> None:
        """Does nothing, since no frame is held back."""

    def close(self) -> None:
        for socket, _ in self._watched:
            unwatch(socket)
        self._socket.disable_monitor()
        self._context.destroy()

    def _drain_soon(self) -> None:
        self._drain_due = True
        self._loop.call_soon(self._drain)

    def _drain(self) -> None:
        self._drain_due = False
        if self._socket.closed:
            return
        receive = self._socket.recv
        for _ in range(_BATCH):
            try:
                peer = receive(NOW)
            except zmq.Again:
                return
            part = receive(NOW, False)
            frame = part.bytes
            holder = str(part.get("User-Id")) if self.encrypted else None
            while part.more:  # A message is one frame. More make it one that does not decode.
                part = receive(NOW, False)
                frame = b""
            self._receiver(peer, frame, holder)
        self._drain_soon()

    def _check_keys(self) -> None:
        """Answers ZeroMQ's question (ZAP, RFC 27) whether a key may connect, and whose it is."""
        while not self._gate.closed and self._gate.poll(0):
            version, request, _, address, _, _, *credentials = self._gate.recv_multipart()
            holder = self._holders.get(b"".join(credentials))
            if holder is None:
                self._refused("its key is not on the allow-list", address=address.decode())
            verdict = [b"200", b"OK", holder.encode()] if holder else [b"400", b"Unlisted", b""]
            self._gate.send_multipart([version, request, *verdict, b""])

    def _report_handshakes(self) -> None:
        if not self._monitor.closed:
            for _, detail in events(self._monitor):
                if detail == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
                    cause = "it has no key" if self.encrypted else "it has keys, and this node none"
                elif detail == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC:
                    cause = "its handshake does not decrypt, as with the keys of another deployment"
                else:
                    cause = "its handshake is malformed"
                self._refused(cause)

    def _refused(self, reason: str, **details: str) -> None:
        self._failures[reason] += 1  # One intruder that keeps dialling must not hide another.
        if worth_logging(self._failures[reason]):
            self._log.warning("refused a connection", reason=reason, **details)
