"""One bidding household, spoken to directly."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

import tieline
from agents.ledger import LedgerFiles
from agents.policies.interface import HomePlan
from agents.stance import Footing, Stance
from gridmodel.assets.interface import Room
from gridmodel.connection import Connection
from gridmodel.ladder import Haste
from gridmodel.money.tariff import Prices
from protocol.messages import Order
from tests.support.streets import random_street
from tieline.launch.bundles.split import split
from tieline.launch.nodes.household import build_household

HORIZON = 12


class Mute(tieline.Policy):
    def speaks(self, power_kw, told_kw):
        return False


def bundles_of(folder, connection=None, **changes):
    tables = {"control": {"forecast": "adaptive"}, "connection": connection}
    scenario = random_street(0, horizon=HORIZON).load(folder, **tables)
    homes = split(scenario, "admm", None).households[0]
    settings = homes[0].settings.model_copy(update=changes)
    return [home.model_copy(update={"settings": settings}) for home in homes]


@contextmanager
def household(path, bundle):
    with closing(LedgerFiles(path, [bundle.home], bundle.settings)) as files:
        yield build_household(bundle, files.ledgers[bundle.name]).household


def test_a_step_that_is_asked_for_again_gets_the_same_bid_even_after_a_restart(tmp_path):
    bundle = bundles_of(tmp_path)[0]
    order = Order(1, apply=1, opening_price=np.linspace(0.0, 0.1, HORIZON))
    with household(tmp_path / "home.csv", bundle) as home:
        home.handle(Order(0))
        first = home.handle(order).demand
        assert home.handle(order).demand.tolist() == first.tolist()
    with household(tmp_path / "home.csv", bundle) as home:
        assert home.handle(order).demand.tolist() == first.tolist()


@pytest.mark.parametrize("connection", [None, {"max_import_kw": 2.5}])
def test_a_round_of_which_a_home_keeps_silent_changes_nothing_that_it_does(tmp_path, connection):
    """Behind a small fuse, a plan also decides whether the car must hurry."""
    own = {"own_policy": f"{__name__}:Mute", "may_stay_silent": True}

    def demands(bundle, price):
        steep = [price] + [0.0] * (HORIZON - 1)
        done = []
        with household(tmp_path / f"{bundle.name} {price}.csv", bundle) as home:
            home.handle(Order(0))
            for step in range(12):
                if price:
                    assert home.handle(Order(step, 2, steep, weighted=True)) is None
                done.append(home.handle(Order(step + 1, apply=2 if price else 1)).control_kw)
        return done

    for bundle in bundles_of(tmp_path, connection, **own):
        assert demands(bundle, 2.0) == demands(bundle, -2.0) == demands(bundle, 0.0)


@pytest.mark.parametrize(("later_price", "battery_kw"), [(0.3, -2.0), (0.4, 0.0)])
def test_a_battery_covers_its_home_at_once_only_where_no_price_ahead_differs(
    later_price, battery_kw
):
    prices = Prices(np.array([0.3, later_price]), np.full(2, 0.1), 0.0, np.zeros(2), 0.0)
    ahead = tieline.Ahead(0, 0.5, np.full(2, 2.0), prices=prices)
    settings = tieline.load_scenario().settings("broadcast")
    rooms = {"battery": Room(-3.0, 3.0)}
    footing = Footing(
        settings, False, ahead, ahead.first, rooms, Connection(-9, 9), None, (), 0.5, 1
    )
    later = HomePlan([0.0, -2.0], {"battery": [0.0, -2.0]})
    assert Stance(footing, later).ladder(Haste()).powers_at(0) == {"battery": battery_kw}
