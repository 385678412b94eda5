"""When a simulated home keeps its plan, and what that costs."""

from contextlib import closing
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest

import tieline
from agents.keeping import Premises, SolvedPlan
from agents.ledger import LedgerFiles
from agents.policies.interface import HomePlan
from agents.policies.optimiser import Optimiser
from agents.stance import Footing
from gridmodel.assets.car import Visit
from gridmodel.assets.interface import Room
from gridmodel.connection import NO_LIMITS
from gridmodel.money.tariff import Prices
from protocol.messages import Order
from tieline.inputs.synthetic_street import write_street
from tieline.launch.bundles.split import split
from tieline.launch.nodes.household import build_household

HORIZON = 48
PLANNED_KW = -1.0  # The battery covers half of a steady load.
NOTHING = np.zeros(HORIZON)
ORDERS = [Order(step, apply=int(step > 0), opening_price=NOTHING) for step in range(40)]


def situation(step, **changes):
    """Returns the footing and the premises of a home with a battery, in a steady world."""
    usual = {
        "net_kw": 2.0,
        "now_kw": None,
        "imports": 0.3,
        "exports": 0.1,
        "congestion": 0.0,
        "room": Room(-5.0, 5.0),
        "visits": (),
    }
    world = SimpleNamespace(**usual | changes)
    net_kw = NOTHING + world.net_kw
    net_kw[0] = world.net_kw if world.now_kw is None else world.now_kw
    prices = Prices(NOTHING + world.imports, NOTHING + world.exports, 0.0, NOTHING, 0.0)
    ahead = tieline.Ahead(step, 0.5, net_kw, {}, prices, 0.3, doubt_kw=NOTHING + 0.2)
    needs = [(visit, visit.energy_kwh) for visit in world.visits]
    rooms = {"battery": world.room}
    footing = Footing(None, False, ahead, ahead.first, rooms, NO_LIMITS, None, needs, 0.5, 10.0)
    return footing, Premises.of(ahead, (NOTHING + world.congestion).tolist())


def solved(power_kw=PLANNED_KW, near_kw=None, **world):
    plan = HomePlan.of({"battery": NOTHING + power_kw})
    near = plan.power if near_kw is None else [near_kw] * HORIZON
    return SolvedPlan.of(plan, near, 1, *situation(10, **world))


def test_a_kept_plan_is_the_rest_of_the_old_one_and_idle_beyond_its_end():
    powers_kw = np.linspace(-1.0, -0.5, HORIZON)
    kept = solved(powers_kw).kept(*situation(13), {"battery": powers_kw[2]})
    assert list(kept.power) == list(kept.parts["battery"]) == [*powers_kw[3:], 0.0, 0.0, 0.0]


@pytest.mark.parametrize(
    ("slight", "large"),
    [
        ({"net_kw": 2.2}, {"net_kw": 2.5}),
        ({"congestion": 0.02}, {"congestion": 0.04}),
        ({}, {"imports": 0.301}),
        ({}, {"exports": 0.101}),
        ({"room": Room(-0.5, 5.0)}, {"room": Room(0.5, 5.0)}),
        ({"visits": [Visit(10.5, 30, 9, 7)]}, {"visits": [Visit(11.5, 30, 9, 7)]}),
        ({"now_kw": 0.0}, {"now_kw": -0.5}),
    ],
)
def test_a_plan_outlasts_a_slight_change_and_not_a_large_one(slight, large):
    taken_kw = {"battery": PLANNED_KW}
    assert solved().kept(*situation(11, **slight), taken_kw)
    assert not solved().kept(*situation(11, **large), taken_kw)


def test_a_plan_ends_once_the_grid_has_moved_an_asset_far_from_it():
    assert solved().kept(*situation(11), {"battery": PLANNED_KW - 1})
    assert not solved().kept(*situation(11), {"battery": PLANNED_KW - 2})


@pytest.mark.parametrize("now_kw", [1.5, 2.6])
def test_a_battery_that_was_to_cover_the_load_covers_the_one_that_comes(now_kw):
    kept = solved(-1.9).kept(*situation(11, now_kw=now_kw), {"battery": -1.9})
    assert kept.power[0] == pytest.approx(-now_kw)


