"""Starts the server in a process of its own, so that no browser can take time from a step."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from node_io.listening import host_in, listener, url_of
from tieline.launch.interrupts import children_deaf_to_ctrl_c


@contextmanager
def serving(address: str, folder: Path) -> Iterator[str]:
    """Yields the page's address. The server stops when its pipe closes, however we end."""
    listening = listener(address, "--serve")
    url = url_of(listening)
    host = host_in(address)
    home = str(Path(__file__).parents[2])
    program = (
        f"import sys; sys.path.append({home!r}); from {__package__}.server import main; main()"
    )
    with listening, children_deaf_to_ctrl_c():
        server = subprocess.Popen(
            [sys.executable, "-P", "-c", program, str(listening.fileno()), str(folder), host],
            stdin=subprocess.PIPE,
            pass_fds=[listening.fileno()],
        )
    with server:
        try:
            yield url
        finally:
            server.kill()
