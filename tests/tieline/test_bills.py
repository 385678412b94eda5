"""Homes that minimise their bills: the devices' limits, the money, and the street's limits."""

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.support.bill_audit import audit
from tests.support.bill_oracle import lowest_bills
from tests.support.streets import HISTORY, START, STEP, random_street

MODES = ("none", "self-consumption", "selfish", "admm", "admm-cold", "broadcast", "optimum")
PAST_ONLY = {"forecast": "adaptive", "present": "measured"}
OTHER_TARIFFS = {
    "night": {
        "households": ["h1", "h2"],
        "import": {"07:00": 0.35, "22:30": 0.15},
        "export": 0.04,
        "peak_per_kw": 0.4,
    },
    "fixed": {"households": ["h3"], "import": 0.3, "export": {"path": "prices.csv", "factor": 0.5}},
}


def run(street, folder, mode="broadcast", **changes):
    scenario = street.load(folder, **changes)
    return tieline.run(scenario, mode, transport="memory")


def two_microgrids(north_kw, south_kw):
    return [
        {"name": "north", "households": 3, "import_limit_kw": north_kw},
        {"name": "south", "households": 3, "import_limit_kw": south_kw},
    ]


@pytest.mark.parametrize("mode", MODES)
def test_every_device_keeps_its_limits_and_every_bill_is_right(mode, tmp_path):
    street = random_street(1)
    street.tables["microgrid"][0]["passive"] = ["h4"]
    results = run(street, tmp_path, mode, tariffs=OTHER_TARIFFS, cars={"min_kw": 2.3})
    audit(results.folder, street, with_floor=mode != "optimum")
    assert results.summary["unmet_kwh"] == 0
    assert results.summary["degraded_steps"] == 0


@pytest.mark.parametrize("forecast", ["adaptive", "yesterday"])
@pytest.mark.parametrize("present", ["forecast", "own-meter", "measured"])
def test_the_same_holds_without_the_future(forecast, present, tmp_path):
    street = random_street(2)
    control = {"forecast": forecast, "present": present}
    results = run(street, tmp_path, control=control, tariff={"published_at": "21:00"})
    audit(results.folder, street)
    assert results.summary["unmet_kwh"] == 0
    assert results.summary["bill"] < results.summary["today_bill"]


def test_two_visits_in_one_step_and_one_that_cannot_be_filled(tmp_path):
    street = random_street(3)
    street.cars.loc[5] = "h0", START + 0.5 * STEP, START + 3.3 * STEP, 4.0, 3.7
    street.cars.loc[6] = "h0", START + 3.6 * STEP, START + 5.5 * STEP, 20.0, 11.0
    results = run(street, tmp_path, microgrid=[{"name": "street", "households": 6}])
    audit(results.folder, street)
    assert results.summary["unmet_kwh"] == pytest.approx(20 - 11 * 0.95)


def test_today_is_self_consumption_and_no_control_is_none(tmp_path):
    street = random_street(4, limit_kw=9)
    idle, today, steered = (
        run(street, tmp_path, mode).summary for mode in (*MODES[:2], "broadcast")
    )
    assert steered["today_bill"] == pytest.approx(today["bill"])
    assert steered["today_overload_kwh"] == pytest.approx(today["overload_kwh"])
    assert steered["no_control_overload_kwh"] == pytest.approx(idle["overload_kwh"])
    assert idle["overload_kwh"] > today["overload_kwh"] > 1


@pytest.mark.parametrize("floor_kw", [0, 4.14])
@pytest.mark.parametrize("seed", range(3))
def test_two_messages_keep_the_limit_that_selfish_homes_break(seed, floor_kw, tmp_path):
    street = random_street(seed)
    selfish = run(street, tmp_path, "selfish", control=PAST_ONLY, cars={"min_kw": floor_kw})
    steered = run(street, tmp_path)
    assert selfish.summary["overload_kwh"] > 5
    assert steered.microgrids["demand_kw"].abs().max() < 15.001
    assert steered.summary["unmet_kwh"] == 0
    assert steered.traffic.query("step > 0 and receiver == 'household'")["messages"].sum() == 6 * 15


@pytest.mark.thorough
@pytest.mark.parametrize("mode", ["broadcast", "admm", "optimum"])
def test_on_too_tight_a_street_the_limit_holds_and_the_shortfall_is_told(mode, tmp_path):
    street = random_street(5, limit_kw=6)
    street.cars["energy_kwh"] = 25.0
    results = run(street, tmp_path, mode, cars={"min_kw": 4.14}, control={"max_rounds": 10})
    audit(results.folder, street, with_floor=mode != "optimum")
    assert results.summary["overload_kwh"] < 1e-3
    assert results.summary["unmet_kwh"] > 20


