"""Tariffs, prices, cars, heat and solar as users write them, right or wrong."""

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.support.streets import HISTORY, START, STEP, random_street


@pytest.fixture
def street():
    return random_street(1)


def tariff(scenario):
    return scenario.homes[0].tariff


def imports(scenario, steps):
    return [tariff(scenario).charges(step)[0] for step in range(steps)]


def refusal(street, folder, **changes):
    with pytest.raises(tieline.InputError) as error:
        street.load(folder, **changes)
    return str(error.value)


def test_a_step_takes_the_mean_of_the_prices_within_it(street, tmp_path):
    by_time = street.load(tmp_path, tariff={"import": {"18:40": 0.6, "19:30": 0.3}})
    assert imports(by_time, 4) == pytest.approx([0.3, 0.5, 0.6, 0.3])
    quarters = pd.date_range(START, periods=60, freq="15min", name="time")
    street.prices = pd.Series(np.arange(60.0), quarters, name="price_per_kwh")
    dynamic = street.load(
        tmp_path, tariff={"import": {"path": "prices.csv", "factor": 2, "add": 1}}
    )
    assert imports(dynamic, 3) == pytest.approx([2, 6, 10])


def test_times_of_day_follow_the_clock_when_it_changes(tmp_path):
    scenario = tieline.load_scenario(
        time={"start": "2024-03-31T00:00", "steps": 6, "step_minutes": 60},
        data={"timezone": "Europe/Berlin"},
        tariff={"import": {"00:00": 0.1, "04:00": 0.4}, "export": 0},
    )
    assert imports(scenario, 5) == [0.1, 0.1, 0.1, 0.4, 0.4]


def test_prices_with_offsets_are_placed_by_them(street, tmp_path):
    expected = imports(street.load(tmp_path), 16)
    street.prices = street.prices.tz_localize("Europe/Berlin").tz_convert("UTC")
    assert imports(street.load(tmp_path, data={"timezone": "Europe/Berlin"}), 16) == expected


def test_tomorrows_prices_are_todays_until_they_are_published(street, tmp_path):
    own = tariff(street.load(tmp_path, tariff={"published_at": "21:00"}))
    true = street.prices.to_numpy() + 0.1
    before, after = (own.quote(step, 12).imports for step in (5, 6))
    assert before == pytest.approx([*true[HISTORY + 5 : HISTORY + 12], *true[12:17]])
    assert after == pytest.approx(true[HISTORY + 6 : HISTORY + 18])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda prices: prices[:-3], r"prices.csv, line 74: the prices end at 2024-02-01T06:30"),
        (lambda prices: prices[HISTORY + 1 :], r"prices.csv, line 2: the prices begin at"),
        (lambda prices: prices.drop(START + 4 * STEP), r"prices.csv, line 54: .* are missing"),
        (
            lambda prices: prices.mask(prices.index == START, "?"),
            r"line 50: price_per_kwh is empty",
        ),
        (
            lambda prices: prices.mask(prices.index == START, "low"),
            r"line 50: 'low' .* not a number",
        ),
        (
            lambda prices: pd.concat([prices, prices[-1:] + 1]),
            r"line 78: line 77 has another price",
        ),
    ],
)
def test_faulty_prices_are_named_by_file_and_row(change, expected, street, tmp_path):
    street.prices = change(street.prices.astype(object))
    with pytest.raises(tieline.InputError, match=expected):
        street.load(tmp_path)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"tariff": {"import": {"25:00": 0.3}}}, "'25:00' is no time of day"),
        ({"tariff": {"import": "cheap"}}, "tariff.import"),
        ({"tariff": {"import": {"file": "prices.csv"}}}, "unknown key 'file'"),
        ({"tariff": {"published_at": "noon"}}, "'noon' is no time of day"),
        ({"tariffs": {"a": {"households": ["h9"], "import": 1}}}, "tariffs.a.households"),
        ({"tariffs": {k: {"households": ["h1"], "import": 1} for k in "ab"}}, "a tariff already"),
        (
            {"tariff": None, "tariffs": {"a": {"households": ["h1"], "import": 1}}},
            "no tariff for h0",
        ),
        ({"microgrid": [{"name": "a", "households": 6, "passive": 7}]}, "of only 6 homes"),
        ({"microgrid": [{"name": "a", "households": 5, "passive": ["h5"]}]}, "a has no home 'h5'"),
    ],
)
def test_a_wrong_table_is_named_by_file_and_key(changes, expected, street, tmp_path):
    message = refusal(street, tmp_path, **changes)
    assert "scenario.toml" in message
    assert expected in message


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (("h1", START + 8 * STEP, START + 30 * STEP, 1, 7), "overlaps that of line 2"),
        (("h7", START, START + STEP, 1, 7), "no home 'h7'"),
        (("h0", START, START + STEP, 1, 7400), "max_kw is 7400"),
    ],
)
def test_a_wrong_visit_is_named_by_file_and_row(row, expected, street, tmp_path):
    street.cars.loc[5] = row
    message = refusal(street, tmp_path)
    assert "cars.csv, line 7" in message
    assert expected in message


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (("h0", START, START, 1, 7), "left out 1, as plug_out is not after plug_in: line 7"),
        (
            ("h0", START, START + STEP, -1, 7),
            "left out 1, as the energy is no number from 0",
        ),
        (("h0", "soon", START + STEP, 1, 7), "line 7 has no time, and was left out"),
        (("h0", START, "1970-01-01 01:00", 1, 7), "1 sessions have not ended"),
    ],
)
def test_a_row_that_is_no_session_is_left_out_and_counted(row, expected, street, tmp_path):
    before = [home.assets for home in street.load(tmp_path).homes]
    street.cars.loc[5] = row
    scenario = street.load(tmp_path)
    assert expected in "\n".join(scenario.notes)
    assert [home.assets for home in scenario.homes] == before


def test_what_can_run_but_not_as_asked_gets_a_warning(street, tmp_path):
    street.cars.loc[5] = "h0", START, START + 2 * STEP, 9, 7
    notes = "\n".join(street.load(tmp_path).notes)
    assert "cars.csv, line 7: this car cannot be filled in time" in notes


def test_a_car_that_came_before_the_start_has_charged_at_once_so_far(street, tmp_path):
    street.cars.loc[5] = "h0", START - 2 * STEP, START + 10 * STEP, 10, 7
    rows = tieline.run(street.load(tmp_path), "broadcast", transport="memory").households
    assert rows.query("household == 'h0'")["car_kw"].sum() / 2 == pytest.approx(3)


def test_solar_may_have_a_row_for_each_home_and_time(street, tmp_path):
    wide = street.load(tmp_path).homes[2].series["sun"].kw
    street.sun = street.sun.rename_axis(columns="household").stack().rename("value")
    assert street.load(tmp_path).homes[2].series["sun"].kw.tolist() == wide.tolist()


def test_solar_that_is_negative_or_ends_early_is_refused(street, tmp_path):
    street.sun *= -1
    assert "positive numbers" in refusal(street, tmp_path)
    street.sun = -street.sun[:-2]
    assert "sun.csv has no reading for h0 at 2024-02-01T07:00" in refusal(street, tmp_path)
