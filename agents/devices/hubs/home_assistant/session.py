"""One logged-in connection to Home Assistant, whose requests wait for their answers."""

import json
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPSConnection
from itertools import count
from ssl import SSLContext
from typing import Any
from urllib.parse import urlsplit

from websockets.sync.client import ClientConnection, connect

from agents.devices.hubs.home_assistant.watchdog import HAND_BACK
from agents.devices.hubs.interface import SILENT

_TIMEOUT_SECONDS = 20.0
_LARGEST_MESSAGE = 2**22


class HassRefusalError(Exception):
    """Home Assistant has refused the token or a request."""


class HandedBackError(Exception):
    """The watchdog has acted."""


class HassSocket:
    def __init__(self, socket: ClientConnection, url: str, token: str, tls: SSLContext | None):
        self._socket = socket
        self._host = urlsplit(url).netloc
        self._token = token
        self._tls = tls
        self._ids = count(1)
        self._receive()
        socket.send(json.dumps({"type": "auth", "access_token": token}))
        if self._receive().get("type") != "auth_ok":
            raise HassRefusalError("the token. Make a long-lived one in an administrator's profile")

    def ask(self, kind: str, **fields: object) -> int:
        """Makes a request, waits for its result, and returns its id."""
        number = next(self._ids)
        self._socket.send(json.dumps({"id": number, "type": kind, **fields}))
        if not (reply := self._next(number, "result")).get("success"):
            raise HassRefusalError(f"{kind}: {str(reply['error']['message'])[:200]}")
        return number

    def render(self, template: str, **variables: object) -> Any:
        """Returns what a template of JSON gives now."""
        number = self.ask("render_template", template=template, variables=variables)
        result = self._next(number, "event")["event"]["result"]
        self.ask("unsubscribe_events", subscription=number)
        return json.loads(result) if isinstance(result, str) else result

    def set_state(self, entity: str, state: float, attributes: Mapping[str, object]) -> None:
        """Makes or changes an entity, which only the REST API can."""
        connection = (
            HTTPSConnection(self._host, timeout=_TIMEOUT_SECONDS, context=self._tls)
            if self._tls
            else HTTPConnection(self._host, timeout=_TIMEOUT_SECONDS)
        )
        body = json.dumps({"state": state, "attributes": attributes})
        with closing(connection):
            headers = {"Authorization": f"Bearer {self._token}"}
            connection.request("POST", f"/api/states/{entity}", body, headers)
            connection.getresponse().read()

    def _next(self, number: int, kind: str) -> dict[str, Any]:
        while True:
            message = self._receive()
            if (message.get("id"), message.get("type")) == (number, kind):
                return message
            if message.get("event", {}).get("event_type") == HAND_BACK:
                raise HandedBackError

    def _receive(self) -> dict[str, Any]:
        return dict(json.loads(self._socket.recv(_TIMEOUT_SECONDS)))


@contextmanager
def logged_in(url: str, token: str, tls: SSLContext | None) -> Iterator[HassSocket]:
    with connect(
        f"ws{url.removeprefix('http').rstrip('/')}/api/websocket",
        ssl=tls,
        proxy=None,
        open_timeout=5,
        close_timeout=1,
        max_size=_LARGEST_MESSAGE,
        logger=SILENT,
    ) as socket:
        yield HassSocket(socket, url, token, tls)
