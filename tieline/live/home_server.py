"""Serves the owner's page from a thread of the household.

A change needs the token in a header, which no other site can make a browser send. Reading needs it
too, unless the server is on loopback and was asked for by a name of its own.
"""

import asyncio
import json
import secrets
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from socket import socket
from threading import Thread
from typing import Any

from aiohttp import web

from agents.devices.file.appliance_tables import Wish
from agents.devices.file.device_file import read_secret
from agents.devices.hubs.interface import SILENT
from agents.owner.view import OwnerView
from node_io.files import replace_file
from node_io.listening import is_own_name
from protocol.transports.keys import is_loopback
from user_input.errors import InputError, RunError
from user_input.schema import parse

_FILES = {"/": ("home.html", "text/html"), "/home.js": ("home.js", "text/javascript")}
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; img-src data:; "
    "frame-ancestors 'none'; form-action 'none'",
}
_SHORTEST_TOKEN = 16
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def token_in(path: Path) -> str:
    """Returns the token in a file, which is made if it is not there."""
    if not path.exists():
        replace_file(path, secrets.token_urlsafe(24) + "\n", mode=0o600)
    token = (read_secret(str(path)) or "").strip()
    if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(f"{path} must hold {_SHORTEST_TOKEN} plain characters or more. Remove it.")
    return token


def application(view: OwnerView, token: str, is_on_loopback: bool) -> web.Application:
    def has_token(request: web.Request) -> bool:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        return secrets.compare_digest(given, f"Bearer {token}".encode())

    async def status(request: web.Request) -> web.Response:
        if not (has_token(request) or (is_on_loopback and is_own_name(request.host, ""))):
            return _reply({"error": "This needs the token."}, 401)
        return _reply(view.status())

    async def change_car(request: web.Request) -> web.Response:
        origin = request.headers.get("Origin")
        if origin and origin.partition("://")[2] != request.host:
            return _reply({"error": "Another site may change nothing."}, 403)
        if not has_token(request):
            return _reply({"error": "This needs the token."}, 401)
        if not view.cars:
            return _reply({"error": "The device file has no [car]."}, 404)
        try:
            fields = json.loads(await request.read())
            _change(view, fields)
        except (InputError, RunError) as error:
            return _reply({"error": str(error)}, 400)
        except (ValueError, TypeError, AttributeError):
            return _reply({"error": "Send an object of JSON."}, 400)
        return _reply(view.status())

    def file(name: str, kind: str) -> _Handler:
        content = Path(__file__).with_name(name).read_text("utf-8")

        async def handle(_: web.Request) -> web.Response:
            return web.Response(text=content, content_type=kind, headers=_HEADERS)

        return handle

    app = web.Application(client_max_size=1024)
    app.add_routes([web.get(path, file(*about)) for path, about in _FILES.items()])
    app.add_routes([web.get("/status.json", status), web.post("/car", change_car)])
    return app


def _change(view: OwnerView, fields: dict[str, Any]) -> None:
    """Takes an owner's wish for the `charger` of this number. What it leaves out stays."""
    cars = dict(enumerate(view.cars.values(), start=1))
    if (number := fields.pop("charger", 1)) not in cars:
        raise InputError(f"Car: there is no charger {number!r}.")
    keeper = cars[number].keeper
    charge_now = fields.pop("charge_now", False) is True
    goals = {"energy_kwh", "target_percent"}
    kept = keeper.wish.model_dump(include={"ready_by"} | (set() if goals & set(fields) else goals))
    keeper.change(parse(Wish, kept | fields, "Car") if fields else None, charge_now)


def _reply(content: dict[str, Any], status: int = 200) -> web.Response:
    return web.json_response(content, status=status, headers=_HEADERS)


@contextmanager
def serving_home(listening: socket, token: str, view: OwnerView) -> Iterator[None]:
    app = application(view, token, is_loopback(listening.getsockname()[0]))
    runner = web.AppRunner(app, access_log=None, logger=SILENT, shutdown_timeout=1)
    loop = asyncio.new_event_loop()
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.SockSite(runner, listening).start())
    thread = Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.run_until_complete(runner.cleanup())
        loop.close()
