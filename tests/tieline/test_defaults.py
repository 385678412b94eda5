"""Whoever states nothing gets a real grid's settings, and is asked for what cannot be known."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.support import processes
from tests.support.plain import BATTERY, FLAT, NIGHT, between, cars, readings, street, written
from tests.support.processes import ROOT, sh
from tieline import InputError, load_scenario, run
from tieline.inputs.converting import converted


def ran(scenario, mode):
    return run(scenario, mode, transport="memory")


def test_no_line_makes_demand_vanish(tmp_path):
    grid = {
        "microgrid": [{"name": name, "households": [name], "import_limit_kw": 10} for name in "ab"],
        "line": [{"between": ["a", "b"], "efficiency": 0.85}],
    }
    results = ran(street(tmp_path, {"a": 12, "b": 8}, time={"steps": 6}, **grid), "central")
    drawn_kw, carried_kw = results.microgrids[["demand_kw", "exchanged_kw"]].sum()
    assert carried_kw > drawn_kw
    assert results.summary["overload_kwh"] > 0.5


def test_the_built_in_grid_loses_no_energy_and_the_papers_study_has_the_papers_lines():
    assert run(steps=8, mode="broadcast", transport="memory").summary["vanished_kwh"] == 0
    papers = load_scenario().file.papers_settings["control"]
    assert (papers["losses"], papers["reference"]) == ("paper", "grid")


def test_no_decision_depends_on_a_later_reading(tmp_path):
    def demand_kw(later_kw):
        homes = {"a": between(6, 24, later_kw, 1.0)}
        scenario = street(tmp_path, homes, time={"steps": 12}, batteries=BATTERY)
        return ran(scenario, "broadcast").households["demand_kw"].tolist()

    assert demand_kw(1.0) == demand_kw(4.0)


def test_a_tariff_brings_bills_and_a_mode_that_can_lower_them(tmp_path):
    path = written(tmp_path, {"a": 1}, time={"steps": 2}, tariff=FLAT)
    summary = run(path, transport="memory").summary
    assert (summary["aim"], summary["mode"]) == ("bills", "broadcast")
    processes.tieline("deploy", path, "--out", tmp_path / "grid")
    bundle = json.loads((tmp_path / "grid/grid-operator.json").read_text())
    assert bundle["settings"]["mode"] == "broadcast"
    with pytest.raises(InputError, match="Mode envelope needs plain batteries"):
        run(path, "envelope", transport="memory")


@pytest.mark.parametrize(("minutes", "horizon"), [(60, 24), (15, 96), (1, 288)])
def test_under_bills_the_horizon_is_a_day_and_follows_the_aim(tmp_path, minutes, horizon):
    scenario = street(tmp_path, {"a": 1}, time={"step_minutes": minutes, "steps": 4}, tariff=FLAT)
    assert scenario.time.horizon == horizon
    assert scenario.replace(control={"aim": "flat"}).time.horizon == 6


@pytest.mark.parametrize("short", ["homes", "heat", "prices"])
def test_that_horizon_ends_with_the_shortest_file(tmp_path, short):
    days = {name: 1.25 if name == short else 3 for name in ("homes", "heat", "prices")}
    readings(tmp_path / "homes.csv", {"a": 1}, days["homes"])
    heat = readings(tmp_path / "heat.csv", {"a": 1}, days["heat"]) | {"max_kw": 2, "store_kwh": 2}
    readings(tmp_path / "prices.csv", {"price_per_kwh": 0.3}, days["prices"])
    scenario = street(tmp_path, heat=heat, tariff={"import": {"path": "prices.csv"}})
    assert scenario.time.horizon == 12
    with pytest.raises(InputError, match="steps \\+ horizon"):
        scenario.replace(time={"horizon": 13})


def test_a_battery_keeps_its_charge_for_a_day(tmp_path):
    scenario = street(tmp_path, {"a": 1}, batteries=BATTERY | {"initial_soc_kwh": 10})
    assert ran(scenario, "none").households["soc_kwh"].iloc[-1] == 10


@pytest.mark.parametrize("table", [{}, {"max_import_kw": 9}, {"capacity_kwh": 0}])
def test_a_home_has_no_battery_that_nobody_stated(tmp_path, table):
    assert not street(tmp_path, {"a": 1}, batteries=table).homes[0].battery.usable


@pytest.mark.parametrize("lacking", sorted(BATTERY))
@pytest.mark.parametrize("model", ["datasheet", "paper"])
def test_a_size_that_is_lacking_is_asked_for(tmp_path, lacking, model):
    table = {key: size for key, size in BATTERY.items() if key != lacking}
    with pytest.raises(InputError, match=f"{lacking} cannot be guessed"):
        street(tmp_path, {"a": 1}, batteries=table | {"model": model})


def test_made_up_batteries_have_the_papers_sizes_or_its_proportions(tmp_path):
    papers = street(tmp_path, {"a": 1}, batteries={"model": "paper"}).homes[0].battery
    assert (papers.capacity_kwh, papers.max_charge_kw, papers.retention) == (0.98, 0.25, 0.99)
    spread = street(tmp_path, {"a": 1}, batteries={"capacity_kwh": 9.8, "spread": 0.01})
    assert spread.homes[0].battery.max_charge_kw == pytest.approx(2.5, rel=0.01)


@pytest.mark.parametrize(
    ("meter_zone", "start", "local"),
    [
        ("UTC", "2024-06-10", "tariff"),
        ("UTC", "2024-06-10", "cars"),
        ("UTC", "2024-06-10", "prices"),
        ("Europe/Berlin", "2024-03-30", "tariff"),  # Its offset changes.
        (None, "2024-06-10", "prices in UTC"),
    ],
)
def test_times_on_two_clocks_need_the_zone(tmp_path, meter_zone, start, local):
    readings(tmp_path / "homes.csv", {"a": 1}, start=start, zone=meter_zone)
    zone = "UTC" if local == "prices in UTC" else None
    readings(tmp_path / "prices.csv", {"price_per_kwh": 0.3}, 5, start="2024-06-09", zone=zone)
    tables = {"tariff": {"import": {"path": "prices.csv"}}}
    if local == "tariff":
        tables = {"tariff": NIGHT}
    elif local == "cars":
        tables = {"cars": cars(tmp_path, ("a", 18, 30, 9, 11))}
    with pytest.raises(InputError, match=r"Set \[data\] timezone"):
        street(tmp_path, **tables)
    assert street(tmp_path, data={"timezone": "Europe/Berlin"}, **tables).homes


def test_readings_in_utc_need_no_zone_where_nothing_follows_the_clock(tmp_path):
    readings(tmp_path / "homes.csv", {"a": 1}, zone="UTC")
    assert street(tmp_path, tariff=FLAT).homes


def test_an_hour_that_the_clocks_may_have_skipped_is_not_filled_in(tmp_path):
    readings(tmp_path / "homes.csv", {"a": 1}, start="2024-03-31", zone="Europe/Berlin")
    text = (tmp_path / "homes.csv").read_text()
    (tmp_path / "homes.csv").write_text(text.replace("+01:00", "").replace("+02:00", ""))
    with pytest.raises(InputError, match=r"lacks the hour from 2024-03-31T02:00.*timezone"):
        street(tmp_path)
    assert street(tmp_path, data={"timezone": "Europe/Berlin"}).homes


def test_a_chargers_rating_is_asked_for_even_after_a_conversion(tmp_path):
    table = cars(tmp_path, ("a", 18, 31, 22))
    plain = "".join(converted(str(tmp_path / "cars.csv"), "cars", {}).lines)
    for _ in ("as written", "as converted"):
        with pytest.raises(InputError, match=r"line 2: the rating of a's charger.*max_kw"):
            street(tmp_path, {"a": 1}, cars=table)
        (tmp_path / "cars.csv").write_text(plain)
    assert street(tmp_path, cars=table | {"max_kw": 11}).homes[0].uncontrolled.kw.max() == 12


def test_totals_for_a_day_make_no_half_hours(tmp_path):
    readings(tmp_path / "homes.csv", {"a": 1}, days=12, minutes=1440)
    with pytest.raises(InputError, match=r"one reading for the 24 h.*step_minutes"):
        street(tmp_path)
    with pytest.raises(InputError, match="one reading for the 24 h"):
        converted(str(tmp_path / "homes.csv"), "meters", {"unit": "kW"})
    assert street(tmp_path, time={"step_minutes": 1440, "steps": 4}).homes
    assert street(tmp_path, data={"max_gap_minutes": 1440}).homes


def test_hourly_readings_still_make_quarter_hours(tmp_path):
    readings(tmp_path / "homes.csv", {"a": 2}, minutes=60)
    assert np.unique(street(tmp_path, time={"step_minutes": 15}).homes[0].net_kw) == [2]


def test_a_price_holds_until_the_end_that_its_row_gives(tmp_path):
    bands = [(0, 4, 0.2), (4, 7, 0.1), (7, 13, 0.3), (13, 16, 0.1), (17, 18, 0.4)]
    day = pd.Timestamp("2026-01-12T00:00Z")
    rows = [
        (*((day + pd.Timedelta(hours=at)).isoformat() for at in hours), price)
        for *hours, price in bands
    ]
    path = tmp_path / "rates.csv"
    pd.DataFrame(rows, columns=["valid_from", "valid_to", "price_per_kwh"]).to_csv(
        path, index=False
    )
    lines = list(converted(str(path), "prices", {"step_minutes": 60}).lines)[1:]
    prices = [line.strip().split(",")[1] for line in lines]
    assert prices == ["0.2"] * 4 + ["0.1"] * 3 + ["0.3"] * 6 + ["0.1"] * 3 + ["", "0.4"]


def test_git_ignores_what_the_guides_have_an_owner_keep(tmp_path):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    shutil.copy(ROOT / ".gitignore", tmp_path)
    for name in ("token", "password", "device.toml.page-token", "my.key", "device.toml"):
        (tmp_path / name).touch()
    sh("git", "init", tmp_path)
    assert sh("git", "-C", tmp_path, "status", "--porcelain").stdout == "?? .gitignore\n"
