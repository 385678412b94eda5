"""A home behind a real Home Assistant. `make home-assistant` runs this."""

import json
import os
import signal
import time

import pytest

from tests.support.browser import get
from tests.support.owner import SUPPORT, Owner, in_seconds, is_handed_back
from tests.support.processes import tieline
from tieline.launch.local.processes import free_addresses

PYTHON = os.environ.get("HASS_PYTHON")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not PYTHON, reason="`make home-assistant` installs one, and runs this"),
]
DEVICE_FILE = """format = 1
kind = "home-assistant"
url = "http://{address}"
token_file = "token"
stale_seconds = 3
grid_power.entity = "sensor.grid"
battery_power.entity = "sensor.battery"
charge.entity = "sensor.soc"
setpoint.entity = "input_number.battery_w"
take_over = {{ entity = "input_select.mode", payload = "manual" }}
release = {{ entity = "input_select.mode", payload = "auto" }}
prices.entity = "sensor.price"
[car]
max_kw = 11
energy_kwh = 0.1
ready_by = "{ready_by}"
power.entity = "sensor.car"
plugged.entity = "sensor.plugged"
setpoint.entity = "input_number.amps"
switch = "input_boolean.charging"
[heat_pump]
max_kw = 2
store_kwh = 0.003
min_run_minutes = 0.05
min_rest_minutes = 0.05
power.entity = "sensor.heat"
sg_ready.entity = "input_select.sg"
[solar]
max_kw = 6
power.entity = "sensor.sun"
setpoint.entity = "input_number.limit"
"""


def test_fifty_steps_and_every_way_of_handing_back(tmp_path, start):
    owner = Owner(tmp_path / "mine", start)
    with free_addresses(1) as (address,):

        def start_hass():
            hass = start(
                owner.folder, address.rpartition(":")[2], program=[PYTHON, SUPPORT / "hass.py"]
            )
            hass.says("READY")
            return hass

        def is_steered():
            owner.sees(lambda tick: tick["mode"] == "manual" and tick["amps"] == 0, "control")

        text = DEVICE_FILE.format(address=address, ready_by=in_seconds(110))
        hass = start_hass()
        owner.device.write_text(text.replace("input_number.limit", "input_number.limmit"))
        assert "no entity input_number.limmit" in tieline("check", owner.device, status=1).stderr
        owner.device.write_text(text)
        said = tieline("check", owner.device).stdout
        assert "Grid:     +1.800 kW" in said
        assert "send 1.0 to input_number.battery_w" in said
        (owner.folder / "watchdog.yaml").write_text(
            tieline("check", owner.device, "--watchdog").stdout
        )
        hass.process.terminate()
        hass.process.wait()
        hass = start_hass()

        owner.set(plugged=True, sun_kw=0.5, capacity_kwh=0.02)
        running = owner.run()
        owner.lasts(2)
        steered = time.time()
        for _ in range(5):
            owner.lasts(10)
        log = owner.log(steered)
        assert 0.1 <= log["car_kwh"].iloc[-1] < 0.11
        is_cheap = log["time"] % 20 < 10
        for device in ("battery", "car", "heat"):
            assert log[device][is_cheap].mean() > log[device][~is_cheap].mean() + 0.3, device
        assert set(owner.rows()["import_price"].round(2)) == {0.05, 0.6}
        token = (owner.folder / "token").read_text()

        def entity(name):
            headers = {"Authorization": f"Bearer {token}"}
            return json.loads(get(f"http://{address}/api/states/{name}", headers=headers)[1])

        assert len(entity("sensor.tieline_plan")["attributes"]["car_kw"]) == 20
        assert float(entity("sensor.tieline_saving")["state"]) > 0
        assert "warning" not in running.log

        is_steered()
        owner.set(frozen=True)
        owner.sees_all_handed_back(amps=16)
        assert "nothing has come for 3 s" in running.log
        owner.set(frozen=False)

        is_steered()
        hass.process.terminate()
        hass.process.wait()
        assert is_handed_back(owner.log().iloc[-1])
        start_hass()

        is_steered()
        running.process.send_signal(signal.SIGKILL)
        killed = time.time()
        owner.sees_all_handed_back(amps=16)
        assert time.time() < killed + 10
    written = [path.read_bytes() for path in (owner.folder / "results").rglob("*.*")]
    assert token.encode() not in b"".join([*written, running.log.encode()])