@pytest.mark.parametrize(
    ("room", "congestion", "is_kept"),
    [(Room(-5, 1), 0.0, True), (Room(-5, 5), 0.0, False), (Room(-5, 1), -0.01, False)],
)
def test_a_kept_plan_exports_only_what_no_battery_takes_and_the_street_does(
    room, congestion, is_kept
):
    sunny = {"net_kw": -3.0, "room": room, "congestion": congestion}
    assert bool(solved(1.0, **sunny).kept(*situation(11, **sunny), {"battery": 1.0})) == is_kept


@pytest.mark.parametrize(
    ("changes", "steps"), [({}, range(11, 22)), ({"near_kw": 1.0}, []), ({"exports": 0.4}, [])]
)
def test_a_plan_stands_for_six_hours_if_it_is_at_rest_and_sure_to_be_the_best(changes, steps):
    assert list(filter(solved(**changes).may_stand_in, range(40))) == list(steps)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return write_street(tmp_path_factory.mktemp("street") / "scenario.toml")[-1]


def solves_and_saving(street, **options):
    with patch.object(Optimiser, "plan", autospec=True, side_effect=Optimiser.plan) as plan:
        run = tieline.run(street, "broadcast", transport="memory", **options)
    assert run.summary["overload_kwh"] < 0.01
    assert run.summary["unmet_kwh"] == 0
    return plan.call_count, run.bills["saving"].sum()


def test_keeping_plans_spares_most_solves_for_nearly_the_same_saving(street):
    solves, saving = solves_and_saving(street, steps=96, present="measured")
    strict = street.with_name("strict.toml")
    strict.write_text(street.read_text().replace("[control]", "[control]\nkeep_plans = false"))
    all_solves, full_saving = solves_and_saving(strict, steps=96, present="measured")
    assert solves < 0.4 * all_solves
    assert saving > 0.95 * full_saving > 0


@pytest.fixture
def bids(street):
    """Starts the best-equipped home from a ledger, and returns its bids for some orders."""
    bundles = split(tieline.load_scenario(street), "broadcast", None).households[0]
    bundle = max(bundles, key=lambda each: len(each.home.assets))

    def answered(path, orders):
        with closing(LedgerFiles(path, [bundle.home], bundle.settings)) as files:
            home = build_household(bundle, files.ledgers[bundle.name]).household
            return [home.handle(order).demand.tolist() for order in orders]

    return answered


def test_an_order_to_hurry_gets_a_new_plan_even_if_the_step_began_with_a_kept_one(bids, tmp_path):
    *earlier, last = ORDERS[:9]
    hurried = last._replace(hurry=True)
    kept, solved_anew = bids(tmp_path / "twice.csv", [*earlier, last, hurried])[-2:]
    assert solved_anew != kept
    assert solved_anew == bids(tmp_path / "once.csv", [*earlier, hurried])[-1]


def test_a_home_that_restarts_in_every_step_bids_as_one_that_never_does(bids, tmp_path):
    with patch.object(Optimiser, "plan", autospec=True, side_effect=Optimiser.plan) as plan:
        steady = bids(tmp_path / "steady.csv", ORDERS)
    assert 3 < plan.call_count < 25
    for step, order in enumerate(ORDERS):
        asked_twice = [bids(tmp_path / "restarted.csv", [order]) for _ in range(2)]
        assert asked_twice == [[steady[step]]] * 2


def test_a_benchmark_keeps_no_plans_since_that_would_flatter_the_other_methods(street):
    with patch.object(SolvedPlan, "of", side_effect=SolvedPlan.of) as noted:
        tieline.benchmark(["broadcast"], [street], seeds=1, steps=4)
        assert not noted.called
        tieline.run(street, "broadcast", transport="memory", steps=4)
        assert noted.called


def test_what_stands_in_for_a_failed_solve_is_not_kept(bids, tmp_path):
    with patch.object(Optimiser, "plan", return_value=None) as plan:
        bids(tmp_path / "home.csv", ORDERS[:6])
    assert plan.call_count == 6
