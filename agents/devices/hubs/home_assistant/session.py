"""One logged-in connection to Home Assistant."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPSConnection
from itertools import count
from ssl import SSLContext
from typing import Any, TypeAlias
from urllib.parse import urlsplit

from websockets.sync.client import ClientConnection, connect

from agents.devices.hubs.home_assistant.watchdog import HAND_BACK
from agents.devices.hubs.interface import SILENT

_TIMEOUT_SECONDS = 20.0
_LARGEST_MESSAGE = 2**22
# Takes the result of a request, and the cause if that was refused.
_Answered: TypeAlias = Callable[[Any, str | None], None]


class HassRefusalError(Exception):
    """Home Assistant has refused a request."""


class WrongTokenError(Exception):
    """Home Assistant has refused the token."""


class HandedBackError(Exception):
    """The watchdog has acted."""


class HassSocket:
    """`ask` waits for its answer. `send` does not, since an action takes as long as its device.

    Home Assistant counts each write by a user who is no administrator as a failed login, and may
    ban the address. So nothing is written unless the token `is_admins`.
    """

    def __init__(self, socket: ClientConnection, url: str, token: str, tls: SSLContext | None):
        self._socket = socket
        self._host = urlsplit(url).netloc
        self._token = token
        self._tls = tls
        self._ids = count(1)
        self._open: dict[int, _Answered] = {}
        self._receive()
        socket.send(json.dumps({"type": "auth", "access_token": token}))
        if self._receive().get("type") != "auth_ok":
            raise WrongTokenError
        self.is_admins = True
        with suppress(HassRefusalError):
            self.is_admins = self.ask("auth/current_user").get("is_admin", True)

    def send(self, kind: str, answered: _Answered, **fields: object) -> None:
        """Makes a request. It is `answered` during any later call that waits."""
        self._open[self._request(kind, fields)] = answered

    def ask(self, kind: str, **fields: object) -> Any:
        return self._result(kind, self._request(kind, fields))

    def call_for_response(
        self, action: str, data: Mapping[str, object], take: Callable[[Any], None]
    ) -> None:
        domain, _, service = action.partition(".")
        names = {
            "domain": domain,
            "service": service,
            "service_data": data,
            "return_response": True,
        }
        self.send("call_service", lambda result, _: take(result.get("response") or {}), **names)

    def render(self, template: str, **variables: object) -> Any:
        """Returns what a template of JSON gives now."""
        number = self._request("render_template", {"template": template, "variables": variables})
        self._result("render_template", number)
        result = self._next(number, "event")["event"]["result"]
        self.ask("unsubscribe_events", subscription=number)
        return json.loads(result) if isinstance(result, str) else result

    def attributes(self, entity: str) -> dict[str, Any]:
        return dict(json.loads(self._of_state("GET", entity) or b"{}").get("attributes", {}))

    def set_state(self, entity: str, state: float | str, attributes: Mapping[str, object]) -> None:
        """Makes or changes an entity, which only the REST API can."""
        if self.is_admins:
            self._of_state("POST", entity, json.dumps({"state": state, "attributes": attributes}))

    def _of_state(self, method: str, entity: str, body: str | None = None) -> bytes:
        connection = (
            HTTPSConnection(self._host, timeout=_TIMEOUT_SECONDS, context=self._tls)
            if self._tls
            else HTTPConnection(self._host, timeout=_TIMEOUT_SECONDS)
        )
        with closing(connection):
            headers = {"Authorization": f"Bearer {self._token}"}
            connection.request(method, f"/api/states/{entity}", body, headers)
            response = connection.getresponse()
            self.is_admins &= response.status != HTTPStatus.UNAUTHORIZED
            return response.read(_LARGEST_MESSAGE) if response.status == HTTPStatus.OK else b""

    def _request(self, kind: str, fields: Mapping[str, object]) -> int:
        number = next(self._ids)
        self._socket.send(json.dumps({"id": number, "type": kind, **fields}))
        return number

    def _result(self, kind: str, number: int) -> Any:
        result, refusal = _outcome(self._next(number, "result"))
        if refusal:
            raise HassRefusalError(f"{kind}: {refusal}")
        return result

    def _next(self, number: int, kind: str) -> dict[str, Any]:
        while True:
            message = self._receive()
            if (message.get("id"), message.get("type")) == (number, kind):
                return message
            if message.get("type") == "result" and message.get("id") in self._open:
                self._open.pop(message["id"])(*_outcome(message))
            if message.get("event", {}).get("event_type") == HAND_BACK:
                raise HandedBackError

    def _receive(self) -> dict[str, Any]:
        return dict(json.loads(self._socket.recv(_TIMEOUT_SECONDS)))


def _outcome(reply: Mapping[str, Any]) -> tuple[Any, str | None]:
    refusal = None if reply.get("success") else str(reply["error"]["message"])[:200]
    return reply.get("result") or {}, refusal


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
