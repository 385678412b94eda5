import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from grid_operator.forecast.hedging import Hedging
from gridmodel.network.grid import Grid, Line
from tests.support.grids import metered
from tieline import run


def test_a_hedged_line_has_the_least_mean_cost_over_the_last_misses():
    grid, hedging = Grid(2, (Line(0, 1, 0.9),), "physical"), Hedging()
    totals, targets = np.array([4.0, 1.0]), np.array([3.5, 1.0])
    misses = np.random.default_rng(0).normal(0, [3, 0.3], (20, 2))
    hedging._misses.extend(misses)

    def cost(shares):
        return sum(
            grid.cost(totals + miss, targets, np.array(shares)) for miss in (*misses, *-misses)
        )

    ways = (lambda x: cost([x, 0]), lambda x: cost([0, x]))
    best = min(minimize_scalar(way, bounds=(0, 1), method="bounded").fun for way in ways)
    found = hedging.shares(grid, totals, targets, np.array([0, 1.0]), np.ones(2, dtype=bool))
    assert cost(found) <= best + 1e-6


@pytest.mark.slow
def test_hedging_lowers_the_cost_under_a_shared_sky(tmp_path, monkeypatch):
    sky = 0.1 + np.random.default_rng(0).normal(0, 0.3, 70)
    scenario = metered(
        tmp_path,
        np.tile(sky, (8, 1)),
        time={"steps": 60},
        control={"forecast": "adaptive"},
        microgrid=[{"name": "north", "households": 7}, {"name": "south", "households": 1}],
        line=[{"between": ["north", "south"], "efficiency": 0.9}],
    )
    hedged = run(scenario, "broadcast", transport="memory").cost
    monkeypatch.setattr(Hedging, "measured", lambda *_: None)
    assert hedged < 0.9 * run(scenario, "broadcast", transport="memory").cost