def test_homes_that_answer_their_own_meters_hold_the_limit_against_a_wrong_forecast(tmp_path):
    street = random_street(6, limit_kw=20)
    street.batteries[:] = 30.0, 8.0, 8.0, 15.0  # Each has room to make up for its own surprise.
    street.net.iloc[HISTORY:] += 2.0

    def overload_kwh(present):
        results = run(street, tmp_path, control={"forecast": "yesterday", "present": present})
        return results.summary["overload_kwh"]

    assert overload_kwh("forecast") > 5
    assert overload_kwh("own-meter") < 1e-3


def test_an_export_limit_curtails_only_what_it_must(tmp_path):
    street = random_street(7)
    street.sun += 5
    street.net[street.sun.columns] -= 5
    street.prices[:] = 0.1
    limited = [{"name": "street", "households": 6, "export_limit_kw": 4}]
    results = run(street, tmp_path, microgrid=limited, control=PAST_ONLY)
    accounts = results.accounts.assign(demand_kw=results.microgrids["demand_kw"])
    assert accounts["demand_kw"].min() == pytest.approx(-4, abs=1e-3)
    assert results.summary["curtailed_kwh"] > 10
    assert accounts.query("curtailed_kw > 0.1")["demand_kw"].mean() < -3


def test_a_home_stays_within_its_own_connection(tmp_path):
    street = random_street(8)
    connection = {"max_import_kw": 4.0, "max_export_kw": 1.0}
    results = run(street, tmp_path, batteries=connection, control=PAST_ONLY)
    assert results.households["demand_kw"].between(-1 - 1e-6, 4 + 1e-6).all()
    assert results.summary["unmet_kwh"] == 0


def worthless_after_the_run(street):
    """With free energy after the run, a receding horizon plans the same problem in every step."""
    street.prices += 0.1
    street.prices.iloc[HISTORY + street.tables["time"]["steps"] :] = 0.0
    street.tables["tariff"]["import"] = {"path": "prices.csv"}
    street.tables["tariff"]["export"] = {"path": "prices.csv", "factor": 0.3}
    return street


GRIDS = {
    "apart": {"microgrid": two_microgrids(4, 7)},
    "line": {
        "microgrid": two_microgrids(3, 12),
        "line": [{"between": ["north", "south"], "efficiency": 0.9, "capacity_kw": 2}],
    },
    "substation": {"microgrid": two_microgrids(20, 20), "limits": {"import_limit_kw": 11}},
}


@pytest.mark.parametrize(
    ("mode", "grid", "seed"),
    [
        *(("optimum", grid, seed) for grid in GRIDS for seed in (9, 10)),
        ("admm", "line", 10),
        pytest.param("admm", "apart", 9, marks=pytest.mark.slow),
        pytest.param("admm", "substation", 10, marks=pytest.mark.slow),
        pytest.param("admm-cold", "line", 10, marks=pytest.mark.slow),
    ],
)
def test_the_bills_are_those_of_an_independent_solver(mode, grid, seed, tmp_path):
    street = worthless_after_the_run(random_street(seed, steps=12, horizon=18))
    results = run(street, tmp_path, mode, **GRIDS[grid])
    best = lowest_bills(street, {"north": ["h0", "h1", "h2"], "south": ["h3", "h4", "h5"]})
    assert results.summary["bill"] == pytest.approx(best, rel=1e-4 if mode == "optimum" else 5e-3)
    assert results.summary["overload_kwh"] + results.summary["unmet_kwh"] < 1e-3


def test_one_round_a_step_comes_near_that_once_the_prices_have_had_time(tmp_path):
    street = worthless_after_the_run(random_street(9, steps=30, horizon=40, limit_kw=9))
    street.prices.iloc[HISTORY + 5 : HISTORY + 20] += 0.3  # So that waiting is dear.
    street.prices.iloc[HISTORY + 20 : HISTORY + 23] = 0.1
    results = run(street, tmp_path)
    best = lowest_bills(street, {"street": street.net.columns})
    assert results.summary["bill"] == pytest.approx(best, rel=0.03)
    assert results.summary["unmet_kwh"] == 0
    assert results.accounts["congestion_price"].max() > 0.02


def test_rounds_leave_room_for_passive_homes(tmp_path):
    street = random_street(9, limit_kw=14)
    street.tables["microgrid"][0]["passive"] = 1
    results = run(street, tmp_path, "admm")
    assert results.microgrids["demand_kw"].max() == pytest.approx(14, abs=1e-3)


