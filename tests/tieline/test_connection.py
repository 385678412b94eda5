"""A home's own connection comes before all else, in every mode and under today's rules."""

import numpy as np
import pytest

from tests.support.plain import BATTERY, FLAT, NIGHT, between, cars, readings, street
from tests.support.streets import random_street
from tieline import InputError, run

MODES = "none", "self-consumption", "selfish", "broadcast", "admm", "optimum"
KNOWN = {"forecast": "perfect"}


def rows_of(scenario, mode):
    return run(scenario, mode, transport="memory").households


@pytest.mark.parametrize("seed", range(4))
def test_no_mode_passes_it_whatever_it_knows(tmp_path, seed):
    random = np.random.default_rng(seed)
    limits = {"max_import_kw": random.uniform(1.5, 6), "max_export_kw": random.uniform(0, 2)}
    present = ("forecast", "own-meter", "measured")[seed % 3]
    scenario = random_street(seed).load(
        tmp_path,
        connection=limits,
        control={"forecast": "adaptive", "present": present},
        cars={"min_kw": 1.4 * (seed % 2)},
        microgrid=[{"name": "street", "households": 6, "passive": 1, "import_limit_kw": 12}],
    )
    flat = scenario.replace(control={"aim": "flat"})
    for each, mode in [*((scenario, mode) for mode in MODES), (flat, "broadcast"), (flat, "admm")]:
        powers = rows_of(each, mode)[["demand_kw", "today_kw"]].to_numpy()
        assert powers.max() == pytest.approx(limits["max_import_kw"], abs=2e-4), mode
        assert powers.min() >= -limits["max_export_kw"] - 1e-6, mode


@pytest.mark.parametrize("seed", range(3))
def test_today_is_what_self_consumption_does_behind_it(tmp_path, seed):
    limits = {"max_import_kw": 1.6 + seed, "max_export_kw": 0.5}
    scenario = random_street(seed).load(tmp_path, connection=limits)
    results = run(scenario, "self-consumption", transport="memory")
    rows = results.households
    assert rows["demand_kw"].tolist() == pytest.approx(rows["today_kw"].tolist(), abs=1e-9)
    assert results.summary["unmet_kwh"] == pytest.approx(results.summary["today_unmet_kwh"])
    assert results.gain == pytest.approx(0, abs=1e-6)
    idle = rows_of(scenario, "none")
    assert idle["demand_kw"].tolist() == pytest.approx(idle["no_control_kw"].tolist(), abs=1e-9)


@pytest.mark.parametrize("table", ["connection", "batteries"])
@pytest.mark.parametrize("mode", MODES)
def test_a_late_car_takes_all_that_is_left_and_leaves_short(tmp_path, mode, table):
    tables = {table: {"max_import_kw": 6}, "cars": cars(tmp_path, ("a", 0, 3, 24, 11))}
    scenario = street(tmp_path, {"a": 1}, time={"steps": 8}, tariff=FLAT, control=KNOWN, **tables)
    rows = rows_of(scenario, mode)
    assert rows["demand_kw"].tolist() == pytest.approx([6] * 6 + [1] * 2, abs=1e-3)
    assert rows["unmet_kwh"].sum() == pytest.approx(24 - 5 * 3, abs=1e-2)


def test_a_plan_charges_early_where_the_cheap_hours_would_not_do(tmp_path):
    tables = {"connection": {"max_import_kw": 6}, "cars": cars(tmp_path, ("a", 18, 29, 40, 11))}
    rows = rows_of(
        street(tmp_path, {"a": 1}, time={"steps": 60}, tariff=NIGHT, **tables), "selfish"
    )
    assert rows["demand_kw"].max() < 6.001
    assert rows["unmet_kwh"].sum() < 1e-3


@pytest.mark.parametrize("mode", ["none", "selfish"])
def test_a_heat_pump_gives_way_last_and_then_catches_up(tmp_path, mode):
    heat = readings(tmp_path / "heat.csv", {"a": 2}) | {"max_kw": 4, "store_kwh": 0}
    tables = {"heat": heat, "connection": {"max_import_kw": 6}, "tariff": FLAT, "control": KNOWN}
    rows = rows_of(street(tmp_path, {"a": between(1, 2, 5, 1)}, time={"steps": 8}, **tables), mode)
    assert rows["heat_kw"].tolist() == pytest.approx([2, 2, 1, 1, 4, 2, 2, 2], abs=1e-3)
    assert rows["heat_stored_kwh"].min() == pytest.approx(-1, abs=1e-3)


def test_panels_are_curtailed_for_it_with_no_tariff_too(tmp_path):
    solar = readings(tmp_path / "solar.csv", {"a": 6})
    scenario = street(tmp_path, {"a": -5.5}, solar=solar, connection={"max_export_kw": 3})
    assert set(rows_of(scenario, "none")["demand_kw"]) == {-3}


@pytest.mark.parametrize("mode", ["selfish", "broadcast", "optimum"])
def test_with_none_stated_the_devices_do_not_all_share_one_cheap_hour(tmp_path, mode):
    heat = readings(tmp_path / "heat.csv", {"a": 0.8}) | {"max_kw": 2.5, "store_kwh": 3}
    tables = {"heat": heat, "cars": cars(tmp_path, ("a", 18, 31, 20, 11)), "batteries": BATTERY}
    tariff = {"import": {"02:00": 0.1, "04:00": 0.32}, "export": 0.08}
    scenario = street(tmp_path, {"a": 0.5}, time={"steps": 64}, tariff=tariff, **tables)
    rows = rows_of(scenario, mode)
    assert 11.4 < rows["demand_kw"].max() <= rows["today_kw"].max() + 0.01
    assert rows["unmet_kwh"].sum() < 1e-3
    assert rows_of(scenario.replace(connection={"max_import_kw": 30}), mode)["demand_kw"].max() > 15


def test_with_none_stated_a_car_with_no_time_to_spare_is_still_charged(tmp_path):
    heat = readings(tmp_path / "heat.csv", {"a": 2}) | {"max_kw": 2.5, "store_kwh": 0}
    tables = {"heat": heat, "cars": cars(tmp_path, ("a", 1, 3, 22, 11)), "tariff": FLAT}
    rows = rows_of(street(tmp_path, {"a": 0.5}, time={"steps": 8}, **tables), "selfish")
    assert rows["unmet_kwh"].sum() < 1e-3


def test_two_tables_may_not_state_two_limits(tmp_path):
    tables = {"connection": {"max_import_kw": 6}, "batteries": {"max_import_kw": 9}}
    with pytest.raises(InputError, match="differ in max_import_kw"):
        street(tmp_path, {"a": 1}, **tables)


def test_a_home_with_no_battery_keeps_its_rows_ban_on_export(tmp_path):
    header = "household,capacity_kwh,max_charge_kw,max_discharge_kw,max_export_kw"
    (tmp_path / "batteries.csv").write_text(f"{header}\na,0,,,0\n")
    tables = {"batteries": {"path": "batteries.csv"}, "connection": {"max_import_kw": 6}}
    assert street(tmp_path, {"a": 1}, **tables).homes[0].battery.connection[:2] == (0, 6)
