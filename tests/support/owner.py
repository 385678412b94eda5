"""A simulated house as its owner would set it up, and what a test can see of it."""

import json
import sys
import time

import pandas as pd

from tests.support.browser import get
from tests.support.house import LEFT_ALONE
from tests.support.processes import ROOT, wait_for

SUPPORT = ROOT / "tests/support"
# Steps last 2 s, so the stores are so small that they fill within a few.
SCENARIO = """format = 1
[time]
step_minutes = 0.03333333333
horizon = 20
[data]
timezone = "UTC"
[batteries]
model = "datasheet"
capacity_kwh = 0.02
max_charge_kw = 3
max_discharge_kw = 3
[tariff]
import = 0.3
export = 0.02
"""
MQTT = """format = 1
kind = "mqtt"
broker = "127.0.0.1:{port}"
username = "home"
password_file = "../password"
stale_seconds = 1
grid_power = {{ topic = "{name}/state", json = "grid", unit = "W" }}
"""
BATTERY = """battery_power = {{ topic = "{name}/state", json = "battery", unit = "W" }}
charge = {{ topic = "{name}/state", json = "soc", unit = "%" }}
setpoint = {{ topic = "{name}/set/battery_w", unit = "W" }}
take_over = {{ topic = "{name}/set/mode", payload = "manual" }}
release = {{ topic = "{name}/set/mode", payload = "auto" }}
"""
CAR = """[car]
max_kw = 11
energy_kwh = {energy_kwh}
ready_by = "{ready_by}"
power = {{ topic = "{name}/state", json = "car", unit = "W" }}
plugged = {{ topic = "{name}/state", json = "plugged" }}
setpoint = {{ topic = "{name}/set/amps", unit = "A", lag_seconds = 1 }}
"""
HEAT_AND_SUN = """[heat_pump]
max_kw = 2
store_kwh = 0.003
min_run_minutes = 0.05
min_rest_minutes = 0.05
power = {{ topic = "{name}/state", json = "heat", unit = "W" }}
sg_ready = {{ topic = "{name}/set/sg" }}
[solar]
max_kw = 6
power = {{ topic = "{name}/state", json = "sun", unit = "W" }}
setpoint = {{ topic = "{name}/set/limit", unit = "%" }}
"""
PRICES = '[prices]\npath = "prices.csv"\n'


def in_seconds(seconds):
    return time.strftime("%H:%M:%S", time.gmtime(time.time() + seconds))


def read_log(path, since=0):
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    rows = pd.DataFrame(map(json.loads, lines))
    return rows[rows["time"] > since] if len(rows) else rows


class Owner:
    def __init__(self, folder, start):
        self.folder = folder
        self.device = folder / "device.toml"
        self.scenario = folder / "home.toml"
        self._start = start
        self._state = {}
        folder.mkdir()
        self.scenario.write_text(SCENARIO)

    @classmethod
    def over_mqtt(cls, home, start, tables, name="mine", **keys):
        owner = cls(home.folder / name, start)
        owner.device.write_text((MQTT + tables).format(port=home.port, name=name, **keys))
        owner.set(capacity_kwh=0.02 * (BATTERY in tables))
        start(home.port, owner.folder, name, program=[sys.executable, "-P", SUPPORT / "house.py"])
        wait_for(lambda: len(owner.log()) > 3, "the house")
        return owner

    def set(self, **state):
        self._state |= state
        (self.folder / "draft").write_text(json.dumps(self._state))
        (self.folder / "draft").replace(self.folder / "house.json")

    def write_prices(self, rows):
        lines = (
            f"{pd.Timestamp(at, unit='s', tz='UTC').isoformat()},{price}\n" for at, price in rows
        )
        (self.folder / "draft.csv").write_text("time,price_per_kwh\n" + "".join(lines))
        (self.folder / "draft.csv").replace(self.folder / "prices.csv")

    def run(self, *options):
        return self._start("home", self.device, self.scenario, *options)

    def log(self, since=0):
        return read_log(self.folder / "house.jsonl", since)

    def latest(self):
        return json.loads((self.folder / "house.jsonl").read_text().rsplit("\n", 2)[-2])

    def rows(self):
        path = self.folder / "results/home/home.csv"
        return pd.read_csv(path) if path.exists() and path.stat().st_size else pd.DataFrame()

    def lasts(self, steps):
        wanted = len(self.rows()) + steps
        self.sees(lambda _: len(self.rows()) >= wanted, f"{steps} more steps")

    def sees(self, condition, what):
        """Waits until the house's latest tick meets a condition."""

        def is_met():
            time.sleep(0.1)
            return condition(self.latest())

        wait_for(is_met, what)

    def sees_all_handed_back(self, amps=LEFT_ALONE["amps"]):
        self.sees(lambda tick: is_handed_back(tick, amps), "all devices to be handed back")


def is_handed_back(tick, amps=LEFT_ALONE["amps"]):
    words = all(tick[key] == LEFT_ALONE[key] for key in ("mode", "sg"))
    return words and (float(tick["amps"]), float(tick["limit"])) == (amps, LEFT_ALONE["limit"])


def status(address):
    def answer():
        time.sleep(0.1)
        try:
            found = json.loads(get(f"http://{address}/status.json")[1])
        except OSError:
            return None
        return found if found["plan"] else None

    return wait_for(answer, "a plan on the page")
