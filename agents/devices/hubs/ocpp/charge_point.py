"""Answers what a charger says, and keeps what follows from it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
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
_IDLE_KW = 0.2
_WITH_A_CAR = "Preparing", "Charging", "SuspendedEV", "SuspendedEVSE", "Finishing"
_ACCEPTED = {"status": "Accepted"}
# Chargers stray from the schemas, and would send a message that is refused again and again.
_on = partial(on, skip_schema_validation=True)


@dataclass
class Known:
    """What is known of the first connector. It outlasts a connection, as a transaction does."""

    status: str | None = None
    is_inferred: bool = False
    transaction: int | None = None
    power_kw: float = 0.0
    measured_at: float = -inf
    meter: MeterValues = field(default_factory=MeterValues)

    @property
    def has_a_car(self) -> bool:
        return self.status in _WITH_A_CAR

    @property
    def is_out_of_order(self) -> bool:
        return self.status in (None, "Faulted", "Unavailable")

    @property
    def may_charge(self) -> bool:
        """Whether a transaction is under way, even one whose id we have not seen."""
        return bool(self.transaction) or self.status in ("Charging", "SuspendedEV", "SuspendedEVSE")


class Counterpart(ChargePoint):  # type: ignore[misc]
    """Our side of one connection. It accepts every card, as the charger is the home's own."""

    def __init__(
        self, name: str, socket: ServerConnection, known: Known, changed: Callable[[], None]
    ) -> None:
        super().__init__(name, socket, _ANSWER_SECONDS, SILENT)
        self.has_booted = asyncio.Event()
        self.heard_at = monotonic()
        self._known = known
        self._changed = changed

    async def route_message(self, raw_msg: str) -> None:
        self.heard_at = monotonic()
        await super().route_message(raw_msg)

    @_on("BootNotification")
    def _boot(self, **_: Any) -> Any:
        return call_result.BootNotification(_now(), _HEARTBEAT_SECONDS, "Accepted")

    @after("BootNotification")
    def _booted(self, **_: Any) -> None:
        self._known.transaction = None  # One that has outlasted that shows in its meter values.
        self.has_booted.set()
        self._changed()

    @_on("Heartbeat")
    def _heartbeat(self, **_: Any) -> Any:
        return call_result.Heartbeat(_now())

    @_on("StatusNotification")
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
            known.is_inferred = False
            self._changed()
        return call_result.StatusNotification()

    @_on("Authorize")
    def _authorize(self, **_: Any) -> Any:
        return call_result.Authorize(_ACCEPTED)

    @_on("StartTransaction")
    def _start(self, connector_id: int, **_: Any) -> Any:
        transaction = int(time()) % 2**31
        if connector_id == 1:
            self._known.transaction = transaction
        return call_result.StartTransaction(transaction, _ACCEPTED)

    @after("StartTransaction")
    def _started(self, **_: Any) -> None:
        self._changed()

    @_on("StopTransaction")
    def _stop(self, transaction_id: int, **_: Any) -> Any:
        if transaction_id == self._known.transaction:
            self._known.transaction = None
        return call_result.StopTransaction()

    @_on("MeterValues")
    def _meter_values(
        self,
        connector_id: int,
        meter_value: list[dict[str, Any]],
        transaction_id: int = 0,
        **_: Any,
    ) -> Any:
        known = self._known
        if connector_id == 1:
            known.transaction = transaction_id or known.transaction
            for value in meter_value:
                with suppress(LookupError, TypeError, AttributeError):
                    self._take_power(known.meter.power_kw(value))
            self._changed()
        return call_result.MeterValues()

    def _take_power(self, kw: float | None) -> None:
        """Takes in a reading. A charger need not repeat its status, so this may have to show it."""
        known = self._known
        if kw is None:
            return
        known.power_kw = kw
        known.measured_at = monotonic()
        if known.transaction and (known.status is None or known.is_inferred):
            known.status = "Charging" if kw > _IDLE_KW else "SuspendedEVSE"
            known.is_inferred = True

    @_on("DataTransfer")
    def _data_transfer(self, **_: Any) -> Any:
        return call_result.DataTransfer("UnknownVendorId")

    @_on("FirmwareStatusNotification")
    def _firmware(self, **_: Any) -> Any:
        return call_result.FirmwareStatusNotification()

    @_on("DiagnosticsStatusNotification")
    def _diagnostics(self, **_: Any) -> Any:
        return call_result.DiagnosticsStatusNotification()


def _now() -> str:
    return stamp(datetime.now(UTC))
