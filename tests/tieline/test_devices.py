"""Real households against a real mosquitto, and an inverter in a process of its own."""

import signal
import time

import numpy as np
import pandas as pd
import pytest
from paho.mqtt import publish

from tests.support.home import PASSWORD
from tests.support.processes import sh, steps_written, tieline, wait_for
from tieline import Results

pytestmark = pytest.mark.slow
LIVE = {
    "time": {"clock": "wall", "steps": "forever", "step_minutes": 2 / 60},
    "control": {"forecast": "adaptive", "present": "own-meter"},
    "batteries": {"model": "datasheet", "capacity_kwh": 5, "min_soc_kwh": 1, "spread": 0}
    | {"max_charge_kw": 2, "max_discharge_kw": 1.5},
    "microgrid": [{"name": "north", "households": ["real"]}, {"name": "south", "households": 2}],
}
LOGIN = {"hostname": "127.0.0.1", "auth": {"username": "home", "password": PASSWORD}}
WATCHDOG_SECONDS = 30  # The inverter's own. It must never be what stops the battery.


class Street:
    def __init__(self, deploy, home, *options, mode="broadcast", **tables):
        self.home, self.grid = home, deploy(mode=mode, **(LIVE | tables))
        self._options = options
        replayed = [
            path for path in self.grid.folder.glob("household.*") if "real" not in path.name
        ]
        self.others = [*map(self.grid.entity, ("north", "south")), self.grid.households(replayed)]
        self.start_household()
        self.operator = self.grid.operator()

    def start_household(self):
        bundle = self.grid.folder / "household.north.real.json"
        self.household = self.grid.households([bundle], "--device", self.home.file, *self._options)

    def lasts(self, steps):
        wanted = max(steps_written(self.grid.results), 0) + steps
        wait_for(lambda: steps_written(self.grid.results) >= wanted, f"{steps} more steps")

    def rows(self):
        return Results(self.grid.results).households.query("household == 'real'")


