"""`tieline home`, with a real broker and a simulated house in a process of its own."""

import base64
import json
import os
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import house
from tests.support.browser import get, watched
from tests.support.home import PASSWORD
from tests.support.owner import (
    BATTERY,
    CAR,
    HEAT_AND_SUN,
    PRICES,
    SCENARIO,
    Owner,
    in_seconds,
    is_handed_back,
    status,
)
from tests.support.processes import PATIENCE, tieline, wait_for

pytestmark = pytest.mark.slow
ALL = BATTERY + CAR + HEAT_AND_SUN + PRICES


def test_it_steers_and_the_broker_hands_all_back_when_it_is_killed(home, start):
    owner = Owner.over_mqtt(home, start, ALL, energy_kwh=20, ready_by=in_seconds(600))
    # With room beside the car, even an empty battery has work whenever prices are low.
    owner.scenario.write_text(SCENARIO.replace("[batteries]", "[batteries]\nmax_import_kw = 30"))
    owner.write_prices(house.prices(time.time(), lasting_seconds=5 * PATIENCE))
    owner.set(plugged=True)
    running = owner.run()
    owner.lasts(3)
    owner.sees(lambda tick: tick["car"] > 10 and tick["mode"] == "manual", "the car and battery")
    running.process.send_signal(signal.SIGKILL)
    owner.sees_all_handed_back(amps=16)
    running = owner.run()
    owner.sees(lambda tick: tick["mode"] == "manual", "the battery")
    running.process.terminate()
    running.ends(130)
    owner.sees_all_handed_back(amps=16)


def test_watching_sends_nothing_and_plans_from_a_meter_file(home, start, page):
    owner = Owner.over_mqtt(home, start, ALL, energy_kwh=20, ready_by="07:00")
    owner.set(plugged=True)
    owner.scenario.write_text(
        owner.scenario.read_text()
        .replace("0.03333333333\nhorizon = 20", "15")
        .replace("0.02\nmax", "10\nmax")
    )
    hour = int(time.time() // 3600)
    owner.write_prices(
        (3600 * n, 0.28 + 0.12 * np.sin(n % 24 / 2 - 2)) for n in range(hour - 24, hour + 16)
    )
    times = pd.date_range("2024-01-01", periods=14 * 24, freq="h")
    meter = pd.DataFrame({"time": times, "load (kW)": np.where(times.hour == 18, 4.0, 0.5)})
    meter.to_csv(owner.folder / "meter.csv", index=False)
    assert "a car is there" in tieline("check", owner.device).stdout
    running = owner.run("--watch-only", "--serve", page, "--history", owner.folder / "meter.csv")
    plan = status(page)["plan"]
    assert len(plan["times"]) == 96
    assert plan["times"][np.argmax(plan["series"]["home_kw"])].startswith("18:")
    assert sum(plan["series"]["car_kw"]) / 4 == pytest.approx(20, abs=0.1)

    token = (owner.folder / "device.toml.page-token").read_text().strip()
    with watched(f"http://{page}/", owner.folder) as tab:
        wait_for(lambda: "Would have sent" in tab.text(), "the page")
        for width in (1100, 375):
            size = {"width": width, "height": 1500, "deviceScaleFactor": 1, "mobile": width < 500}
            tab.call("Emulation.setDeviceMetricsOverride", **size)
            tab.evaluate("show(latest)")
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            assert tab.evaluate("document.querySelectorAll('#power path:not(.rule)').length") == 7
            if folder := os.environ.get("TIELINE_TEST_PICTURES"):
                picture = base64.b64decode(tab.call("Page.captureScreenshot")["data"])
                Path(folder, f"home-{width}.png").write_bytes(picture)
        tab.evaluate("energy.value = 33; ready.value = '06:15'; save.click()")
        tab.evaluate(f"token.value = '{token}'; login.requestSubmit()")
        wait_for(lambda: "33.0 kWh more by 06:15" in tab.text(), "the new goal")
        tab.evaluate("hurry.click()")
        wait_for(lambda: "as you asked" in tab.text(), "the car to hurry")
        assert not tab.errors
    assert all(map(is_handed_back, owner.log().to_dict("records")))

    running.kill()
    owner.run("--watch-only", "--serve", page)
    assert status(page)["car"] == {"energy_kwh": 33, "ready_by": "06:15", "charge_now": True}
    written = [path.read_bytes() for path in (owner.folder / "results").rglob("*.*")]
    for secret in (token, PASSWORD):
        assert secret.encode() not in b"".join([*written, running.log.encode()])


def test_only_the_owner_can_change_anything(home, start, page):
    owner = Owner.over_mqtt(home, start, CAR, energy_kwh=20, ready_by="07:00")
    owner.run("--serve", page)
    status(page)
    path = owner.folder / "device.toml.page-token"
    assert path.stat().st_mode & 0o077 == 0
    login = {"Authorization": f"Bearer {path.read_text().strip()}"}

    def change(headers, **fields):
        return get(f"http://{page}/car", data=json.dumps(fields).encode(), headers=headers)[0]

    assert change({}, energy_kwh=5) == 401
    assert change({"Authorization": "Bearer wrong"}, energy_kwh=5) == 401
    assert change(login | {"Origin": "http://other.example"}, energy_kwh=5) == 403
    assert change(login, energy_kwh=-5) == change(login, ready_by="25:00") == 400
    assert status(page)["car"]["energy_kwh"] == 20
    assert change(login, energy_kwh=5) == 200
    elsewhere = {"Host": "other.example"}
    assert get(f"http://{page}/status.json", headers=elsewhere)[0] == 401
    assert get(f"http://{page}/status.json", headers=elsewhere | login)[0] == 200
