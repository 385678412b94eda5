"""A server's address, and its port, which is opened before any thread that could only log."""

import re
import socket
from contextlib import suppress
from ipaddress import ip_address

from user_input.errors import InputError


def host_in(address: str) -> str:
    """Returns the host of `[HOST:]PORT`. With none it is loopback."""
    return address.strip().removeprefix("tcp://").rpartition(":")[0] or "127.0.0.1"


def listener(address: str, setting: str) -> socket.socket:
    """Listens at `[HOST:]PORT`, which the named `setting` gave."""
    host = host_in(address)
    port = address.strip().removeprefix("tcp://").rpartition(":")[2]
    if not (port.isascii() and port.isdecimal() and 0 < int(port) < 65_536):
        raise InputError(f"{setting}: {address!r} is no address; write it like 192.0.2.7:7100")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), int(port)), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{setting} {address}: {cause}. Choose another port.") from None


def url_of(listening: socket.socket) -> str:
    """Returns where a browser on this machine finds a server."""
    host, port, *_ = listening.getsockname()
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def is_own_name(asked: str, host: str) -> bool:
    """Whether a request's `Host` header names a server that listens at `host`.

    Another site can make its own name point at this machine, and a browser would then let it read
    the answer. It cannot do that with an address.
    """
    name = re.sub(r":\d*$", "", asked).strip("[]").lower()
    with suppress(ValueError):
        ip_address(name)
        return True
    return name in ("localhost", host.lower(), socket.gethostname().lower())
