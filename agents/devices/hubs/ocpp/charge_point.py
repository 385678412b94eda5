"""Answers what a charger says, and keeps what follows from it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from math import inf
from time import monotonic, time
from typing import Any

from ocpp.routing import after, on
from ocpp.v16 import ChargePoint, call_result
from websockets.asyncio.server import ServerConnection

from agents.devices.hubs.interface import SILENT
from agents.devices.hubs.ocpp.meter_values import MeterValues
from agents.devices.hubs.ocpp.profiles import stamp

_ANSWER_SECONDS = 10
_HEARTBEAT_SECONDS = 60
_WITH_A_CAR = "Preparing", "Charging", "SuspendedEV", "SuspendedEVSE", "Finishing"
_ACCEPTED = {"status": "Accepted"}


@dataclass
class Known:
    """What is known of the first connector. It outlasts a connection, as a transaction does."""

    status: str | None = None
    transaction: int | None = None
    power_kw: float = 0.0
    measured_at: float = -inf
    meter: MeterValues = field(default_factory=MeterValues)

    @property
    def has_a_car(self) -> bool:
        return self.status in _WITH_A_CAR


class Counterpart(ChargePoint):  # type: ignore[misc]
    """Our side of one connection. It accepts every card, as the charger is the home's own."""

    def __init__(
        self, name: str, socket: ServerConnection, known: Known, changed: Callable[[], None]
    ) -> None:
        super().__init__(name, socket, _ANSWER_SECONDS, SILENT)
        self.has_booted = asyncio.Event()
        self._known = known
        self._changed = changed

    @on("BootNotification")
    def _boot(self, **_: Any) -> Any:
        return call_result.BootNotification(_now(), _HEARTBEAT_SECONDS, "Accepted")

    @after("BootNotification")
    def _booted(self, **_: Any) -> None:
        self.has_booted.set()

    @on("Heartbeat")
    def _heartbeat(self) -> Any:
        return call_result.Heartbeat(_now())

    @on("StatusNotification")
    def _status(self, connector_id: int, status: str, **_: Any) -> Any:
        known = self._known
        if connector_id == 1:
            if status != known.status:
                known.measured_at = monotonic()
            if status != "Charging":
                known.power_kw = 0.0
            if status == "Available":
                known.transaction = None
            known.status = status
            self._changed()
        return call_result.StatusNotification()

    @on("Authorize")
    def _authorize(self, **_: Any) -> Any:
        return call_result.Authorize(_ACCEPTED)

    @on("StartTransaction")
    def _start(self, connector_id: int, **_: Any) -> Any:
        transaction = int(time()) % 2**31
        if connector_id == 1:
            self._known.transaction = transaction
        return call_result.StartTransaction(transaction, _ACCEPTED)

    @after("StartTransaction")
    def _started(self, **_: Any) -> None:
        self._changed()

    @on("StopTransaction")
    def _stop(self, transaction_id: int, **_: Any) -> Any:
        if transaction_id == self._known.transaction:
            self._known.transaction = None
        return call_result.StopTransaction()

    @on("MeterValues")
    def _meter_values(
        self, connector_id: int, meter_value: list[dict[str, Any]], transaction_id: int = 0
    ) -> Any:
        known = self._known
        if connector_id == 1:
            known.transaction = transaction_id or known.transaction
            for value in meter_value:
                if (kw := known.meter.power_kw(value)) is not None:
                    known.power_kw = kw
                    known.measured_at = monotonic()
            self._changed()
        return call_result.MeterValues()

    @on("DataTransfer")
    def _data_transfer(self, **_: Any) -> Any:
        return call_result.DataTransfer("UnknownVendorId")

    @on("FirmwareStatusNotification")
    def _firmware(self, **_: Any) -> Any:
        return call_result.FirmwareStatusNotification()

    @on("DiagnosticsStatusNotification")
    def _diagnostics(self, **_: Any) -> Any:
        return call_result.DiagnosticsStatusNotification()


def _now() -> str:
    return stamp(datetime.now(UTC))
