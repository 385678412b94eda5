"""The schemes that utilities use: dimming, and equal shares. And a reinforced network."""

import numpy as np
import pytest

import tieline
from tests.support.bill_audit import audit
from tests.support.lane import lane
from tests.support.streets import random_street
from tieline.inputs.methods import as_method
from tieline.simulation.checks import simulate
from tieline.simulation.draw import drawn
from tieline.simulation.feeders import lanes_file

RIVALS = ["dimming", "equal-shares"]
HOMES = [f"home-{number:02}" for number in range(1, 9)]


def run(scenario, mode, transport="memory"):
    return tieline.run(scenario, mode, transport=transport)


def cold_street(limit_kw, heat_pumps=1, **tables):
    """Eight homes with devices of well over 4.2 kW, and a night that is cheap for all at once."""
    sizes = {"heat_pump_kw": 8, "battery_kw": 7, "battery_kwh": 14}
    return tieline.load_scenario(
        time={"start": "2025-01-13T16:00", "steps": 32, "horizon": 24},
        made_up={"home_kwh": 3500, "cars": 1, "heat_pumps": heat_pumps, "batteries": 1, **sizes},
        batteries={"capacity_kwh": 0, "spread": 0},
        tariff={"import": {"00:00": 0.1, "06:00": 0.4}, "export": 0.05},
        control={"aim": "bills", "forecast": "perfect", "coordination": "bids"},
        microgrid=[{"name": "street", "households": 8, "import_limit_kw": limit_kw}],
        line=[],
        **tables,
    )


def by_step(results, column):
    return results.households.pivot(index="step", columns="household", values=column)


def test_devices_are_dimmed_just_while_the_transformer_would_be_overloaded():
    results = run(cold_street(70), "dimming")
    highest_kw = np.max([by_step(results, c) for c in ("car_kw", "heat_kw", "charge_kw")], (0, 2))
    is_over = by_step(results, "demand_kw").sum(axis=1) > 70
    assert is_over.any()
    assert highest_kw[is_over] == pytest.approx(4.2)
    assert highest_kw.max() > 6
    free = run(cold_street(70), "selfish")
    assert results.summary["overload_peak_kw"] < 0.7 * free.summary["overload_peak_kw"]


@pytest.mark.parametrize("mode", RIVALS)
def test_with_room_to_spare_a_scheme_is_each_home_for_itself(mode):
    scheme, free = (run(cold_street(2000), each) for each in (mode, "selfish"))
    assert scheme.summary["bill"] == pytest.approx(free.summary["bill"], rel=0.005)
    assert scheme.summary["household_messages"] == free.summary["household_messages"]


@pytest.mark.parametrize("transport", ["memory", pytest.param("tcp", marks=pytest.mark.slow)])
def test_each_home_gets_its_own_load_and_an_equal_share_of_the_rest(transport):
    results = run(cold_street(30, heat_pumps=0), "equal-shares", transport)
    load_kw = by_step(results, "net_kw")
    allowed_kw = load_kw.add((30 - load_kw.sum(axis=1)) / 8, axis=0)
    beyond_kw = by_step(results, "demand_kw") - allowed_kw
    assert beyond_kw.max().tolist() == pytest.approx([0] * 8, abs=1e-4)
    assert results.summary["overload_kwh"] < 1e-3


def test_a_home_plans_within_its_share_and_so_begins_in_time():
    results = run(cold_street(30, heat_pumps=0), "equal-shares")
    assert by_step(results, "car_kw")[:16].sum().sum() > 1  # Before the cheap hours.
    assert results.summary["unmet_kwh"] < 1e-3


def test_a_full_substation_dims_as_a_full_transformer_does():
    shared = run(cold_street(2000, limits={"import_limit_kw": 70}), "dimming")
    own = run(cold_street(70), "dimming")
    assert by_step(shared, "demand_kw").equals(by_step(own, "demand_kw"))


def test_equal_shares_guard_a_substation_with_passive_homes(tmp_path):
    microgrids = [
        {"name": "north", "households": ["h0", "h1"], "passive": ["h0"]},
        {"name": "south", "households": ["h2", "h3", "h4", "h5"]},
    ]
    scenario = random_street(2).load(tmp_path, microgrid=microgrids, limits={"import_limit_kw": 11})
    assert run(scenario, "selfish").summary["overload_kwh"] > 5
    assert run(scenario, "equal-shares").summary["overload_kwh"] < 1e-3


@pytest.mark.parametrize("mode", RIVALS)
def test_a_schemes_bills_bear_an_audit(tmp_path, mode):
    street = random_street(1)
    results = run(street.load(tmp_path), mode)
    audit(results.folder, street)


@pytest.mark.slow
@pytest.mark.parametrize("mode", RIVALS)
@pytest.mark.parametrize("seed", range(3))
def test_a_scheme_outlasts_faults(mode, seed):
    assert simulate(drawn(seed, "bills", as_method(mode)), seed).problems == []


def test_a_scheme_is_refused_on_the_wall_clock(tmp_path):
    with pytest.raises(tieline.InputError, match="steers no real device"):
        run(lane(tmp_path, 4.14, time={"clock": "wall"}), "dimming")


@pytest.mark.slow
def test_a_comparison_on_a_network_has_the_rivals_and_a_reinforced_one(tmp_path):
    text = lanes_file([HOMES[:4], HOMES[4:]], ohms=0.01, amperes=300)
    for name, mva in (("net", "0.05"), ("copper", "0.25")):
        (tmp_path / f"{name}.json").write_text(text.replace("0.25", mva))
    scenario = cold_street(48, powerflow={"path": str(tmp_path / "net.json")})
    found = tieline.compare(
        scenario, networks=[tmp_path / "copper.json"], transport="memory", out=tmp_path / "out"
    )
    table = found.table.set_index("mode")
    assert {*RIVALS, "lease", "self-consumption"} < set(table.index)
    today, copper = table.loc["self-consumption"], table.loc["today-on-copper"]
    assert copper["transformer_percent"] == pytest.approx(today["transformer_percent"] / 5, rel=0.1)
    assert copper["overload_kwh"] == 0 < today["overload_kwh"]
    assert copper["bill"] == today["bill"]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Transformer (%)" in page
    assert "different scenarios" not in page
