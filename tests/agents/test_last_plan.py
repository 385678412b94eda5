"""What a home does with its last plan, in the second of four hours that it has planned."""

import pytest

from agents.sites.last_plan import LastPlan
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car, Visit
from gridmodel.assets.interface import Now

FREE = [0, 0, 0, 0]


def car_kw(net_kw, needs_kwh=9, leaves=4, congestion=FREE):
    """The plan foresaw a load of 1 kW, and has the car take 3 kW."""
    plan = LastPlan(0, leaves, [4] * 4, congestion, {"car": [3] * 4})
    car = Car((Visit(0, leaves, needs_kwh, 4),), hours=1)
    return plan.car_kw(car, 0, Now(1, 1, net_kw), luck=0.5)


@pytest.mark.parametrize(("net_kw", "expected_kw"), [(0, 3), (1, 3), (2.5, 1.5)])
def test_a_car_gives_way_to_load_that_was_not_foreseen(net_kw, expected_kw):
    assert car_kw(net_kw) == pytest.approx(expected_kw)


def test_a_car_gives_way_no_further_than_its_stay_allows():
    assert car_kw(net_kw=9) == pytest.approx(9 - 2 * 4)


@pytest.mark.parametrize(
    ("congestion", "catches_up_kw"),
    [(FREE, 0.5), ([0, 1, 0, 0], 0), ([0, 0, 1, 1], 0.5), ([0, 1, 1, 1], 0.5)],
    ids=["free", "full now", "full later", "mostly full"],
)
def test_a_car_catches_up_in_a_full_step_only_if_most_are_full(congestion, catches_up_kw):
    found_kw = car_kw(1, needs_kwh=9 + 4 * 0.5, leaves=5, congestion=congestion)
    assert found_kw == pytest.approx(3 + catches_up_kw)


@pytest.mark.parametrize(
    ("net_kw", "price", "expected_kw"),
    [(2, 0, 2), (2, 1, 1.4), (2, -1, 2), (-2, 1, -2), (-2, -1, -1.4)],
)
def test_a_battery_holds_back_only_what_adds_to_a_full_street(net_kw, price, expected_kw):
    plan = LastPlan(0, 0, [net_kw] * 4, [price] * 4, {"battery": [0] * 4})
    powers = plan.powers({"battery": Battery(10, 5, 5)}, {"battery": 5}, Now(1, 1, net_kw), 0.5)
    assert net_kw + powers["battery"] == pytest.approx(expected_kw)
