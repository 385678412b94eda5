from dataclasses import replace

import numpy as np
import pytest

import tieline
from agents.policies.battery_prox import DaqpProx, OsqpProx
from agents.policies.choice import policy_for
from agents.policies.optimiser import Optimiser
from gridmodel.aims import Flatness
from gridmodel.assets.interface import Ahead
from tests.support.grids import random_battery, small
from tests.support.oracles import best_mean_power


@pytest.mark.parametrize("horizon", [2, 24, 120])
def test_its_plans_equal_clarabels(horizon):
    random = np.random.default_rng(horizon)
    for battery in (random_battery(random) for _ in range(8)):
        policy = Optimiser({"battery": battery}, Flatness())
        policy.start_from({"battery": battery.initial_soc_kwh}, Ahead(0, 0.5, np.zeros(horizon)))
        price, near = random.normal(0, 1, (2, horizon))
        expected = best_mean_power([battery], near - 2 * price, 0.5)
        assert policy.plan(price, 2.0, near).power == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("scale", [1, 1e4, 1e6])
def test_it_agrees_with_the_dense_policy_under_all_limits_and_steep_prices(scale):
    random = np.random.default_rng(1)
    for battery in filter(lambda each: each.usable, (random_battery(random) for _ in range(12))):
        limits = {"max_import_kw": 2, "max_export_kw": 1, "min_soc_kwh": battery.capacity_kwh / 5}
        battery = replace(battery, one_way=True, **limits)
        ahead, price = Ahead(0, 0.5, random.normal(0, 1, 12)), random.normal(0, scale, 12)
        plans = []
        for policy in (Optimiser({"battery": battery}, Flatness()), DaqpProx(battery, 12, 0.5)):
            policy.start_from({"battery": battery.initial_soc_kwh}, ahead)
            plans.append(policy.plan(price.tolist(), 1.0, None).power)
        assert plans[0] == pytest.approx(plans[1], abs=2e-3)


@pytest.mark.parametrize(
    ("horizon", "solver", "kind"),
    [(96, "daqp", DaqpProx), (97, "daqp", Optimiser), (97, "osqp", OsqpProx)],
)
def test_the_solver_is_chosen_by_the_horizon(horizon, solver, kind):
    scenario = small(time={"horizon": horizon}, control={"solver": solver})
    assert type(policy_for(scenario.homes[0].assets, scenario.settings("admm"))) is kind


@pytest.mark.parametrize("mode", ["broadcast", pytest.param("envelope", marks=pytest.mark.slow)])
def test_a_run_costs_the_same_with_either_solver(monkeypatch, mode):
    street = [{"name": "street", "households": 4, "import_limit_kw": 1.5}]
    scenario = small(time={"horizon": 12, "steps": 8}, microgrid=street, line=[])
    dense = tieline.run(scenario, mode, transport="memory")
    monkeypatch.setattr("agents.policies.choice._LONGEST_DENSE_HORIZON", 0)
    sparse = tieline.run(scenario, mode, transport="memory")
    assert sparse.cost == pytest.approx(dense.cost, rel=1e-3)
    assert sparse.summary["household_faults"] == 0
