"""ZeroMQ sockets as both ends of a TCP link set them up."""

import asyncio
from collections.abc import Callable, Iterator
from typing import TypeAlias

import zmq
from zmq.utils.monitor import parse_monitor_message

from protocol.codec import LARGEST_FRAME
from protocol.transports.keys import split_address

Socket: TypeAlias = zmq.Socket[bytes]
HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
# Plain integers: pyzmq's enums cost more than a small send does.
NOW = int(zmq.DONTWAIT)
MORE_NOW = int(zmq.DONTWAIT | zmq.SNDMORE)


def new_socket(
    context: zmq.Context[Socket], kind: int, address: str, probe_seconds: int
) -> tuple[Socket, str]:
    """Returns a socket that probes an idle link so often, and the address as ZeroMQ writes it."""
    host, port = split_address(address)
    socket = context.socket(kind)
    socket.linger = 1000
    socket.ipv6 = host.startswith("[")
    # Past this size ZeroMQ cuts the connection unread. Below it the codec drops and counts.
    socket.maxmsgsize = LARGEST_FRAME
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = probe_seconds
    socket.tcp_keepalive_intvl = min(probe_seconds, 15)  # A mobile link may need time to wake.
    socket.tcp_keepalive_cnt = 3
    return socket, f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port}"


def sender(socket: Socket) -> Callable[[bytes, int], object]:
    """Returns a socket's own `send`. pyzmq's wrapper around it adds a call to each message."""
    send: Callable[[bytes, int], object] = super(zmq.Socket, socket).send
    return send


def events(monitor: Socket) -> Iterator[tuple[int, int]]:
    """Yields each event of a monitor, with the value that says more about it."""
    while monitor.poll(0):
        found = parse_monitor_message(monitor.recv_multipart())
        yield found["event"], found["value"]


def watch(socket: Socket, drain: Callable[[], None]) -> None:
    """Calls `drain` when a socket stirs.

    ZeroMQ signals only a change, so it must read all there is.
    """
    loop = asyncio.get_running_loop()
    loop.add_reader(socket.fileno(), drain)
    loop.call_soon(drain)


def unwatch(socket: Socket) -> None:
    asyncio.get_running_loop().remove_reader(socket.fileno())
