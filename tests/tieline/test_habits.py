"""A home alone with devices as they really behave, in steps of a minute on a virtual clock."""

import json

import numpy as np
import pytest

from tests.support.browser import get
from tests.support.owner import BATTERY, CAR, HEAT_AND_SUN, PRICES, SCENARIO, status
from tests.support.virtual_home import MIDNIGHT, VirtualOwner

PUMP, SOLAR = HEAT_AND_SUN.replace("0.003", "0.5").split("[solar]")
SOLAR = "[solar]" + SOLAR
CHEAP, DEAR = 0.05, 0.4


@pytest.fixture
def owning(tmp_path, page):
    def own(tables, prices=(DEAR,) * 6, tariff="", energy_kwh=1, ready_by="00:40", **state):
        """Each price holds for ten minutes."""
        owner = VirtualOwner(
            tmp_path / "mine", tables + PRICES, energy_kwh=energy_kwh, ready_by=ready_by
        )
        owner.device.write_text(
            owner.device.read_text().replace("seconds = 1\ngrid", "seconds = 9\ngrid")
        )
        scenario = SCENARIO.replace("0.03333333333\nhorizon = 20", "1\nhorizon = 60")
        owner.scenario.write_text(scenario.replace("0.02\nmax", "2\nmax") + tariff)
        owner.write_prices((MIDNIGHT + 600 * n, kwh) for n, kwh in enumerate(3 * prices))
        owner.ticking.seconds = 1.0
        owner.set(**{"capacity_kwh": 2 * ("battery_power" in tables), "heat_kw": 0.0} | state)
        owner.status = lambda: status(page)
        owner.reason = lambda name: next(
            each["reason"] for each in status(page)["devices"] if each["name"] == name
        )
        owner.page = page
        owners.append(owner)
        return owner

    owners = []
    yield own
    for owner in owners:
        owner.stop()


def ran(owner, minutes, **options):
    owner.run(owner.page, **options)
    owner.lasts(minutes)
    return owner.log()


def wishes(owner, **wish):
    token = (owner.folder / "device.toml.page-token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}"}
    return get(f"http://{owner.page}/car", data=json.dumps(wish).encode(), headers=headers)[0]


def switchings(power):
    return int((power > 0).astype(int).diff().abs().sum())


