"""The adaptive forecast bears what real meters do: glitches, no history, and changing clocks."""

import numpy as np
import pandas as pd
import pytest

import tieline
from gridmodel.forecast.screen import Screen
from tests.support.grids import write_scenario

pytestmark = pytest.mark.thorough
BATTERIES = {"model": "datasheet", "capacity_kwh": 2.5, "spread": 0}
BATTERIES |= {"max_charge_kw": 2, "max_discharge_kw": 2}
MAY = pd.date_range("2024-05-01", "2024-05-12", freq="h", tz="UTC")


def homes(times, evening_kw=1.6, solar_kw=0.0):
    """Six homes, whose evening keeps to the local clock and whose panels keep to the sun."""
    hour, sun_hour = (each.hour.to_numpy()[:, None] for each in (times, times.tz_convert("UTC")))
    load = 0.3 + evening_kw * np.exp(-(((hour - 19) / 1.2) ** 2))
    load = load * np.random.default_rng(1).lognormal(0, 0.1, (len(times), 6))
    solar = solar_kw * np.exp(-(((sun_hour - 11) / 2.5) ** 2))
    return pd.DataFrame(load - solar, times.rename("time")).add_prefix("h")


def scenario_on(folder, table, start, steps=48, present="forecast"):
    table.to_csv(folder / "homes.csv")
    path = write_scenario(
        folder,
        time={"start": start, "steps": steps, "step_minutes": 60, "horizon": 8},
        data={"path": "homes.csv", "unit": "kW", "timezone": str(table.index.tz)},
        batteries=BATTERIES,
        control={"forecast": "adaptive", "present": present},
        microgrid=[{"name": "street", "households": 6, "import_limit_kw": 8}],
        line=[],
    )
    return tieline.load_scenario(path)


def run(scenario):
    return tieline.run(scenario, "broadcast", transport="memory")


@pytest.mark.parametrize("kw", [6553.5, -3276.8, 65.5])
def test_a_false_reading_in_the_history_is_named_and_does_no_harm(tmp_path, kw):
    table = homes(MAY)
    clean = run(scenario_on(tmp_path, table, "2024-05-08"))
    table.loc["2024-05-04 03:00":"2024-05-04 04:00", "h3"] = kw
    scenario = scenario_on(tmp_path, table, "2024-05-08")
    assert any("h3 at 2024-05-04T03:00" in note for note in scenario.notes)
    assert run(scenario).cost < 1.05 * clean.cost


@pytest.mark.parametrize("present", ["forecast", "own-meter", "measured"])
def test_a_false_reading_during_the_run_does_not_mislead_the_steps_after_it(tmp_path, present):
    def later_swing(table):
        results = run(scenario_on(tmp_path, table, "2024-05-08", present=present))
        return np.ptp(results.microgrids["demand_kw"][8:])

    table = homes(MAY)
    clean = later_swing(table)
    table.loc["2024-05-08 03:00", "h3"] = 6553.5
    assert later_swing(table) < 1.1 * clean


def test_a_change_that_lasts_is_believed():
    screen = Screen()
    verdicts = [screen.believes(kw) for kw in (20, 150, 150, 150, 150, 20, 150)]
    assert verdicts == [True, False, False, True, True, True, True]


def test_with_a_limit_and_no_history_the_batteries_rest_on_a_steady_load(tmp_path):
    table = pd.DataFrame(1.0, MAY.rename("time"), list("abcdef"))
    results = run(scenario_on(tmp_path, table, "2024-05-01", steps=12))
    assert results.microgrids["demand_kw"].to_numpy() == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize("solar_kw", [0, 3])
@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
def test_after_the_clocks_change_habits_move_and_the_sun_does_not(tmp_path, change, solar_kw):
    day, errors = pd.Timestamp(change), []
    for zone in ("Etc/GMT-1", "Europe/Berlin"):
        times = pd.date_range(day - pd.Timedelta(days=8), periods=24 * 12, freq="h", tz=zone)
        results = run(scenario_on(tmp_path, homes(times, solar_kw=solar_kw), change))
        errors.append(results.summary["forecast_error_kw"][3])
    assert errors[1] < 1.25 * errors[0]
