"""The server that a charger dials. It is both the hub and the outlet of that one device."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import inf
from threading import Thread
from time import monotonic
from typing import Self

from ocpp.exceptions import OCPPError
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed

from agents.devices.file.appliance_tables import CarTable
from agents.devices.file.places import Controls, Flag, Pacing, PowerReading
from agents.devices.hubs.interface import SILENT, Heard, Listener
from agents.devices.hubs.ocpp.charge_point import Counterpart, Known
from agents.devices.hubs.ocpp.door import Door
from agents.devices.hubs.ocpp.steering import Steering, Wanted
from node_io.listening import listener
from node_io.log import Log

POWER_READING = PowerReading(topic="the charger's meter", unit="kW", on_change=False)
PLUGGED_READING = Flag(topic="the charger's status", on_change=False)
STALE_SECONDS = 150.0  # A charger that refuses our interval mostly reports once a minute.
_LARGEST_MESSAGE = 65_536
_PING_SECONDS = 20.0


class OcppServer:
    """Gives a charger a slow default profile, and steers it by one that lapses.

    So a charger that loses us goes on at `offline_amps`, at most a step or 15 minutes later.
    """

    obstacle = None
    is_busy = False

    def __init__(self, table: CarTable, seconds: int, log: Log) -> None:
        self._door = Door(table, log)
        self._wanted = Wanted(min(max(seconds, 6), 900), min(max(seconds // 4, 1), 10))
        self.pacing = Pacing(
            dead_band_w=70 * table.phases,
            min_seconds=min(30, seconds / 4),
            repeat_seconds=self._wanted.lapse_seconds / 3,
            lag_seconds=min(60, 2 * seconds),
        )
        self._table = table
        self._log = log
        self._listener = listener(table.listen or "", "car.listen")
        self._known = Known()
        self._socket: ServerConnection | None = None
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = Thread(
            target=lambda: self._loop.run_until_complete(self._run()), daemon=True
        )

    @property
    def connections(self) -> int:
        return self._wanted.set_ups

    @property
    def refusal(self) -> str | None:
        return self._wanted.refusal

    @property
    def problem(self) -> str | None:
        if not self._socket:
            return f"the charger {self._table.id} has not dialled {self._table.listen}"
        if self._known.is_out_of_order:
            return f"the charger's status is {self._known.status or 'not known'}"
        if self._wanted.commands and not self._wanted.has_default:
            return "the charger has not taken its default profile"
        return None

    def start(self, hear: Listener) -> None:
        self._hear = hear
        self._thread.start()

    def outlet(self, controls: Controls | None = None) -> Self:
        self._wanted.commands = True
        return self

    def keep_alive(self) -> None:
        """Does nothing, since a profile lapses by itself."""

    def show(self, name: str, state: float, attributes: Mapping[str, object]) -> None:
        """Publishes nothing."""

    def alarm(self, causes: Sequence[str]) -> None:
        """Publishes nothing."""

    def wording(self, kw: float) -> object:
        return round(kw, 3)

    def take_over(self) -> None:
        """Does nothing, since a profile needs no mode."""

    def command(self, kw: float | None) -> None:
        self._wanted.kw, self._wanted.given_at = kw, monotonic()
        self._loop.call_soon_threadsafe(self._wanted.changed.set)

    def release(self) -> None:
        self._wanted.refusal = None
        self.command(None)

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
            ssl=self._door.tls,
            select_subprotocol=self._door.choose_version,
            process_request=self._door.check_login,
            max_size=_LARGEST_MESSAGE,
            ping_interval=None,
            compression=None,
            close_timeout=1,
            server_header=None,
            logger=SILENT,
        ):
            await self._closing.wait()
            await asyncio.sleep(0.5 if self._socket and self._wanted.commands else 0)  # To release.

    async def _converse(self, socket: ServerConnection) -> None:
        if self._socket:  # A charger dials again before we have seen its old link die.
            self._socket.transport.abort()
        self._socket = socket
        self._log.info("the charger has connected")
        charger = Counterpart(self._table.id or "", socket, self._known, self._wanted.changed.set)
        steering = Steering(charger, self._table, self._known, self._wanted)
        works = steering.run(), self._report(), _end_if_dead(socket, charger)
        tasks = list(map(asyncio.create_task, works))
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
        """Tells the gauges what is known. A link that lives shows that the status holds."""
        known = self._known
        told_at = -inf
        while True:
            if not known.is_out_of_order:
                self._hear(Heard(PLUGGED_READING.address, b"on" if known.has_a_car else b"off"))
            if known.status and (known.status != "Charging" or known.measured_at > told_at):
                told_at = known.measured_at
                power_kw = known.power_kw if known.status == "Charging" else 0.0
                self._hear(Heard(POWER_READING.address, str(power_kw).encode()))
            await asyncio.sleep(self._wanted.sample_seconds / 10)


async def _end_if_dead(socket: ServerConnection, charger: Counterpart) -> None:
    """Ends a link that has fallen silent. Not every charger answers pings, but all send beats."""
    patience = STALE_SECONDS
    while monotonic() < charger.heard_at + patience:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PING_SECONDS):
                await (await socket.ping())
            charger.heard_at = monotonic()
            patience = 1.5 * _PING_SECONDS
            await asyncio.sleep(_PING_SECONDS)
    socket.transport.abort()