def true_bill(log, prices):
    price = np.array(3 * prices)[((log["time"] - MIDNIGHT) // 600).astype(int)]
    return (log["grid"] * np.where(log["grid"] > 0, price, 0.02)).sum() / 3600


def test_a_hob_is_left_to_the_inverters_own_mode(owning):
    owner = owning(BATTERY, load_kw=0.2, hob_kw=2.0)
    log = ran(owner, 5)
    assert log["grid"].abs().max() < 0.01
    assert "its own mode" in owner.reason("Battery")


def test_an_own_mode_that_is_a_standby_is_found_out(owning):
    log = ran(owning(BATTERY, load_kw=0.5, own_mode_rests=True), 3)
    assert log["grid"].iloc[-60:].abs().max() < 0.05


def test_an_own_mode_does_not_get_to_spend_the_reserve(owning):
    owner = owning(BATTERY, load_kw=2.0)
    owner.scenario.write_text(
        owner.scenario.read_text().replace("[tariff]", "min_soc_kwh = 0.9\n[tariff]")
    )
    assert ran(owner, 8)["kwh"].min() > 0.89
    assert len([write for write in owner.hub.writes if write[0] == "mode"]) <= 3


def test_what_is_bought_and_sold_within_a_step_is_billed_apart(owning):
    owner = owning(SOLAR, load_kw=0.0, hob_kw=2.0, sun_kw=1.0)
    log = ran(owner, 4)
    assert owner.rows()["demand_kw"].abs().max() < 0.05
    assert owner.rows()["bill"].sum() == pytest.approx(true_bill(log, (DEAR,)), rel=0.05)


@pytest.mark.parametrize("kw", [1.2, 0.0])
def test_a_cold_battery_is_planned_with_what_it_takes_until_it_is_warm(owning, kw):
    owner = owning(BATTERY, (CHEAP, CHEAP, *[DEAR] * 4), load_kw=3.0, most_charge_kw=kw)
    log = ran(owner, 4)
    assert log["battery"].iloc[5:].to_numpy() == pytest.approx(kw)
    assert max(owner.status()["plan"]["series"]["battery_kw"]) == pytest.approx(kw, abs=0.11)
    assert "may be cold" in owner.reason("Battery")
    owner.set(most_charge_kw=3.0)
    owner.sees(lambda tick: tick["battery"] > 2.5, "the full rate", steps=12)


def test_a_battery_that_shares_its_inverter_with_the_sun_is_not_let_go(owning, capsys):
    tables = BATTERY + SOLAR
    owner = owning(tables, (DEAR, *[CHEAP] * 5), sun_kw=5.0, inverter_kw=5.0)
    owner.device.write_text(owner.device.read_text() + "export_factor = 0.99\n")
    assert (ran(owner, 3)["mode"].iloc[5:55] == "manual").all()
    assert "does not obey" not in capsys.readouterr().err


@pytest.mark.parametrize(("is_quiet", "is_lost"), [(True, False), (False, True)])
def test_a_sensor_that_rests_is_not_lost_unless_it_used_to_repeat_itself(owning, is_quiet, is_lost):
    tables = BATTERY.replace('/state", json = "battery"', '/battery"') + CAR
    owner = owning(tables, ready_by="00:05", plugged=True, quiet=["battery"])
    owner.set(capacity_kwh=0)
    owner.run(owner.page)
    for _ in range(0 if is_quiet else 5):
        owner.hub.publish("mine/battery", 0)
    owner.lasts(2)
    assert bool([each for each in owner.status()["problems"] if "nothing" in each]) == is_lost


def test_a_heat_pump_is_never_blocked_for_longer_than_allowed(owning):
    pump = PUMP.replace("min_run", "max_block_minutes = 4\nmin_run")
    owner = owning(pump, (CHEAP, *[DEAR] * 5), heat_kw=0.4)
    is_blocked = ran(owner, 30)["sg"] == "1"
    seconds = is_blocked.groupby((~is_blocked).cumsum()).sum()
    assert 200 < seconds.max() <= 241


def test_the_plan_knows_that_a_heat_pump_must_run_on(owning):
    pump = PUMP.replace("min_run_minutes = 0.05", "min_run_minutes = 14").replace("0.5", "2")
    owner = owning(pump, (CHEAP, *[DEAR] * 5), heat_kw=0.8)
    owner.run(owner.page)
    owner.sees(lambda tick: tick["sg"] == "3", "a boost")
    owner.lasts(3)
    assert min(owner.status()["plan"]["series"]["heat_kw"][:9]) > 1.9


@pytest.mark.parametrize("seed", range(8))
def test_a_car_with_any_habits_is_ready_and_costs_less_than_today(owning, seed, capsys):
    random = np.random.default_rng(seed)
    habits = {
        "phases": [1, 3],
        "most_amps": [10, 16],
        "least_amps": [6, 8],
        "sleeps_after": [90, 1e9],
        "hob_kw": [0.0, 2.0],
        "most_charge_kw": [0.8, 3.0],
        "own_mode_rests": [False, False, True],
        "quiet": [[], ["plugged"]],
    }
    drawn = {name: choices[random.integers(len(choices))] for name, choices in habits.items()}
    prices = (DEAR, DEAR, DEAR, CHEAP, DEAR, DEAR)
    car = CAR.replace('/state", json = "plugged"', '/plugged"') if drawn["quiet"] else CAR
    owner = owning(BATTERY + car, prices, energy_kwh=0.9, plugged=True, **drawn)
    ran(owner, blip := int(random.integers(2, 30)))
    for is_plugged in (False, True):
        owner.set(plugged=is_plugged)
        owner.clock.sleep(3)
    owner.lasts(40 - blip)
    log = owner.log()
    assert 0.895 < log["car_kwh"].iloc[-1] < 0.93, drawn
    rows = owner.rows()
    assert rows["bill"].sum() == pytest.approx(true_bill(log, prices), abs=0.015)
    assert owner.status()["saving"] > 0.1
    assert "does not obey" not in capsys.readouterr().err


def test_a_car_that_will_be_late_raises_an_alarm(owning):
    owner = owning(CAR, energy_kwh=3, ready_by="00:30", plugged=True, phases=1)
    ran(owner, 2)
    assert "will be late" in owner.status()["problems"][0]
    assert "will be late" in owner.hub.alarms[0]
    wishes(owner, ready_by="02:00")
    owner.lasts(1)
    assert not owner.hub.alarms


def test_a_car_that_cannot_be_woken_is_not_quietly_full(owning):
    owner = owning(CAR, plugged=True, full_at_kwh=0)
    log = ran(owner, 10)
    assert "cannot be woken" in owner.hub.alarms[0]
    assert switchings(log["amps"].astype(float)) == 6


def test_a_wish_outlasts_a_blip_and_a_short_absence_but_not_a_long_one(owning):
    owner = owning(CAR, plugged=True)
    ran(owner, 1)
    wishes(owner, energy_kwh=45)
    for minutes, kwh in ((1, 45), (5, 1)):
        owner.set(plugged=False)
        owner.lasts(minutes)
        owner.set(plugged=True)
        owner.lasts(1)
        assert owner.status()["car"]["energy_kwh"] == kwh


def test_a_car_on_sun_alone_takes_a_surplus_within_the_step_and_does_not_flap(owning):
    owner = owning(CAR + SOLAR, energy_kwh=0, plugged=True, load_kw=0.5)
    owner.scenario.write_text(owner.scenario.read_text().replace("minutes = 1\n", "minutes = 15\n"))
    owner.run(owner.page)
    changes = {60: {"sun_kw": 5.5}, 200: {"cloud_kw": 3.0}, 500: {"sun_kw": 0.0, "cloud_kw": 0.0}}
    owner.clock.repeat(lambda: owner.set(**changes.get(round(owner.clock.monotonic()), {})), 1.0)
    owner.lasts(1)
    car_kw = owner.log(MIDNIGHT + 5).set_index("time")["car"]
    assert switchings(car_kw) == 2
    on = car_kw.index[car_kw > 0] - MIDNIGHT
    assert 60 < on[0] < 120
    assert 500 < on[-1] < 700


def test_a_car_gives_way_under_a_peak_charge(owning):
    owner = owning(CAR, tariff="peak_per_kw = 4\n", energy_kwh=6, ready_by="00:50", plugged=True)
    ran(owner, 3)
    owner.set(load_kw=3.5)
    owner.lasts(2)
    demand_kw = owner.rows()["demand_kw"]
    assert demand_kw.iloc[3] < demand_kw.iloc[:3].max() + 0.69  # An ampere.


def test_a_car_is_charged_to_its_target_though_it_reports_in_steps(owning):
    charge = (
        'capacity_kwh = 10\ncharge = {{ topic = "{name}/state", json = "car_soc", unit = "%" }}\n'
    )
    tables = CAR.replace("energy_kwh = {energy_kwh}", "target_percent = 62") + charge
    owner = owning(tables, plugged=True)
    assert ran(owner, 12)["car_kwh"].iloc[-1] == pytest.approx(1.2 / 0.9, abs=0.02)
    assert owner.status()["devices"][0]["charge_percent"] == pytest.approx(62, abs=0.2)


def test_a_target_needs_a_state_of_charge(owning):
    owner = owning(CAR)
    owner.run(owner.page)
    assert wishes(owner, target_percent=80) == wishes(owner, charger=2, energy_kwh=1) == 400


def test_two_chargers_share_the_fuse_and_both_cars_are_ready(owning):
    second = CAR.replace('"car"', '"car_2"').replace('"plugged"', '"plugged_2"')
    second = second.replace("/amps", "/amps_2").replace("{ready_by}", "00:20")
    tables = (CAR + second).replace("[car]", "[[car]]")
    prices = (DEAR, CHEAP, DEAR, CHEAP, DEAR, DEAR)
    fuse = "[connection]\nmax_import_kw = 13\n"
    owner = owning(tables, prices, fuse, energy_kwh=1.2, plugged=True, plugged_2=True)
    log = ran(owner, 40).set_index("time")
    assert log["car_2_kwh"][MIDNIGHT + 1200] == pytest.approx(1.2, abs=0.02)
    assert log["car_kwh"].iloc[-1] == pytest.approx(1.2, abs=0.02)
    assert (log["grid"] > 13.05).sum() < 10
    assert owner.rows()["bill"].sum() < 0.6 * owner.rows()["today_bill"].sum()


def test_what_watching_would_have_saved_is_what_steering_does_save(owning, tmp_path):
    prices = (DEAR, CHEAP, DEAR, DEAR, CHEAP, DEAR)
    owner = owning(BATTERY + CAR, prices, plugged=True, load_kw=1.5, full_at_kwh=1)
    owner.house.controls["amps"] = 16
    ran(owner, 39, watch_only=True)
    would_save = owner.status()["would_save"]
    assert not owner.hub.writes
    owner.stop()
    owner.run(owner.page, watch_only=True)
    assert owner.status()["would_save"] == pytest.approx(would_save, abs=0.05)
    owner.stop()
    owner.folder.rename(tmp_path / "watched")
    owner = owning(BATTERY + CAR, prices, plugged=True, load_kw=1.5)
    ran(owner, 39)
    assert would_save == pytest.approx(owner.status()["saving"], rel=0.2)
    assert would_save > 0.3
