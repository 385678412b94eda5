"""The server's process. It answers GET on a few fixed paths, and only ever reads."""

import json
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from threading import Thread
from time import monotonic

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from node_io.listening import is_own_name
from tieline.live.metrics import exposition
from tieline.live.status import Status, read_status

_READINGS_A_SECOND = 4  # However many ask.
_FILES = {"/": ("page.html", "text/html"), "/page.js": ("page.js", "text/javascript")}
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; img-src data:",
}
_FOREIGN_NAME = "Ask for this page by its address, or by the name that --serve was given.\n"
_Reply = tuple[int, str, bytes]


def application(folder: Path, host: str = "127.0.0.1") -> web.Application:
    """Returns the pages of a server that listens at a `host`."""

    @lru_cache(maxsize=1)
    def status_at(_: int) -> Status | None:
        return read_status(folder)

    def route(path: str, reply: Callable[[Status | None], _Reply]) -> web.RouteDef:
        async def handle(request: web.Request) -> web.Response:
            if not is_own_name(request.host, host):
                return web.Response(status=403, text=_FOREIGN_NAME, headers=_HEADERS)
            code, kind, body = reply(status_at(int(monotonic() * _READINGS_A_SECOND)))
            return web.Response(status=code, body=body, headers=_HEADERS | {"Content-Type": kind})

        return web.get(path, handle)

    def file(name: str, kind: str) -> Callable[[Status | None], _Reply]:
        content = Path(__file__).with_name(name).read_bytes()
        return lambda _: (200, f"{kind}; charset=utf-8", content)

    app = web.Application(client_max_size=1024)
    app.add_routes(
        [
            *(route(path, file(*about)) for path, about in _FILES.items()),
            route("/status.json", lambda now: (200, "application/json", json.dumps(now).encode())),
            route("/metrics", lambda now: (200, CONTENT_TYPE_LATEST, exposition(now))),
            route("/healthz", _health),
        ]
    )
    return app


def _health(status: Status | None) -> _Reply:
    if status is None:
        return 503, "text/plain", b"starting\n"
    if not status["healthy"]:
        return 503, "text/plain", f"{status['problem']}\n".encode()
    return 200, "text/plain", b"ok\n"


def main() -> None:
    def follow_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    os.nice(10)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable()  # Whatever a stranger sends must not fill the run's log.
    Thread(target=follow_parent, daemon=True).start()
    listener = socket.socket(fileno=int(sys.argv[1]))
    web.run_app(
        application(Path(sys.argv[2]), sys.argv[3]), sock=listener, print=None, handle_signals=False
    )