def assert_as_the_inverter_logged(rows, home):
    log = home.log("kwh")
    means = log.groupby(log["time"] // 2 * 2).mean()
    means = means.loc[[pd.Timestamp(time).timestamp() for time in rows["time"]]]
    found = {"net_kw": rows["net_kw"], "battery_kw": rows["demand_kw"] - rows["net_kw"]}
    for name, values in found.items():
        assert np.abs(means[name].to_numpy() - values).mean() < 0.05
    assert np.abs(means["kwh"].to_numpy() - rows["soc_kwh"]).max() < 0.005


def test_a_run_of_device_and_replayed_homes_is_booked_as_the_inverter_logged_it(deploy, home):
    home.start_inverter()
    street = Street(deploy, home, time=LIVE["time"] | {"steps": 16})
    street.lasts(4)
    running = Results(street.grid.results)
    assert not running.summary["complete"]
    tieline("report", running.folder, "--out", home.folder / "meanwhile.html")
    for node in (street.operator, street.household, *street.others):
        node.ends()
    results, asked = Results(street.grid.results), home.log("asked_kw")
    assert results.steps["step"].tolist() == list(range(16))
    assert results.summary["complete"]
    assert len(street.rows()) >= 14
    assert_as_the_inverter_logged(street.rows(), home)
    assert asked["asked_kw"].between(-1.5, 2).all()
    assert asked["asked_kw"].iloc[-1] == 0
    written = [path.read_text() for path in street.grid.results.rglob("*.*")]
    assert PASSWORD not in "".join([*written, street.household.log])


def test_the_battery_idles_when_its_household_or_broker_stops_and_works_again(deploy, home):
    home.start_inverter()
    street = Street(deploy, home, mode="envelope")

    def idles_after(number):
        home.is_told("work")
        stopped = time.time()
        street.household.process.send_signal(number)
        assert home.stays_idle(3) < stopped + WATCHDOG_SECONDS / 2

    for number in (signal.SIGKILL, signal.SIGTERM):
        idles_after(number)
        street.start_household()
    idles_after(signal.SIGSTOP)
    street.household.process.send_signal(signal.SIGCONT)
    home.is_told("work")
    home.broker.kill()
    street.lasts(2)
    restarted = time.time()
    home.start_broker()
    home.is_told("work")
    assert home.log("asked_kw", restarted)["asked_kw"].iloc[0] == 0
    street.operator.process.terminate()
    street.operator.ends(130)
    tieline("report", street.grid.results)


def test_a_retained_reading_is_none_and_a_setpoint_is_never_retained(deploy, home):
    publish.single("home/grid", "700", retain=True, port=home.port, **LOGIN)
    home.fault("mute")
    home.start_inverter()
    assert "only a retained message" in tieline("check", home.file, status=1).stderr
    street = Street(deploy, home)
    street.lasts(7)  # Longer than it takes for a setpoint to be repeated.
    assert home.log("asked_kw")["asked_kw"].tolist() == [0], "a watchdog can take over"
    home.fault(None)
    home.is_told("work")
    street.household.kill()
    home.stays_idle(1)
    since = time.time()
    home.start_inverter()  # A second subscriber would be handed whatever was retained.
    time.sleep(1)
    assert home.log("asked_kw", since).empty


def test_check_takes_a_charge_that_comes_only_on_change_and_waits_as_the_file_says(home, start):
    home.fault("rare charge")
    home.start_inverter()
    text = home.file.read_text()
    home.file.write_text(text.replace('unit = "%"', 'unit = "%"\nstale_seconds = 120'))
    patient = start("check", home.file)
    patient.says("still waiting")
    publish.single("home/soc", "42", retain=True, port=home.port, **LOGIN)
    patient.ends()

    home.file.write_text(text)
    assert "only a retained message" in tieline("check", home.file, status=1).stderr
    home.file.write_text(text.replace('unit = "%"', 'unit = "%"\non_change = true'))
    assert "Charge:   42 %" in tieline("check", home.file).stdout


def test_a_refused_certificate_is_named_and_a_brokers_own_can_be_trusted(home):
    key, certificate = home.folder / "key.pem", home.folder / "own.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=inverter.test"
    sh(*request.split(), "-keyout", key, "-out", certificate)
    with (home.folder / "mosquitto.conf").open("a") as settings:
        settings.write(f"certfile {certificate}\nkeyfile {key}\n")
    home.broker.kill()
    home.start_broker()
    text = home.file.read_text().replace("stale_seconds = 1", "stale_seconds = 3")
    for keys, said in (
        ("", "name it in ca_file"),
        ('ca_file = "own.pem"', "set check_hostname = false"),
        ('ca_file = "own.pem"\ncheck_hostname = false', "nothing has come on home/grid"),
    ):
        home.file.write_text(f"tls = true\n{keys}\n{text}")
        assert said in tieline("check", home.file, status=1).stderr


def test_watching_and_checking_command_nothing(deploy, home):
    home.start_inverter(period=1e12)
    said = tieline("check", home.file).stdout
    assert f"{home.log('kwh')['net_kw'].iloc[-1]:+.3f} kW (importing)" in said
    assert "Charge:   50 %" in said
    street = Street(deploy, home, "--watch-only")
    street.lasts(5)
    street.household.kill()
    street.lasts(1)
    assert len(street.rows()) >= 3
    assert not street.rows()[["charge_kw", "discharge_kw"]].to_numpy().any()
    assert home.log("asked_kw").empty
    (home.folder / "password").write_text("wrong-word")
    refused = tieline("check", home.file, status=1).stderr
    assert "Not authorized" in refused
    assert "wrong-word" not in refused


@pytest.mark.parametrize(
    ("tables", "options", "cause"),
    [
        ({"control": {"forecast": "perfect"}}, ["--device", "x"], "no 'perfect' forecast"),
        (
            {"time": {}, "microgrid": [{"name": n, "households": 1} for n in ("north", "south")]},
            ["--device", "x"],
            'clock = "wall"',
        ),
        ({}, [], "no readings to replay"),
    ],
)
def test_what_cannot_work_is_refused(deploy, tables, options, cause):
    bundle = deploy(**(LIVE | tables)).bundles("north")[0]
    assert cause in tieline("household", bundle, *options, status=2).stderr
