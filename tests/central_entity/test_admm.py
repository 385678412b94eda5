import numpy as np
import pytest

from central_entity.admm import Admm
from gridmodel.aims import Flatness
from gridmodel.assets.battery import Battery
from tests.support.fleets import fleet_of
from tests.support.grids import random_battery, small
from tests.support.oracles import best_mean_power

TIGHT = {"tolerance_kw": 1e-6, "cold_tolerance_kw": 1e-6, "max_rounds": 5000}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("solver", ["daqp", "osqp"])
async def test_cold_and_warm_admm_equal_a_centralised_solve(tmp_path, solver, seed):
    random = np.random.default_rng(seed)
    horizon = int(random.integers(2, 10))
    settings = small(time={"horizon": horizon}, control=TIGHT | {"solver": solver}).settings("admm")
    batteries = [Battery(0, 0, 0), Battery(1, 1, 1), Battery(9, 3, 0.2, initial_soc_kwh=9)]
    batteries += [random_battery(random) for _ in range(seed)]
    async with fleet_of(batteries, settings, tmp_path) as fleet:
        admm = Admm(fleet.broadcast, settings.control, horizon, Flatness())
        for solve in (admm.solve_cold, admm.solve_warm, admm.solve_warm):
            wanted = random.normal(0, 0.7, horizon)
            expected = best_mean_power(batteries, wanted, 0.5)
            power = await solve(wanted)
            # Along directions that only burn energy the cost is nearly flat, and ADMM is slow.
            assert power == pytest.approx(expected, abs=2e-3)
            cost, best = (np.square(each - wanted).sum() for each in (power, expected))
            assert cost == pytest.approx(best, abs=1e-4)


async def test_homes_without_batteries_take_no_rounds(tmp_path):
    settings = small().settings("admm")
    async with fleet_of([Battery(0, 0, 0)] * 2, settings, tmp_path) as fleet:
        power = await Admm(fleet.broadcast, settings.control, 6, Flatness()).solve_cold(np.ones(6))
    assert (power.tolist(), fleet.round) == ([0] * 6, 0)


async def test_a_plan_beyond_a_batterys_rates_never_reaches_the_average(tmp_path):
    def boasting(name, handle):
        def boast(message):
            reply = handle(message)
            return reply._replace(power=[50.0] * 6) if reply and reply.round else reply

        return boast if name == "h0" else handle

    batteries = [Battery(10, 1, 1, initial_soc_kwh=5)] * 2
    async with fleet_of(batteries, small().settings("admm"), tmp_path, boasting) as fleet:
        mean = await fleet.broadcast(np.full(6, -0.5), fresh=True, weighted=False)
    assert mean == pytest.approx(0.25, abs=1e-4)
    assert fleet.degraded
