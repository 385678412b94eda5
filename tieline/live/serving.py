"""Starts the server in a process of its own, so that no browser can take time from a step."""

import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridmodel.errors import InputError
from protocol.transports.keys import split_address
from tieline.launch.exits import children_deaf_to_ctrl_c


@contextmanager
def serving(address: str, folder: Path) -> Iterator[str]:
    """Yields the page's address. The server stops when its pipe closes, however we end."""
    host, port = split_address(f"127.0.0.1:{address}" if address.strip().isdecimal() else address)
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), port), family=family)
    except OSError as error:
        raise InputError(f"--serve {address}: {error.strerror}. Choose another port.") from None
    home = str(Path(__file__).parents[2])
    program = (
        f"import sys; sys.path.append({home!r}); from {__package__}.server import main; main()"
    )
    with listener, children_deaf_to_ctrl_c():
        server = subprocess.Popen(
            [sys.executable, "-P", "-c", program, str(listener.fileno()), str(folder)],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
        )
    with server:
        try:
            yield f"http://{'127.0.0.1' if host == '0.0.0.0' else host}:{port}/"
        finally:
            server.kill()
