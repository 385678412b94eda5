"""Each integration of Home Assistant gives the day ahead in its own way."""

from datetime import UTC, date, datetime, time, timedelta

import pytest

from tests.support.hass_stand_in import DEVICE_FILE
from tests.support.processes import tieline

pytestmark = pytest.mark.slow
TODAY = datetime.now(UTC).date()
TOMORROW = TODAY + timedelta(1)


def hours(day):
    first = datetime.combine(day, time(), UTC)
    return [(first + timedelta(hours=hour)).isoformat() for hour in range(24)]


def rows(day, start, price, factor=1):
    return [{start: at, price: factor * (0.25 if day == TODAY else 0.5)} for at in hours(day)]


def nord_pool(hass):
    def respond(data):
        assert (data["config_entry"], data["areas"]) == ("entry", ["SE3"])
        return {"response": {"SE3": rows(date.fromisoformat(data["date"]), "start", "price", 1000)}}

    entry = {"platform": "nordpool", "config_entry_id": "entry", "unique_id": "SE3-current_price"}
    hass.entries["sensor.home_price"] = entry
    hass.responses["get_prices_for_date"] = respond
    return "sensor.home_price"


def tibber(hass):
    both = [row for day in (TODAY, TOMORROW) for row in rows(day, "start_time", "price")]
    hass.entries["sensor.home_price"] = {"platform": "tibber"}
    hass.attributes["sensor.home_price"] = {"app_nickname": "Home"}
    hass.responses["get_prices"] = lambda _: {"response": {"prices": {"Hut": [], "Home": both}}}
    return "sensor.home_price"


def octopus(hass):
    for name, day in (("current", TODAY), ("next", TOMORROW)):
        hass.values[entity := f"event.meter_{name}_day_rates"] = "2024-01-01T00:00:00"
        hass.attributes[entity] = {"rates": rows(day, "start", "value_inc_vat")}
    return "sensor.meter_current_rate"


def amber(hass):
    hass.values["sensor.home_forecast"] = 0.5
    hass.attributes["sensor.home_forecast"] = {"forecasts": rows(TOMORROW, "start_time", "per_kwh")}
    return "sensor.home_price"


def checked(hass, folder, tables):
    (folder / "token").write_text(hass.token)
    text = DEVICE_FILE.format(address=hass.address, release="own_control")
    (folder / "device.toml").write_text(text + tables)
    return tieline("check", folder / "device.toml").stdout


def with_sensor(hass, entity):
    hass.values[entity] = 0.25
    hass.attributes[entity] = hass.attributes.get(entity, {}) | {"unit_of_measurement": "SEK/kWh"}
    return f'[prices]\nentity = "{entity}"\n'


@pytest.mark.parametrize("integration", [nord_pool, tibber, octopus, amber])
def test_tomorrows_prices_are_found_from_the_sensor_of_the_price_now(hass, tmp_path, integration):
    assert "the last 0.5 a kWh" in checked(hass, tmp_path, with_sensor(hass, integration(hass)))


def test_a_sensor_with_only_the_price_now_is_warned_of(hass, tmp_path):
    assert "has only the price now" in checked(hass, tmp_path, with_sensor(hass, "sensor.bare"))


def test_forecast_solar_is_read_through_the_energy_dashboard(hass, tmp_path):
    hass.values["sensor.energy_production_today"] = 12
    hass.entries["sensor.energy_production_today"] = {"config_entry_id": "entry"}
    energies = dict.fromkeys(hours(TOMORROW), 500)
    hass.responses["energy/solar_forecast"] = lambda _: {"entry": {"wh_hours": energies}}
    hass.values["sensor.sun"], hass.attributes["sensor.sun"] = 0, {"unit_of_measurement": "W"}
    solar = '[solar]\nmax_kw = 5\npower.entity = "sensor.sun"\n'
    solar += 'forecast.entity = "sensor.energy_production_today"\n'
    assert "Sun:      forecast up to" in checked(hass, tmp_path, solar)
