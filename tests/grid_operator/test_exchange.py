from itertools import combinations

import numpy as np
import pytest

from grid_operator.exchange import directions
from grid_operator.exchange.shares import solve_exchange
from gridmodel.network.grid import Grid, Line
from tests.support.oracles import best_exchange_cost

PAPERS_GRID = Grid(4, (Line(0, 1, 0.9), Line(0, 2, 0.9), Line(0, 3, 0.85), Line(1, 3, 0.85)))


def random_instance(random, size, count):
    pairs = random.permutation(list(combinations(range(size), 2)))[:count].tolist()
    lines = tuple(Line(a, b, min(random.uniform(0.7, 1.03), 1)) for a, b in pairs)
    homes = random.choice([1, 10, 50], size)
    totals = homes * random.normal(0.2, 0.5, size) * (random.random(size) > 0.05)
    grid = Grid(size, lines, random.choice(["paper", "physical"]))
    return grid, totals, homes * random.normal(0.2, 0.3)


def assert_feasible(grid, shares):
    assert shares.min() >= 0
    assert np.bincount(grid.arcs[0], shares).max() <= 1 + 1e-12
    assert not (shares * np.roll(shares, len(grid.lines))).any(), "a line runs exactly one way"


def test_it_escapes_the_local_minimum_in_which_plain_slsqp_stops():
    totals, targets = np.array([0.5, 5.8, -0.6, 2.1]), np.array([-3, -0.6, -0.6, -0.6])
    cost = PAPERS_GRID.cost(totals, targets, solve_exchange(PAPERS_GRID, totals, targets))
    assert cost == pytest.approx(42.327, abs=1e-3)
    assert cost == pytest.approx(best_exchange_cost(PAPERS_GRID, totals, targets), rel=1e-6)


@pytest.mark.slow
def test_it_matches_the_best_of_all_directions_on_99_per_cent_of_instances():
    random, hits = np.random.default_rng(0), []
    for _ in range(300):
        grid, totals, targets = random_instance(random, *random.integers((3, 1), 7))
        shares = solve_exchange(grid, totals, targets)
        assert_feasible(grid, shares)
        cost, best = grid.cost(totals, targets, shares), best_exchange_cost(grid, totals, targets)
        assert cost >= best - 1e-6
        hits.append(cost <= 1.001 * best + 1e-8)
    assert np.mean(hits) >= 0.99


def test_the_work_grows_with_the_lines_and_not_faster(monkeypatch):
    calls, solve = [], directions._Relaxation.solve
    monkeypatch.setattr(directions._Relaxation, "solve", lambda *a: calls.append(1) or solve(*a))
    grid, totals, targets = random_instance(np.random.default_rng(1), 30, 45)
    shares = solve_exchange(grid, totals, targets)
    assert_feasible(grid, shares)
    assert grid.cost(totals, targets, shares) < grid.cost(totals, targets, 0 * shares)
    assert 0 < len(calls) <= 20 * 45


def test_parts_that_no_line_joins_are_each_solved_exactly():
    random = np.random.default_rng(2)
    totals, targets = random.normal(2, 5, (2, 6, 4))
    lines = [Line(a + n, b + n, eta) for n in range(0, 24, 4) for a, b, eta in PAPERS_GRID.lines]
    grid, whole = Grid(24, tuple(lines)), (totals.ravel(), targets.ravel())
    best = sum(map(best_exchange_cost, [PAPERS_GRID] * 6, totals, targets))
    assert grid.cost(*whole, solve_exchange(grid, *whole)) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("grid", [Grid(4), PAPERS_GRID])
def test_nothing_moves_without_lines_or_power(grid):
    totals = np.zeros(4) if grid.lines else np.arange(4.0)
    assert not solve_exchange(grid, totals, np.ones(4)).any()


def test_sqp_takes_a_poor_warm_start_to_the_cost_of_a_search():
    grid, totals, targets = random_instance(np.random.default_rng(3), 12, 16)
    searched = solve_exchange(grid, totals, targets)
    improved = solve_exchange(grid, totals, targets, start=0.3 * searched)
    assert_feasible(grid, improved)
    best = grid.cost(totals, targets, searched)
    assert grid.cost(totals, targets, 0.3 * searched) > 1.1 * best
    assert grid.cost(totals, targets, improved) == pytest.approx(best, rel=1e-3)
