"""Flatness among homes that bid: with cars, heat pumps and every kind of limit."""

import pytest

import tieline
from tests.support.grids import small
from tests.support.streets import BAND, feeder_street, random_street

FLAT = {"aim": "flat", "max_rounds": 10}


def run(scenario, mode, **control):
    return tieline.run(scenario.replace(control=FLAT | control), mode, transport="memory")


@pytest.mark.parametrize("mode", ["admm", pytest.param("admm-cold", marks=pytest.mark.thorough)])
def test_the_modes_with_rounds_steer_cars_and_heat_pumps(tmp_path, mode):
    street = random_street(3, limit_kw=100).load(tmp_path)
    steered, batteries_only = run(street, mode), run(street, mode, coordination="paper")
    for column in ("car_kw", "heat_kw"):
        assert (steered.households[column] - batteries_only.households[column]).abs().max() > 0.5
    assert steered.cost < 0.6 * batteries_only.cost
    assert steered.summary["unmet_kwh"] < 1e-3
    assert steered.summary["curtailed_kwh"] < 1e-3


@pytest.mark.parametrize(
    "mode", ["broadcast", "optimum", pytest.param("admm", marks=pytest.mark.thorough)]
)
def test_voltages_hold(tmp_path, mode):
    street = tieline.load_scenario(feeder_street(tmp_path, ohms=0.3))
    unheld = run(street, "admm", coordination="paper").powerflow
    held = run(street, mode).powerflow
    assert unheld["min_voltage_pu"].min() < BAND["min_voltage_pu"] - 0.005
    assert held["min_voltage_pu"].min() > BAND["min_voltage_pu"] - 5e-4
    assert held["max_voltage_pu"].max() < BAND["max_voltage_pu"] + 5e-4


def test_a_substations_limit_holds_and_the_papers_modes_refuse_it(tmp_path):
    microgrids = [{"name": name, "households": 3} for name in "ab"]
    street = random_street(3).load(tmp_path, microgrid=microgrids, limits={"import_limit_kw": 6})
    results = tieline.run(street.replace(control=FLAT), transport="memory")
    assert results.mode == "broadcast"
    assert results.summary["overload_kwh"] < 1e-3 < results.summary["no_control_overload_kwh"]
    with pytest.raises(tieline.InputError, match="plain batteries and flatness"):
        run(street, "envelope")


def test_on_the_papers_problem_bids_come_near_its_planners_and_use_the_lines():
    scenario = small(time={"steps": 12})
    paper, bids = (
        run(scenario, "admm", coordination=each, max_rounds=50) for each in ("paper", "bids")
    )
    assert bids.gain > 0.97 * paper.gain
    assert bids.exchange.query("source != target")["share"].max() > 0


def test_selfish_homes_gain_less_than_the_optimum_which_is_the_baseline(tmp_path):
    street = random_street(3, limit_kw=100).load(tmp_path, control=FLAT)
    modes = ["selfish", "admm", "optimum"]
    shares = tieline.compare(street, modes, transport="memory", out=tmp_path / "out").table[
        "share_of_gain"
    ]
    assert 0.2 < shares[0] < shares[1]
    assert shares[1:].tolist() == pytest.approx([1, 1], abs=0.05)


def test_a_central_entity_takes_its_own_rounds_with_one_order_from_the_operator(tmp_path):
    results = tieline.run(random_street(0).load(tmp_path), "admm", transport="memory")
    rounds = results.traffic.query("message == 'order in a round'").groupby("sender")["messages"]
    assert rounds.max()["grid-operator"] == 1
    assert rounds.max()["central-entity"] > 3 * 6
    assert results.accounts["congestion_price"].max() > 0.01
