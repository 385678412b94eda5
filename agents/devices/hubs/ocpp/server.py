"""The server that a charger dials. It is both the hub and the outlet of that one device."""

import asyncio
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from hmac import compare_digest
from http import HTTPStatus
from math import inf
from threading import Thread
from time import monotonic
from typing import Any, Self

from ocpp.exceptions import OCPPError
from ocpp.v16 import call
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from agents.devices.file.appliance_tables import CarTable
from agents.devices.file.device_file import read_secret
from agents.devices.file.places import Controls, Flag, Pacing, PowerReading
from agents.devices.hubs.interface import SILENT, Heard, Listener
from agents.devices.hubs.ocpp import profiles
from agents.devices.hubs.ocpp.charge_point import Counterpart, Known
from agents.devices.hubs.ocpp.meter_values import ENERGY, POWER
from node_io.listening import listener
from node_io.log import Log, worth_logging
from user_input.errors import InputError

POWER_READING = PowerReading(topic="the charger's meter", unit="kW")
PLUGGED_READING = Flag(topic="the charger's status", on_change=False)
STALE_SECONDS = 150.0  # A charger that refuses our interval mostly reports once a minute.
_LARGEST_MESSAGE = 65_536
_BOOT_SECONDS = 2.0  # A charger that has only lost its link does not boot again.


