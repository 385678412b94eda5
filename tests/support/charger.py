"""A charger with a car, which dials a household by OCPP 1.6J. It shares no code with Tieline.

The library checks each message against the standard's schemas. Arguments: the URL, the password,
a file for its log, and its quirks as JSON.
"""

import asyncio
import json
import sys
import time
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

URL, PASSWORD, LOG = sys.argv[1:4]
QUIRKS = {"phases": 3, "refuses": [], "full_at_kwh": 99, "register_only": False}
QUIRKS |= json.loads(sys.argv[4])
profiles = {}
car = {"kwh": 0.0, "kw": 0.0, "status": "Preparing", "transaction": None}


def stamp():
    return datetime.now(UTC).isoformat()


def amps():
    """The limit of the profile that counts now, by purpose and then by stack level."""
    now = time.time()
    found = []
    for profile in profiles.values():
        schedule = profile["charging_schedule"]
        ends = (
            [datetime.fromisoformat(profile["valid_to"]).timestamp()]
            if "valid_to" in profile
            else []
        )
        if "duration" in schedule:
            ends.append(
                datetime.fromisoformat(schedule["start_schedule"]).timestamp()
                + schedule["duration"]
            )
        limit = float(schedule["charging_schedule_period"][0]["limit"])
        limit /= 690 if schedule["charging_rate_unit"] == "W" else 1
        if all(now < end for end in ends):
            found.append(
                (profile["charging_profile_purpose"] == "TxProfile", profile["stack_level"], limit)
            )
    return max(found)[2] if found else 16.0


class Charger(ChargePoint):
    @on("SetChargingProfile")
    def set_profile(self, connector_id, cs_charging_profiles):
        profile = cs_charging_profiles
        words = {profile["charging_profile_purpose"], profile["charging_profile_kind"]}
        words.add(profile["charging_schedule"]["charging_rate_unit"])
        is_early = "TxProfile" in words and profile.get("transaction_id") != car["transaction"]
        if is_early or words & set(QUIRKS["refuses"]):
            return call_result.SetChargingProfile("Rejected")
        profiles[profile["charging_profile_id"]] = profile
        return call_result.SetChargingProfile("Accepted")

    @on("ClearChargingProfile")
    def clear_profile(self, id):
        return call_result.ClearChargingProfile("Accepted" if profiles.pop(id, None) else "Unknown")

    @on("ChangeConfiguration")
    def configure(self, key, value):
        return call_result.ChangeConfiguration("Rejected")

    async def report(self):
        await self.call(call.BootNotification("Simulated", "Tests"))
        await self.call(call.StatusNotification(1, "NoError", "Preparing"))
        if not car["transaction"]:
            started = await self.call(call.StartTransaction(1, "card", 0, stamp()))
            car["transaction"] = started.transaction_id
        told = None
        while True:
            if told != car["status"]:
                told = car["status"]
                await self.call(call.StatusNotification(1, "NoError", told))
            register_wh = 1000 * (car["kwh"] % 0.02)  # It keeps falling back to zero.
            samples = [{"value": f"{register_wh:.4f}"}]
            for phase in ("L1", "L2", "L3")[: QUIRKS["phases"]]:
                kw = 0 if QUIRKS["register_only"] else car["kw"] / QUIRKS["phases"]
                samples.append(
                    {
                        "value": str(kw),
                        "measurand": "Power.Active.Import",
                        "unit": "kW",
                        "phase": phase,
                    }
                )
            values = [{"timestamp": stamp(), "sampled_value": samples}]
            await self.call(call.MeterValues(1, values, car["transaction"]))
            await asyncio.sleep(0.4)


async def charge(log):
    before = time.time()
    while True:
        await asyncio.sleep(0.05)
        now = time.time()
        car["kwh"] += car["kw"] * (now - before) / 3600
        before = now
        is_full = car["kwh"] >= QUIRKS["full_at_kwh"]
        limit = amps()
        is_charging = car["transaction"] and limit >= 6 and not is_full
        car["kw"] = 0.23 * QUIRKS["phases"] * limit if is_charging else 0.0
        car["status"] = "Charging" if is_charging else "SuspendedEV" if is_full else "SuspendedEVSE"
        log.write(json.dumps({"time": now, "amps": limit, **car}) + "\n")


async def main(log):
    login = b64encode(f"{URL.rpartition('/')[2]}:{PASSWORD}".encode()).decode()
    headers = {"Authorization": f"Basic {login}"}
    async with asyncio.TaskGroup() as always:
        always.create_task(charge(log))
        while not await asyncio.sleep(0.3):
            with suppress(OSError, WebSocketException):
                async with connect(
                    URL, subprotocols=["ocpp1.6"], additional_headers=headers, proxy=None
                ) as link:
                    charger = Charger("box", link)
                    reporting = asyncio.create_task(charger.report())
                    try:
                        await charger.start()
                    finally:
                        reporting.cancel()


with Path(LOG).open("a", buffering=1) as file:
    asyncio.run(main(file))
