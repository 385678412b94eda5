import numpy as np
import pytest

from gridmodel.assets.battery import Battery
from surrogates.interface import Envelope
from tests.support.fleets import fleet_of
from tests.support.grids import random_battery, small
from tests.support.oracles import best_mean_power

SETTINGS = small().settings("envelope")


async def test_it_is_nearly_exact_for_equal_batteries_and_one_round_reaches_it(tmp_path):
    batteries = [Battery(1, 0.3, 0.4, 0.99, 0.95, 0.9, 0.2)] * 3 + [Battery(0, 0, 0)]
    async with fleet_of(batteries, SETTINGS, tmp_path) as fleet:
        for wanted in np.random.default_rng(0).normal(0, 0.4, (20, 6)):
            guess = Envelope().predict(fleet.situation(), wanted)
            assert guess == pytest.approx(best_mean_power(batteries, wanted, 0.5), abs=0.005)
            price = fleet.situation().fleet.price(wanted)
            real = await fleet.broadcast(price, fresh=True, weighted=True)
            assert real == pytest.approx(guess, abs=0.005)


@pytest.mark.parametrize("seed", range(4))
async def test_it_is_near_for_unlike_batteries_and_knows_what_is_plausible(tmp_path, seed):
    random = np.random.default_rng(seed)
    batteries = [random_battery(random) for _ in range(12)]
    wanted = random.normal(0, 1, 6)
    best = best_mean_power(batteries, wanted, 0.5)
    async with fleet_of(batteries, SETTINGS, tmp_path) as households:
        fleet = households.situation().fleet
    assert np.linalg.norm(fleet.nearest(wanted) - best) < 0.1 * np.linalg.norm(best)
    assert fleet.is_plausible(best)
    assert not any(fleet.is_plausible(np.full(6, power)) for power in (np.nan, 50, -50))
