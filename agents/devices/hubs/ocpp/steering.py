"""Tells one connection of a charger what is wanted of it."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from time import monotonic
from typing import Any

from ocpp.exceptions import OCPPError
from ocpp.v16 import call

from agents.devices.file.appliance_tables import CarTable
from agents.devices.hubs.ocpp import profiles
from agents.devices.hubs.ocpp.charge_point import Counterpart, Known
from agents.devices.hubs.ocpp.meter_values import ENERGY, POWER

_BOOT_SECONDS = 2.0  # A charger that has only lost its link does not boot again.
_OWN_START_SECONDS = 4.0  # A charger that starts by itself has done so by then.
_START_AGAIN_SECONDS = 60.0


@dataclass
class Wanted:
    """What the household wants of a charger, and how the charger has taken that so far.

    `kw` is None while it is handed back. A steering profile lapses after `lapse_seconds`.
    """

    lapse_seconds: int
    sample_seconds: int
    commands: bool = False
    kw: float | None = None
    given_at: float = -inf
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    has_default: bool = False
    set_ups: int = 0
    refusal: str | None = None


class Steering:
    def __init__(self, charger: Counterpart, table: CarTable, known: Known, wanted: Wanted) -> None:
        self._charger = charger
        self._table = table
        self._known = known
        self._wanted = wanted
        self._default_forms = list(profiles.DEFAULT_FORMS)
        self._forms = list(profiles.STEERING_FORMS)
        self._sent: object = None
        self._start_at: float | None = None

    async def run(self) -> None:
        wanted = self._wanted
        with suppress(TimeoutError):
            await asyncio.wait_for(self._charger.has_booted.wait(), _BOOT_SECONDS)
        await self._set_up()
        while wanted.commands:
            wanted.changed.clear()
            if self._charger.has_booted.is_set():
                await self._set_up()
            await self._start_if_it_waits()
            await self._send()
            with suppress(TimeoutError):
                async with asyncio.timeout(1.0):
                    await wanted.changed.wait()

    async def _set_up(self) -> None:
        """Sets a charger up anew, since one that has booted may have lost all its profiles."""
        wanted = self._wanted
        self._charger.has_booted.clear()
        self._sent = None
        if wanted.commands:
            for key, value in (
                ("MeterValueSampleInterval", str(wanted.sample_seconds)),
                ("MeterValuesSampledData", f"{ENERGY},{POWER}"),
            ):
                await self._ask(call.ChangeConfiguration(key, value))
            wanted.has_default = await self._set(self._default_forms, self._table.offline_kw)
        for message in ("StatusNotification", "MeterValues"):
            await self._ask(call.TriggerMessage(message, 1))
        wanted.set_ups += 1

    async def _start_if_it_waits(self) -> None:
        """Starts a transaction as a car comes, so that the car charges even if we are lost then."""
        known = self._known
        is_wanted_again = known.status in ("Finishing", "SuspendedEVSE") and self._wanted.kw
        if known.transaction or not (known.status == "Preparing" or is_wanted_again):
            self._start_at = None
        elif self._start_at is None:
            self._start_at = monotonic() + _OWN_START_SECONDS
        elif monotonic() > self._start_at:
            self._start_at = monotonic() + _START_AGAIN_SECONDS
            await self._ask(call.RemoteStartTransaction("tieline", 1))

    async def _send(self) -> None:
        wanted = self._wanted
        known = self._known
        transaction = known.transaction
        if self._sent == (latest := (wanted.kw, wanted.given_at, transaction)):
            return
        if wanted.kw is None:
            self._sent = latest
            await self._ask(call.ClearChargingProfile(id=profiles.STEERING_ID))
            if self._forms[0].replaces_default:
                await self._set(self._default_forms, self._table.offline_kw)
        elif monotonic() < wanted.given_at + wanted.lapse_seconds and known.may_charge:
            self._sent = latest
            is_taken = await self._set(self._forms, wanted.kw, wanted.lapse_seconds)
            if not is_taken and known.transaction == transaction:
                wanted.refusal = "it refuses every kind of charging profile"

    async def _set(self, forms: list[profiles.ProfileForm], kw: float, lapse: int = 0) -> bool:
        """Tries the forms in turn. The one that is accepted moves to the front."""
        for form in list(forms):
            limit = profiles.profile(form, kw, self._table, lapse, self._known.transaction)
            connector = 1 if form.purpose == "TxProfile" else 0
            if await self._ask(call.SetChargingProfile(connector, limit)):
                forms.remove(form)
                forms.insert(0, form)
                return True
        return False

    async def _ask(self, request: Any) -> bool:
        """Makes a request, and returns whether the charger has accepted it."""
        with suppress(TimeoutError, OCPPError):
            reply = await self._charger.call(request)
            return bool(reply and reply.status == "Accepted")
        return False