def test_a_peak_charge_is_planned_for_month_by_month(tmp_path):
    street = worthless_after_the_run(random_street(11, steps=16, horizon=22))
    street.prices.iloc[HISTORY + 16 :] = 0.0
    street.net.iloc[HISTORY + 16 :] = street.heat.iloc[HISTORY + 16 :] = 0.0
    free = [{"name": "street", "households": 6}]
    results = run(street, tmp_path, "selfish", microgrid=free, tariff={"peak_per_kw": 0.5})
    best = lowest_bills(street, {"street": street.net.columns})
    assert results.summary["bill"] == pytest.approx(best, rel=1e-3)


def test_a_line_carries_power_only_to_relieve_a_limit(tmp_path):
    street = random_street(12)
    line = [{"between": ["north", "south"], "efficiency": 0.9}]
    results = run(street, tmp_path, microgrid=two_microgrids(3, 40), line=line)
    moved = results.exchange.query("source != target")
    north = results.microgrids.query("microgrid == 'north'").set_index("step")
    assert set(moved["source"]) == {"north"}
    assert north["exchanged_kw"][moved["step"]].to_numpy() == pytest.approx(3, abs=1e-3)
    assert north["exchanged_kw"].max() < 3.001
    roomy = run(street, tmp_path, microgrid=two_microgrids(40, 40))
    assert roomy.exchange.query("source != target").empty


def test_the_controls_are_the_same_in_any_currency(tmp_path):
    street = random_street(13)
    in_euros = run(street, tmp_path).summary
    street.prices *= 100
    cents = {"import": {"path": "prices.csv", "add": 10}}
    in_cents = run(street, tmp_path, tariff=cents, batteries={"wear_per_kwh": 2}).summary
    assert in_cents["bill"] == pytest.approx(100 * in_euros["bill"], rel=1e-3)


@pytest.mark.parametrize(
    ("mode", "present"),
    [
        ("broadcast", "measured"),
        ("broadcast", "own-meter"),
        ("admm", "measured"),
        ("selfish", "forecast"),
    ],
)
@pytest.mark.thorough
def test_no_control_changes_with_what_is_not_yet_known(mode, present, tmp_path):
    street = random_street(14)
    street.tables["microgrid"][0]["passive"] = 1
    street.cars.loc[6] = "h0", START - 9 * STEP, START - 8 * STEP, 1.0, 3.7  # It has a charger.
    known = 8  # The steps up to 22:00.
    settings = {
        "control": {"forecast": "adaptive", "present": present},
        "tariff": {"published_at": "22:00"},
    }
    before = run(street, tmp_path, mode, **settings).households
    for frame in (street.net, street.sun, street.heat):
        frame.iloc[HISTORY + known :] *= 1.7
    street.prices.loc["2024-02-01":] *= 3
    street.cars.loc[5] = "h0", START + known * STEP, START + 14 * STEP, 9.0, 22.0
    after = run(street, tmp_path, mode).households
    pd.testing.assert_frame_equal(
        *(rows[rows["step"] < known] for rows in (before, after)), check_exact=True
    )
    assert not np.allclose(before["demand_kw"], after["demand_kw"])


def test_one_false_reading_in_the_history_changes_little(tmp_path):
    street = random_street(15)
    sound = run(street, tmp_path, control=PAST_ONLY).summary
    bills = set()
    for false_kw in (999.0, 6553.5):
        street.net.iloc[9, 0] = street.sun.iloc[11, 0] = street.heat.iloc[10, 0] = false_kw
        bills.add(run(street, tmp_path).summary["bill"])
    (bill,) = bills  # Its size does not matter, since it is left out.
    assert bill == pytest.approx(sound["bill"], rel=0.05)


@pytest.mark.parametrize("mode", ["broadcast", "envelope"])
def test_under_flatness_cars_and_heat_pumps_follow_their_defaults(mode, tmp_path):
    street = random_street(16)
    street.tables["microgrid"][0]["passive"] = 1
    idle = run(street, tmp_path, "none", control={"aim": "flat"})
    results = run(street, tmp_path, mode)
    audit(results.folder, street)
    defaults = ["car_kw", "heat_kw", "curtailed_kw"]
    pd.testing.assert_frame_equal(results.households[defaults], idle.households[defaults])
    assert results.cost < 0.7 * idle.cost
    assert results.summary["no_control_cost"] == pytest.approx(idle.cost)
