"""A saving is money that is really kept: not energy that cars lack, or that is bought later."""

import pytest

from tests.support import processes
from tests.support.plain import BATTERY, FLAT, NIGHT, between, cars, street
from tieline import Results, compare, run
from tieline.launch.local.processes import free_addresses
from tieline.results.money import on_bills

KNOWN = {"forecast": "perfect"}


@pytest.mark.parametrize("tariff", [FLAT, NIGHT, FLAT | {"peak_per_kw": 5}])
def test_energy_that_a_car_never_got_is_no_saving(tmp_path, tariff):
    visits = cars(tmp_path, ("a", 18, 26, 11, 11), ("b", 19, 27, 11, 11))
    tables = {"time": {"steps": 56}, "tariff": tariff, "cars": visits, "control": KNOWN}
    scenario = street(tmp_path, {"a": 0.5, "b": 0.5}, 0.9, **tables)
    results = run(scenario, "broadcast", transport="memory")
    assert results.summary["unmet_kwh"] == pytest.approx(22, abs=0.01)
    assert results.idle_score - results.score > 6
    assert results.gain == pytest.approx(0, abs=0.004)
    assert results.bills["saving"].tolist() == pytest.approx([0, 0], abs=0.004)
    assert on_bills(results).endswith("nothing is saved.")


def test_a_stay_that_is_too_brief_today_too_is_no_loss(tmp_path):
    tables = {"time": {"steps": 8}, "tariff": FLAT, "cars": cars(tmp_path, ("a", 1, 2, 30, 11))}
    results = run(street(tmp_path, {"a": 0.5}, **tables), "selfish", transport="memory")
    assert results.summary["today_unmet_kwh"] == pytest.approx(19)
    assert results.gain == pytest.approx(0, abs=1e-3)


def test_a_home_that_pays_less_by_emptying_its_battery_is_told_as_losing(tmp_path):
    tables = {"tariff": FLAT, "batteries": BATTERY, "time": {"steps": 4}, "control": KNOWN}
    results = run(street(tmp_path, {"a": 1.0}, **tables), "selfish", transport="memory")
    results.summary["bill"] -= 1
    results.bills["bill"] -= 1
    results.bills["saving"] = -0.25
    assert on_bills(results).endswith("With what is left in store, 1 home loses up to 0.25.")


def test_what_is_left_in_store_counts_at_the_last_price_and_not_the_first_days(tmp_path):
    later = "".join(f"2024-06-{day} 00:00:00,0.1\n" for day in (11, 12, 13))
    text = "time,price_per_kwh\n2024-06-10 00:00:00,3.0\n" + later
    (tmp_path / "prices.csv").write_text(text)
    tariff = {"import": {"path": "prices.csv"}, "export": 0}
    tables = {"tariff": tariff, "batteries": BATTERY, "time": {"steps": 80}, "control": KNOWN}
    scenario = street(tmp_path, {"a": between(10, 14, -3, 0.5)}, **tables)
    comparison = compare(scenario, ["none"], transport="memory")
    results = comparison.runs["none"]
    extra_kwh = results.summary["extra_kwh"]
    assert extra_kwh < -3
    assert results.gain == pytest.approx(results.idle_score - results.score + 0.1 * extra_kwh)
    assert comparison.table["saving"].tolist() == [results.gain]


@pytest.mark.thorough
def test_an_operator_that_lacks_the_homes_rows_counts_no_short_car_either(tmp_path, start):
    tables = {"time": {"steps": 8}, "tariff": NIGHT, "cars": cars(tmp_path, ("a", 0, 3, 9, 11))}
    scenario = street(tmp_path, {"a": 0.5}, 0.4, control=KNOWN, **tables)
    grid = tmp_path / "grid"
    with free_addresses(2) as (top, host):
        hosts = f"--host=operator={top}", f"--host=street={host}"
        processes.tieline("deploy", scenario.path, "--out", grid, *hosts)
        nodes = [
            start("grid-operator", grid / "grid-operator.json"),
            start("central-entity", grid / "central-entity.street.json"),
            start("household", grid / "household.street.a.json", "--out", tmp_path / "elsewhere"),
        ]
        for node in nodes:
            node.ends()
    results = Results(grid / "results")
    assert not results.has_homes_rows
    assert results.unmet_worth == pytest.approx(9 * 0.3, abs=0.01)
    assert results.gain <= 0
