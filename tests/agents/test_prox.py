from dataclasses import replace

import numpy as np
import pytest

from agents.policies.battery_prox import prox_for
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Ahead
from tests.support.grids import random_battery
from tests.support.oracles import best_mean_power

SOLVERS = "daqp", "osqp"


@pytest.mark.parametrize("horizon", [2, 6, 24, 96])
@pytest.mark.parametrize("solver", SOLVERS)
def test_warm_projections_equal_clarabels(solver, horizon):
    random = np.random.default_rng(horizon)
    batteries = [random_battery(random) for _ in range(max(120 // horizon, 2))]
    for battery in (each for each in batteries if each.usable):
        hours = float(random.choice([1 / 12, 0.5, 2]))
        prox = prox_for(solver, battery, horizon, hours)
        for soc in battery.capacity_kwh * np.array([0, 1, 0.4]):
            prox.start_from({"battery": soc}, Ahead(0, hours, np.zeros(horizon)))
            wanted = random.normal(0, 1.5, horizon)
            expected = best_mean_power([replace(battery, initial_soc_kwh=soc)], wanted, hours)
            assert prox.solve(-wanted) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_battery_with_room_never_charges_and_discharges_at_once(solver):
    battery, random = Battery(100, 1, 1, 0.99, 0.9, 0.9, 50), np.random.default_rng(0)
    prox = prox_for(solver, battery, 6, 0.5)
    for wanted in random.normal(0, 1, (100, 6)):
        assert min(battery.first_control(50, prox.solve(-wanted), 0.5)) == 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_full_battery_burns_energy_where_that_lowers_the_cost(solver):
    battery = Battery(1, 1, 1, 1, 0.8, 0.8, 1)
    plan = prox_for(solver, battery, 2, 0.5).solve([-5, -5])
    charge, discharge = battery.first_control(1, plan, 0.5)
    assert (charge, discharge) == pytest.approx((1 / 1.8, 0.8 / 1.8), abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_plan_keeps_the_home_within_its_connection(solver):
    battery = Battery(100, 5, 5, initial_soc_kwh=50, max_import_kw=3, max_export_kw=2)
    prox = prox_for(solver, battery, 4, 0.5)
    prox.start_from({"battery": 50}, Ahead(0, 0.5, np.array([1.0, 4.0, 1.0, -3.0])))
    assert prox.solve([-9, -9, 9, 9]) == pytest.approx([2, -1, -3, 1], abs=1e-4)


@pytest.mark.parametrize("horizon", [2, 6, 24])
def test_a_one_way_batterys_diagonal_form_equals_osqp_on_the_whole_one(horizon):
    random = np.random.default_rng(horizon)
    for _ in range(20):
        battery = random_battery(random)
        limits = {"max_import_kw": 2.0, "max_export_kw": 1.0} if random.random() < 0.5 else {}
        battery = replace(battery, one_way=True, min_soc_kwh=battery.capacity_kwh / 5, **limits)
        both = [prox_for(solver, battery, horizon, 0.5) for solver in SOLVERS if battery.usable]
        for soc in battery.capacity_kwh * np.array([0, 1, 0.4] * battery.usable):
            ahead = Ahead(0, 0.5, random.normal(0, 1.5, horizon))
            slope = random.normal(0, 1.5, horizon)
            for prox in both:
                prox.start_from({"battery": soc}, ahead)
            assert both[0]._answer() is not None  # So it does not fall back on OSQP.
            assert both[0].solve(slope) == pytest.approx(both[1].solve(slope), abs=1e-3)
