"""A real home's prices, as they come in and as they run out."""

import json
import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from agents.devices.feeds.prices import PriceFeed
from agents.devices.hubs.interface import Heard
from agents.sites.live_prices import LivePrices, Priced
from gridmodel.money.tariff import PriceRule
from tests.support.virtual_home import VirtualClock
from tieline.cli.homes import price_reader
from tieline.logs import node_log

LOG = node_log("test", "home")
MIDNIGHT = int(time.time() // 86_400 * 86_400)
NOTHING = Priced(PriceRule())


def stamp(hour):
    return datetime.fromtimestamp(MIDNIGHT + 3600 * hour, UTC).isoformat()


def live_prices(imports, zone):
    """Its steps are named by their Unix times."""
    return LivePrices((imports, NOTHING), 0.0, 3600, zone, float, float, VirtualClock(), LOG)


def fed(content, unit="EUR/kWh"):
    feed = PriceFeed("prices", None, price_reader({}, "UTC"), VirtualClock(), LOG)
    feed.hear(Heard("prices", json.dumps(content).encode(), None, unit))
    rule = PriceRule(((0, 0.5),), factor=2, add=0.1)
    return live_prices(Priced(rule, feed), UTC)


@pytest.mark.parametrize(
    ("row", "unit"),
    [
        (lambda n: {"start": stamp(n), "end": stamp(n + 1), "value": n}, "öre/kWh"),
        (lambda n: {"startsAt": stamp(n), "total": n / 100, "tax": 9}, "SEK/kWh"),
        (
            lambda n: {"start_timestamp": 1000 * (MIDNIGHT + 3600 * n), "marketprice": 10 * n},
            "€/MWh",
        ),
        (lambda n: {"from": stamp(n), "till": stamp(n + 1), "price": n / 100}, "€/kWh"),
        (lambda n: {"hour": stamp(n), "price": n / 100}, "DKK/kWh"),
        (lambda n: {"start_time": stamp(n), "price_per_kwh": n / 100}, "€/kWh"),
        (lambda n: {"start": stamp(n), "value_inc_vat": n / 100, "is_capped": False}, None),
        (
            lambda n: (
                {"duration": 60, "date": stamp(0)[:10], "nem_date": stamp(n + 1)}
                | {"per_kwh": n / 100, "spot_per_kwh": 0.08, "renewables": 40, "range_max": 3}
                | {"start_time": stamp(n + 1 / 3600), "end_time": stamp(n + 1)}
            ),
            "$/kWh",
        ),
    ],
)
def test_what_is_not_yet_known_is_yesterdays_and_running_out_is_said(row, unit):
    prices = fed({"today": [row(n) for n in range(24)]}, unit)
    quote, is_guessed = prices.guess(MIDNIGHT + 22 * 3600, 4)
    assert quote.imports == pytest.approx([0.54, 0.56, 0.1, 0.12])
    assert is_guessed.tolist() == [False, False, True, True]
    assert prices.problem is None
    prices.quote(MIDNIGHT + 24 * 3600, 4)
    assert "have run out" in prices.problem


@pytest.mark.parametrize(
    ("content", "unit", "cause"),
    [
        ([{"start": stamp(n), "value": 25} for n in (0, 1)], None, "leaves in doubt"),
        ([{"start": stamp(0), "value": "nan"}], "EUR/kWh", "price"),
        (0.3, "EUR/kWh", "holds no price"),  # A retained number may be of any day.
    ],
)
def test_the_tariff_stands_in_for_prices_that_cannot_be_trusted(content, unit, cause):
    prices = fed(content, unit)
    assert prices.quote(MIDNIGHT, 2).imports.tolist() == [0.5, 0.5]
    assert cause in prices.problem


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Denver"])
def test_times_of_day_are_on_the_local_clock(zone):
    rule = PriceRule(((6 * 3600, 0.4), (22 * 3600 + 1800, 0.2)))
    prices = live_prices(Priced(rule), ZoneInfo(zone))
    evening = datetime(2024, 7, 1, 21, tzinfo=ZoneInfo(zone)).timestamp()
    assert prices.quote(evening, 10).imports == pytest.approx([0.4, 0.3, *[0.2] * 7, 0.4])
