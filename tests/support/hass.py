"""A real Home Assistant on loopback, with the simulated house behind its entities.

It runs under the Python that has Home Assistant. Arguments: its folder, and its port.
"""

import asyncio
import logging
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import yaml
from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component
from house import TICK, House, prices

FOLDER = Path(sys.argv[1])
HELPERS = {
    "input_number": {
        "battery_w": {"min": -3, "max": 3, "step": 0.01, "unit_of_measurement": "kW"},
        "amps": {"min": 6, "max": 16, "step": 1, "unit_of_measurement": "A"},
        "limit": {"min": 0, "max": 100, "step": 1, "unit_of_measurement": "%", "initial": 100},
    },
    "input_select": {"mode": {"options": ["auto", "manual"]}, "sg": {"options": ["2", "1", "3"]}},
    "input_boolean": {"charging": {}},
}
UNITS = {"soc": "%", "plugged": None, "sun": "kW"}


async def write_token(hass):
    if not (path := FOLDER / "token").exists():
        user = await hass.auth.async_create_user("owner", group_ids=["system-admin"])
        refresh = await hass.auth.async_create_refresh_token(
            user,
            client_name="Tieline",
            token_type="long_lived_access_token",
            access_token_expiration=timedelta(days=1),
        )
        path.write_text(hass.auth.async_create_access_token(refresh))


def pass_on_controls(hass, house):
    for domain in ("input_number", "input_select"):
        for name in HELPERS[domain]:
            house.controls[name] = hass.states.get(f"{domain}.{name}").state
    house.controls["battery_w"] = 1000 * float(house.controls["battery_w"])
    if not hass.states.is_state("input_boolean.charging", "on"):
        house.controls["amps"] = 0


async def simulate(hass, house):
    while not await asyncio.sleep(TICK):
        pass_on_controls(hass, house)
        for name, value in house.tick().items():
            unit = UNITS.get(name, "W")
            value = value / 1000 if unit == "kW" else value
            hass.states.async_set(f"sensor.{name}", value, {"unit_of_measurement": unit})
        rows = [
            {"start": datetime.fromtimestamp(start, UTC), "value": 100 * price}
            for start, price in prices(time.time())
        ]
        attributes = {"unit_of_measurement": "c/kWh", "today": [1, 2], "raw_today": rows}
        hass.states.async_set("sensor.price", rows[time.time() % 20 > 10]["value"], attributes)


async def main():
    hass = core.HomeAssistant(str(FOLDER))
    loader.async_setup(hass)
    hass.config.skip_pip = True
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    watchdog = FOLDER / "watchdog.yaml"
    config = {
        "homeassistant": {},
        "http": {"server_host": "127.0.0.1", "server_port": int(sys.argv[2])},
        "api": {},
        "websocket_api": {},
        **HELPERS,
        "automation": yaml.safe_load(watchdog.read_text()) if watchdog.exists() else [],
    }
    for name in config:
        assert await async_setup_component(hass, name, config), name
    await write_token(hass)
    house = House(FOLDER)
    hass.async_create_background_task(simulate(hass, house), "house")
    hass.bus.async_listen_once("homeassistant_started", lambda _: print("READY", flush=True))
    await hass.async_run()
    pass_on_controls(hass, house)
    house.tick()


logging.basicConfig()
asyncio.run(main())
