"""What a home alone does with a simulated house, on a clock that takes no time."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.support import house
from tests.support.browser import get
from tests.support.owner import BATTERY, CAR, HEAT_AND_SUN, PRICES, SCENARIO, is_handed_back, status
from tests.support.streets import as_toml
from tests.support.virtual_home import MIDNIGHT, VirtualOwner


@pytest.fixture
def owning(tmp_path):
    def own(tables, energy_kwh=20, ready_by="07:00", **connection):
        owner = VirtualOwner(tmp_path / "mine", tables, energy_kwh=energy_kwh, ready_by=ready_by)
        owner.scenario.write_text(f"connection = {as_toml(connection)}\n{SCENARIO}")
        owners.append(owner)
        return owner

    owners = []
    yield own
    for owner in owners:
        owner.stop()


def longest(flags):
    """The most readings in a row for which a flag is set."""
    return flags.groupby((~flags).cumsum()).sum().max()


def test_it_buys_when_cheap_fills_the_car_in_time_and_books_the_true_bill(owning, page):
    owner = owning(BATTERY + CAR + HEAT_AND_SUN + PRICES, energy_kwh=0.04, ready_by="00:00:50")
    owner.write_prices(house.prices(MIDNIGHT))
    owner.run(page)
    owner.lasts(2)
    owner.set(plugged=True)
    owner.lasts(23)
    log = owner.log(MIDNIGHT + 8)
    assert 0.04 <= log["car_kwh"].iloc[-1] < 0.046
    is_cheap = log["time"] % 20 < 10
    for device in ("battery", "car", "heat"):
        assert log[device][is_cheap].mean() > log[device][~is_cheap].mean() + 0.3, device
    stays = log.groupby((log["sg"] != log["sg"].shift()).cumsum())
    forced = stays["time"].agg(np.ptp)[stays["sg"].first() != "2"]
    assert forced.iloc[1:-1].min() > 1.7  # An empty store may end a rest early, after a step.

    rows = owner.rows()
    log = owner.log()
    means = log.groupby(log["time"] // 2 * 2)["grid"].mean()
    slots = np.array([pd.Timestamp(each).timestamp() for each in rows["time"]])
    kw = means[slots].to_numpy()
    bill = (kw * np.where(kw < 0, 0.02, np.where(slots % 20 < 10, 0.05, 0.6))).sum() / 1800
    assert rows["bill"].sum() == pytest.approx(bill, rel=0.05)
    assert rows["bill"].sum() < 0.8 * rows["today_bill"].sum()
    assert status(page)["saving"] > 0

    owner.stop()
    assert is_handed_back(owner.latest(), amps=16)
    owner.run(page)
    assert status(page)["bill"] == pytest.approx(rows["bill"].sum(), rel=0.01)


def test_solar_is_curtailed_while_export_costs_and_new_prices_are_read(owning, page):
    owner = owning(HEAT_AND_SUN + PRICES + "export_factor = 1\n")
    owner.set(sun_kw=5)
    owner.write_prices([(MIDNIGHT - 600, 0.2), (MIDNIGHT - 300, 0.2)])
    owner.run(page)
    assert "have run out" in status(page)["problems"][0]
    owner.write_prices([(MIDNIGHT - 300, -0.2), (MIDNIGHT + 300, -0.2)])
    owner.sees(lambda tick: tick["sun"] < 0.5, "the panels to be curtailed")
    owner.lasts(2)
    assert owner.rows()["curtailed_kw"].iloc[-1] == pytest.approx(5, abs=0.3)
    found = status(page)
    assert not found["problems"]
    assert "exporting would cost 0.2" in found["devices"][1]["reason"]
    owner.set(frozen=True)
    owner.lasts(1)
    assert is_handed_back(owner.latest())


def test_a_charger_that_disobeys_is_let_go_alone_and_tried_again_later(owning, capsys):
    owner = owning(BATTERY + CAR, energy_kwh=1e-4, ready_by="00:10")
    owner.set(plugged=True, charger_obeys=False)
    owner.run()
    owner.lasts(10)
    assert re.findall(r"the (\w+) does not obey", capsys.readouterr().err) == ["charger"]
    last = owner.rows().iloc[-1]
    assert last["car_kw"] == 0
    assert last["net_kw"] == pytest.approx(1.8 + 11.04, abs=0.3)
    owner.set(charger_obeys=True)
    owner.lasts(50)
    assert owner.latest()["car"] > 11
    owner.sees(lambda tick: tick["car"] == 0, "the full car to be stopped")


def test_charge_now_keeps_the_fuse_and_a_stop_leaves_what_fits(owning, page):
    owner = owning(BATTERY + CAR, max_import_kw=9)
    owner.set(plugged=True)
    owner.run(page)
    token = (owner.folder / "device.toml.page-token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}"}
    wish = json.dumps({"charge_now": True}).encode()
    assert get(f"http://{page}/car", data=wish, headers=headers)[0] == 200
    owner.lasts(5)
    assert owner.latest()["car"] > 6
    assert 8 < owner.rows()["demand_kw"].iloc[-1] <= 9
    owner.stop()
    assert float(owner.latest()["amps"]) == 10


@pytest.mark.parametrize("seed", range(4))
def test_the_fuse_is_kept_within_a_few_readings_whatever_the_load_does(owning, seed):
    random = np.random.default_rng(seed)
    fuse_kw = random.uniform(6, 14)
    tables = BATTERY + CAR + HEAT_AND_SUN + PRICES
    owner = owning(tables, ready_by="00:00:30", max_import_kw=fuse_kw)
    owner.write_prices(house.prices(MIDNIGHT))
    owner.set(plugged=True, phases=int(random.choice([1, 3])))
    owner.run()
    for _ in range(15):
        owner.set(load_kw=random.uniform(0, fuse_kw), sun_kw=random.choice([0.0, 0.0, 5.0]))
        owner.lasts(2)
    log = owner.log(MIDNIGHT + 2)
    assert longest(log["grid"] - log["heat"] > fuse_kw + 0.05) <= 3
    assert longest(log["grid"] > fuse_kw + 0.05) <= 15  # The heat pump waits for a steady load.
    assert log["car"].mean() > 1


@pytest.mark.parametrize("seed", range(4))
def test_the_export_limit_is_kept_within_a_few_readings_whatever_the_sun_does(owning, seed):
    random = np.random.default_rng(seed)
    limit_kw = random.uniform(0, 3)
    owner = owning(BATTERY + HEAT_AND_SUN + PRICES + "export_factor = 1\n", max_export_kw=limit_kw)
    owner.write_prices(house.prices(MIDNIGHT))
    owner.run()
    for _ in range(15):
        owner.set(load_kw=random.uniform(0, 2), sun_kw=random.uniform(0, 6))
        owner.lasts(2)
    log = owner.log(MIDNIGHT + 2)
    assert longest(log["grid"] < -limit_kw - 0.1) <= 3
    assert log["sun"].mean() > 1.5


@pytest.mark.parametrize("fault", [{"garbled": {"grid": "unavailable"}}, {"frozen": True}])
def test_a_lost_meter_frees_no_charger_that_the_fuse_held_back_for_an_hour(owning, fault):
    owner = owning(CAR, ready_by="00:30", max_import_kw=9)
    owner.scenario.write_text(owner.scenario.read_text().replace("0.03333333333", "15"))
    owner.ticking.seconds = 0.9
    owner.set(plugged=True, load_kw=6)
    owner.run()
    owner.lasts(1)
    owner.set(**fault)
    owner.lasts(4)
    assert owner.log(MIDNIGHT + 5)["grid"].max() < 9
    owner.lasts(1)
    assert float(owner.latest()["amps"]) == 10


@pytest.mark.parametrize("lost", ["battery", "car", "plugged"])
def test_the_fuse_is_kept_while_a_devices_reading_is_lost(owning, lost):
    owner = owning(BATTERY + CAR, ready_by="00:30", max_import_kw=9)
    owner.set(plugged=True)
    owner.run()
    owner.lasts(2)
    owner.set(garbled={lost: "unavailable"})
    owner.lasts(2)
    owner.set(load_kw=6)
    owner.lasts(4)
    assert longest(owner.log()["grid"] > 9.05) <= 3
    owner.set(load_kw=1)
    owner.sees(lambda tick: tick["car"] > 6, "the car to charge again")
    owner.hub.writes.clear()
    owner.lasts(5)
    assert "amps" not in dict(owner.hub.writes)


def test_a_setpoint_that_stays_the_same_is_not_written_again(owning):
    owner = owning(CAR, ready_by="00:10")
    owner.set(plugged=True)
    owner.run()
    owner.lasts(60)
    assert [payload for control, payload in owner.hub.writes if control == "amps"] == ["16"]


def test_a_clock_that_is_set_back_has_the_devices_handed_back_until_it_catches_up(owning, capsys):
    owner = owning(BATTERY)
    owner.scenario.write_text(SCENARIO.replace("import = 0.3", "import = -0.3"))  # So it charges.
    owner.set(capacity_kwh=100)
    owner.run()
    owner.lasts(3)
    owner.clock.began -= 60
    owner.lasts(3)
    assert "the clock has been set back" in capsys.readouterr().err
    assert (owner.log()["mode"] == "auto").sum() * house.TICK > 55
    assert owner.latest()["mode"] == "manual"
    assert owner.rows()["step"].is_unique
