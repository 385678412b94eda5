"""A charger with a car, which dials a household by OCPP 1.6J. It shares no code with Tieline.

The library checks each message against the standard's schemas. Arguments: the URL, the password,
a file for its log, and its quirks as JSON.
"""

import asyncio
import json
import ssl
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
QUIRKS |= {"waits_for_start": False, "highest_level": 8, "odd_sample": False, "hexadecimal": False}
QUIRKS |= {"subprotocol": True, "ca_file": None, "redials_every": None, "reboots": False}
QUIRKS |= json.loads(sys.argv[4])
profiles = {}
car = {"kwh": 0.0, "kw": 0.0, "status": "Preparing", "told": None, "transaction": None}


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
        began = datetime.fromisoformat(schedule.get("start_schedule", stamp())).timestamp()
        periods = schedule["charging_schedule_period"]
        period = [each for each in periods if each["start_period"] <= max(now - began, 0)][-1]
        limit = float(period["limit"])
        limit /= (
            230 * period.get("number_phases", 3) if schedule["charging_rate_unit"] == "W" else 1
        )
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
        is_too_high = profile["stack_level"] > QUIRKS["highest_level"]
        if is_early or is_too_high or words & set(QUIRKS["refuses"]):
            return call_result.SetChargingProfile("Rejected")
        profiles[profile["charging_profile_id"]] = profile
        return call_result.SetChargingProfile("Accepted")

    @on("ClearChargingProfile")
    def clear_profile(self, id):
        return call_result.ClearChargingProfile("Accepted" if profiles.pop(id, None) else "Unknown")

    @on("ChangeConfiguration")
    def configure(self, key, value):
        return call_result.ChangeConfiguration("Rejected")

    @on("RemoteStartTransaction")
    def start_transaction(self, id_tag, connector_id):
        QUIRKS["waits_for_start"] = False
        return call_result.RemoteStartTransaction("Accepted")

    async def report(self):
        """After a mere loss of the link, it neither boots nor repeats its status."""
        if not car["told"] or QUIRKS["reboots"]:
            profiles.clear()
            await self.call(call.BootNotification("Simulated", "Tests"))
            await self.call(call.StatusNotification(1, "NoError", "Preparing"))
            car["told"] = "Preparing"
        while QUIRKS["waits_for_start"]:
            await asyncio.sleep(0.1)
        if not car["transaction"]:
            started = await self.call(call.StartTransaction(1, "card", 0, stamp()))
            car["transaction"] = started.transaction_id
        while True:
            if car["told"] != (status := car["status"]):
                await self.call(call.StatusNotification(1, "NoError", status))
                car["told"] = status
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
            if QUIRKS["odd_sample"]:
                samples.append({"value": 31, "measurand": "Temperature", "unit": "C"})
            values = [{"timestamp": stamp(), "sampled_value": samples}]
            await self.call(
                call.MeterValues(1, values, car["transaction"]),
                skip_schema_validation=QUIRKS["odd_sample"],
            )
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
    key = bytes.fromhex(PASSWORD) if QUIRKS["hexadecimal"] else PASSWORD.encode()
    login = b64encode(f"{URL.rpartition('/')[2]}:".encode() + key).decode()
    options = {
        "additional_headers": {"Authorization": f"Basic {login}"} if key else {},
        "subprotocols": ["ocpp1.6"] if QUIRKS["subprotocol"] else None,
    }
    if QUIRKS["ca_file"]:
        options["ssl"] = ssl.create_default_context(cafile=QUIRKS["ca_file"])
    async with asyncio.TaskGroup() as always:
        always.create_task(charge(log))
        while not await asyncio.sleep(0.3):
            with suppress(OSError, WebSocketException):
                async with connect(URL, proxy=None, **options) as link:
                    charger = Charger("box", link)
                    reporting = asyncio.create_task(charger.report())
                    try:
                        await asyncio.wait_for(charger.start(), QUIRKS["redials_every"])
                    finally:
                        reporting.cancel()


with Path(LOG).open("a", buffering=1) as file:
    asyncio.run(main(file))
