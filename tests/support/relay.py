"""A TCP relay on loopback that counts what it carries, and can fail as real links do."""

import socket
import sys
import threading
import time
from contextlib import suppress


def frames_after_handshake(stream):
    """Bytes of a ZMTP 3 stream without its greeting, and without the handshake's commands."""
    at = 64
    while at < len(stream):
        head = 9 if stream[at] & 2 else 2
        body = stream[at + head :]
        if not stream[at] & 4 or body.startswith(b"\x07MESSAGE"):
            break
        at += head + int.from_bytes(stream[at + 1 : at + head])
    return max(len(stream) - at, 0)


def bytes_received(connection):
    """Linux's own count, `tcpi_bytes_received`."""
    info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 136)
    return int.from_bytes(info[128:], sys.byteorder)


class Relay:
    """It hangs up on the first `refusals` connections, once each has begun its handshake."""

    def __init__(self, target, refusals=0):
        self.delay_seconds, self._refusals, self._forgotten = 0, refusals, set()
        host, port = target.split(":")
        self._target, self._streams, self._pumps, self._sockets = (host, int(port)), [], [], []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        """Once both ends have gone. Returns the bytes carried after the handshakes."""
        self._listener.shutdown(socket.SHUT_RDWR)
        for pump in self._pumps:
            pump.join(60)
        self.kernel_bytes = sum(map(bytes_received, self._sockets))
        for each in (self._listener, *self._sockets):
            each.close()
        return sum(frames_after_handshake(bytes(stream)) for stream in self._streams)

    def forget(self):
        """As a NAT does: the child's connection is reset, and the parent is never told."""
        self._forgotten |= set(self._sockets)
        for near in self._sockets[::2]:
            with suppress(OSError):
                near.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                self._join(self._listener.accept()[0])

    def _join(self, near):
        if self._refusals:
            self._refusals -= 1
            near.recv(1)
            near.close()
            return
        try:
            far = socket.create_connection(self._target)
        except OSError:
            near.close()
            return
        self._sockets += [near, far]
        for source, sink in ((near, far), (far, near)):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._streams.append(stream := bytearray())
            pump = threading.Thread(target=self._pump, args=(source, sink, stream), daemon=True)
            self._pumps.append(pump)
            pump.start()

    def _pump(self, source, sink, stream):
        with suppress(OSError):
            while chunk := source.recv(65_536):
                stream += chunk
                time.sleep(self.delay_seconds)
                if sink not in self._forgotten:
                    sink.sendall(chunk)
        with suppress(OSError):
            if sink not in self._forgotten:
                sink.shutdown(socket.SHUT_WR)
