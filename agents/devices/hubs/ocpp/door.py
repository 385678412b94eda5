"""Who may dial the household as its charger."""

import ssl
from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from hmac import compare_digest
from http import HTTPStatus

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import NegotiationError
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from agents.devices.file.appliance_tables import CarTable
from agents.devices.file.device_file import read_secret
from node_io.log import Log, worth_logging
from user_input.errors import InputError

_VERSION = Subprotocol("ocpp1.6")


class Door:
    """Checks a charger's id, its password and its version of OCPP, and logs why one is refused."""

    def __init__(self, table: CarTable, log: Log) -> None:
        self._table = table
        self._log = log
        self._refused = 0
        self.tls = _tls_context(table)
        password = read_secret(table.password_file) or ""
        if not (password or table.no_password):
            raise InputError(f"{table.password_file} is empty. Give the charger a password.")
        keys = [password.encode()]
        with suppress(ValueError):  # The standard has a hexadecimal key sent as its bytes.
            keys.append(bytes.fromhex(password))
        self._logins = [b"Basic " + b64encode(f"{table.id}:".encode() + key) for key in keys]

    def check_login(self, socket: ServerConnection, request: Request) -> Response | None:
        given = ",".join(request.headers.get_all("Authorization")).encode(errors="replace")
        has_password = any(compare_digest(given, login) for login in self._logins)
        if request.path.rstrip("/").rpartition("/")[2] != self._table.id:
            self._note("its id is wrong")
        elif has_password or self._table.no_password:
            return None
        else:
            hint = "it sends no password. If it cannot, set no_password = true"
            self._note("its password is wrong" if given else hint)
        refusal = socket.respond(HTTPStatus.UNAUTHORIZED, "Wrong id or password.\n")
        refusal.headers["WWW-Authenticate"] = 'Basic realm="Tieline"'
        return refusal

    def choose_version(
        self, _: ServerConnection, offered: Sequence[Subprotocol]
    ) -> Subprotocol | None:
        """Returns the subprotocol. A charger that names none is taken to speak ours."""
        if offered and _VERSION not in offered:
            self._note("its subprotocol is not ocpp1.6. Set it to OCPP 1.6J")
            raise NegotiationError(f"Only {_VERSION} is spoken.")
        return _VERSION if offered else None

    def _note(self, cause: str) -> None:
        self._refused += 1
        if worth_logging(self._refused):
            self._log.warning("a charger was refused", cause=cause)


def _tls_context(table: CarTable) -> ssl.SSLContext | None:
    if not table.cert_file:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(table.cert_file, table.key_file, password="")
    except OSError as error:
        raise InputError(
            f"{table.cert_file} cannot be used: {error}. It needs a certificate in PEM, and its "
            "key with no passphrase, there or in key_file."
        ) from None
    return context