class OcppServer:
    """Gives a charger a slow default profile, and steers it by one that lapses.

    So a charger that loses us goes on at `offline_amps`, at most `lapse_seconds` later.
    """

    obstacle = None

    def __init__(self, table: CarTable, seconds: int, log: Log) -> None:
        password = read_secret(table.password_file)
        if not password:
            raise InputError(f"{table.password_file} is empty. Give the charger a password.")
        self.lapse_seconds = min(max(seconds, 6), 900)
        self.pacing = Pacing(
            dead_band_w=70 * table.phases,
            min_seconds=min(30, seconds / 4),
            repeat_seconds=self.lapse_seconds / 3,
            lag_seconds=min(60, 2 * seconds),
        )
        self.connections = 0
        self.refusal: str | None = None
        self._table = table
        self._login = b"Basic " + b64encode(f"{table.id}:{password}".encode())
        self._sample_seconds = min(max(seconds // 4, 1), 10)
        self._log = log
        self._listener = listener(table.listen or "", "car.listen")
        self._known = Known()
        self._socket: ServerConnection | None = None
        self._commands = False
        self._has_default = False
        self._wanted: tuple[float | None, float] = None, -inf  # A power, and when it was given.
        self._refused_logins = 0
        self._loop = asyncio.new_event_loop()
        self._changed = asyncio.Event()
        self._closing = asyncio.Event()
        self._thread = Thread(
            target=lambda: self._loop.run_until_complete(self._run()), daemon=True
        )

    @property
    def problem(self) -> str | None:
        if not self._socket:
            return f"the charger {self._table.id} has not dialled {self._table.listen}"
        if self._known.status in (None, "Faulted", "Unavailable"):
            return f"the charger's status is {self._known.status or 'not known'}"
        if self._commands and not self._has_default:
            return "the charger has not taken its default profile"
        return None

    def start(self, hear: Listener) -> None:
        self._hear = hear
        self._thread.start()

    def outlet(self, controls: Controls | None = None) -> Self:
        self._commands = True
        return self

    def keep_alive(self) -> None:
        """Does nothing, since a profile lapses by itself."""

    def show(self, name: str, state: float, attributes: Mapping[str, object]) -> None:
        """Publishes nothing."""

    def wording(self, kw: float) -> object:
        return round(kw, 3)

    def take_over(self) -> None:
        """Does nothing, since a profile needs no mode."""

    def command(self, kw: float) -> None:
        self._wanted = kw, monotonic()
        self._loop.call_soon_threadsafe(self._changed.set)

    def release(self) -> None:
        self.refusal = None
        self._wanted = None, monotonic()
        self._loop.call_soon_threadsafe(self._changed.set)

    def close(self) -> list[str]:
        self.release()
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()
        self._loop.close()
        return []  # A profile that was not cleared lapses.

    async def _run(self) -> None:
        async with serve(
            self._converse,
            sock=self._listener,
            subprotocols=[Subprotocol("ocpp1.6")],
            process_request=self._check_login,
            max_size=_LARGEST_MESSAGE,
            compression=None,
            close_timeout=1,
            server_header=None,
            logger=SILENT,
        ):
            await self._closing.wait()
            await asyncio.sleep(0.5 if self._socket and self._commands else 0)  # For the release.

    def _check_login(self, socket: ServerConnection, request: Request) -> Response | None:
        given = ",".join(request.headers.get_all("Authorization")).encode(errors="replace")
        is_ours = request.path.rstrip("/").rpartition("/")[2] == self._table.id
        if compare_digest(given, self._login) and is_ours:
            return None
        self._refused_logins += 1
        if worth_logging(self._refused_logins):
            self._log.warning("a charger with a wrong id or password was refused")
        refusal = socket.respond(HTTPStatus.UNAUTHORIZED, "Wrong id or password.\n")
        refusal.headers["WWW-Authenticate"] = 'Basic realm="Tieline"'
        return refusal

    async def _converse(self, socket: ServerConnection) -> None:
        if self._socket:  # A charger dials again before we have seen its old link die.
            self._socket.transport.abort()
        self._socket = socket
        self._has_default = False
        self._known.status = None
        self._log.info("the charger has connected")
        charger = Counterpart(self._table.id or "", socket, self._known, self._changed.set)
        tasks = [asyncio.create_task(work) for work in (self._steer(charger), self._report())]
        try:
            with suppress(ConnectionClosed, OCPPError, RecursionError):
                await charger.start()
        finally:
            if self._socket is socket:
                self._socket = None
                self._log.warning("the charger has gone", code=socket.close_code)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _report(self) -> None:
        """Tells the gauges what is known. A link that answers pings shows that the status holds."""
        known = self._known
        told_at = -inf
        while True:
            if known.status:
                self._hear(Heard(PLUGGED_READING.address, b"on" if known.has_a_car else b"off"))
            if known.status and (known.status != "Charging" or known.measured_at > told_at):
                told_at = known.measured_at
                power_kw = known.power_kw if known.status == "Charging" else 0.0
                self._hear(Heard(POWER_READING.address, str(power_kw).encode()))
            await asyncio.sleep(self._sample_seconds / 10)

    async def _steer(self, charger: Counterpart) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(charger.has_booted.wait(), _BOOT_SECONDS)
        await self._set_up(charger)
        forms = list(profiles.STEERING_FORMS)
        sent = None
        while self._commands:
            self._changed.clear()
            if charger.has_booted.is_set():
                await self._set_up(charger)
            kw, given_at = self._wanted
            transaction = self._known.transaction
            is_current = monotonic() < given_at + self.lapse_seconds
            if sent != (wanted := (kw, given_at, transaction)):
                sent = wanted
                if kw is None:
                    await _ask(charger, call.ClearChargingProfile(id=profiles.STEERING_ID))
                elif is_current and (transaction or self._known.status == "Charging"):
                    is_taken = await self._set(charger, forms, kw, self.lapse_seconds)
                    if not is_taken and self._known.transaction == transaction:
                        self.refusal = "it refuses every kind of charging profile"
            await self._changed.wait()

    async def _set_up(self, charger: Counterpart) -> None:
        charger.has_booted.clear()
        if self._commands:
            for key, value in (
                ("MeterValueSampleInterval", str(self._sample_seconds)),
                ("MeterValuesSampledData", f"{ENERGY},{POWER}"),
            ):
                await _ask(charger, call.ChangeConfiguration(key, value))
            forms = list(profiles.DEFAULT_FORMS)
            self._has_default = await self._set(charger, forms, self._table.offline_kw)
        for message in ("StatusNotification", "MeterValues"):
            await _ask(charger, call.TriggerMessage(message, 1))
        self.connections += 1

    async def _set(
        self,
        charger: Counterpart,
        forms: list[profiles.ProfileForm],
        kw: float,
        lapse_seconds: int = 0,
    ) -> bool:
        """Tries the forms in turn. The one that is accepted moves to the front."""
        for form in list(forms):
            limit = profiles.profile(
                form, kw, self._table.phases, lapse_seconds, self._known.transaction
            )
            connector = 1 if form.purpose == "TxProfile" else 0
            if await _ask(charger, call.SetChargingProfile(connector, limit)):
                forms.remove(form)
                forms.insert(0, form)
                return True
        return False


async def _ask(charger: Counterpart, request: Any) -> bool:
    """Makes a request, and returns whether the charger has accepted it."""
    with suppress(TimeoutError, OCPPError):
        reply = await charger.call(request)
        return bool(reply and reply.status == "Accepted")
    return False
