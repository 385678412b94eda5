"""Control without the future: it must not peek, and it must help."""

import numpy as np
import pandas as pd
import pytest

import tieline
from gridmodel.forecast.learning import HomeForecaster, MicrogridForecaster
from tests.support import processes
from tests.support.audit import assert_sound
from tests.support.grids import metered, small, write_scenario
from tieline.inputs.synthetic import synthetic_net_kw
from tieline.modes import MODES

READINGS = synthetic_net_kw(1, 5, 0, 3600, 24 * 3)
FIRST, CUT = 24 * 2 + 9, 3
GRID = {
    "time": {"start": "2024-05-22T09:00", "steps": CUT + 4, "horizon": 4},
    "microgrid": [{"name": "north", "households": 3}, {"name": "south", "households": 2}],
    "line": [{"between": ["north", "south"], "efficiency": 0.9}],
    "surrogate": {"training_days": 1, "every": 1, "hidden": [4]},
}
ACTING = [name for name, mode in MODES.items() if mode.built_in and mode.controls and mode.planner]


def run(scenario, mode="broadcast", **options):
    return tieline.run(scenario, mode, transport="memory", **options)


def controls(folder, mode, control, changed_from):
    readings = READINGS.copy()
    readings[:, FIRST + changed_from :] += np.linspace(-0.3, 0.5, 5)[:, None]
    results = run(metered(folder, readings, 60, control=control, **GRID), mode)
    homes = results.households.set_index("step")[["charge_kw", "discharge_kw"]]
    return homes, results.exchange.set_index("step")["share"]


@pytest.mark.parametrize(
    "mode",
    [pytest.param(name, marks=[pytest.mark.slow] * MODES[name].learned) for name in ACTING],
)
@pytest.mark.parametrize(
    ("forecast", "present"),
    [("adaptive", "forecast"), ("adaptive", "own-meter"), ("adaptive", "measured")],
)
@pytest.mark.thorough
def test_no_control_depends_on_a_later_reading(tmp_path, mode, forecast, present):
    if MODES[mode].needs_torch:
        pytest.importorskip("torch")
    control = {"forecast": forecast, "present": present, "max_iterations": 2, "max_rounds": 8}
    first_unknown = CUT + (present != "forecast")
    plain, changed = (controls(tmp_path / str(k), mode, control, k) for k in (99, first_unknown))
    for before, after in zip(plain, changed, strict=True):
        assert before.loc[:CUT].equals(after.loc[:CUT])
    assert not plain[0].equals(changed[0]), "the change is seen once it is past"


def test_a_perfect_forecast_fails_that_test(tmp_path):
    plain, changed = (controls(tmp_path / str(k), "broadcast", {}, k)[0] for k in (99, CUT + 1))
    assert not plain.loc[:CUT].equals(changed.loc[:CUT])


@pytest.mark.slow
def test_each_kind_of_knowledge_helps():
    forecast, own_meter, measured = (
        run(None, forecast="adaptive", present=p) for p in ("forecast", "own-meter", "measured")
    )
    assert measured.cost < forecast.cost < 0.5 * forecast.summary["no_control_cost"]
    assert own_meter.cost < 1.02 * forecast.cost
    errors = forecast.summary["forecast_error_kw"]
    assert measured.summary["forecast_error_kw"][0] < 1e-6 < errors[0] < errors[-1]


@pytest.mark.slow
def test_own_meter_meets_a_shared_surprise_and_leaves_independent_noise(tmp_path):
    random = np.random.default_rng(0)
    day = 0.5 + 0.2 * np.sin(np.arange(24 * 7) * np.pi / 12)
    ratios = {}
    for kind, homes in {"shared": 1, "independent": 40}.items():
        readings = np.broadcast_to(day + random.normal(0, 0.1, (homes, len(day))), (40, len(day)))
        time = {"start": "2024-05-25", "steps": 30}
        scenario = metered(tmp_path / kind, readings, 60, time=time)
        blind, seeing = (
            run(scenario, forecast="adaptive", present=p).cost for p in ("forecast", "own-meter")
        )
        ratios[kind] = seeing / blind
    assert ratios["shared"] < 0.8
    assert ratios["independent"] < 1.02


def test_without_history_it_says_so_and_does_no_harm(tmp_path):
    readings = synthetic_net_kw(3, 20, 0, 1800, 54)
    scenario = metered(tmp_path, readings, time={"steps": 48}, control={"forecast": "adaptive"})
    results = run(scenario)
    assert "0 days of readings" in scenario.notes[-1]
    assert results.cost < results.summary["no_control_cost"]


@pytest.mark.parametrize("seconds", [420, 1800, 7200])
def test_a_daily_pattern_is_learned_at_any_step_length_and_through_gaps(seconds):
    steps = np.arange(8 * 86_400 // seconds)
    truth = np.sin(steps * seconds * 2 * np.pi / 86_400)
    grid, home = MicrogridForecaster(np.ones(2), seconds, 3), HomeForecaster(seconds)
    for step in steps[:-3].tolist():
        grid.learn(step, np.array([truth[step], truth[step] if step % 11 else np.nan]))
        home.learn(step, truth[step])
    assert grid.forecast() == pytest.approx(np.tile(truth[-3:], (2, 1)), abs=0.08)
    assert home.forecast(steps[-3], 3) == pytest.approx(truth[-3:], abs=0.08)


@pytest.mark.slow
def test_a_resumed_run_has_learned_what_an_unbroken_one_has(tmp_path):
    scenario = small(
        time={"start": "2024-03-30T22:00", "steps": 12},
        data={"timezone": "Europe/Berlin"},
        control={"forecast": "adaptive", "present": "own-meter"},
    )

    def interrupt(task, done, total):
        if done == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(scenario, out=tmp_path, progress=interrupt)
    resumed = run(scenario, out=tmp_path, resume=True)
    assert_sound(tmp_path, scenario)
    pd.testing.assert_frame_equal(resumed.households, run(scenario).households, atol=1e-6)


def test_self_consumption_stores_a_surplus_and_covers_a_demand(tmp_path):
    batteries = {"capacity_kwh": 10, "max_charge_kw": 2, "max_discharge_kw": 2, "spread": 0}
    time = {"steps": 3, "horizon": 2}
    scenario = metered(tmp_path, [[-1, -3, 0.5, 0, 0]], batteries=batteries, time=time)
    demand = run(scenario, "self-consumption").households["demand_kw"]
    assert demand.tolist() == pytest.approx([0, -1, 0], abs=1e-6)


@pytest.mark.slow
def test_the_report_says_what_was_known_and_how_much_of_the_gain_was_kept(tmp_path):
    modes = ["admm", "broadcast"]
    both = tieline.compare(small(), modes, past_only=True, transport="memory", out=tmp_path)
    perfect, blind = both.runs["broadcast"], both.runs["broadcast-past-only"]
    alone = run(small(), forecast="adaptive", out=tmp_path / "alone")
    idle = perfect.summary["no_control_cost"]
    assert alone.kept_share == blind.kept_share == (idle - blind.cost) / (idle - perfect.cost)
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("only past readings", f"{blind.kept_share:.1%}", "ahead"))
    assert f"Knowing only past readings, broadcast cuts it by {1 - blind.cost / idle:.1%}" in page


@pytest.mark.slow
def test_the_study_makes_the_whole_table(tmp_path):
    processes.tieline("study", "forecasts", write_scenario(tmp_path), "--out", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/forecasts.csv")
    assert len(table) == 14
    assert table.query("forecast == 'perfect'")["share_kept"].tolist() == [1, 1]
    assert table["closed_loop_cost"].nunique() == 14


@pytest.mark.thorough
@pytest.mark.parametrize("mode", ["admm", "broadcast"])
def test_control_follows_the_operators_forecast_whatever_the_homes_expect(monkeypatch, mode):
    scenario = small(control={"forecast": "adaptive"})
    sound = run(scenario, mode).microgrids["demand_kw"]
    monkeypatch.setattr(HomeForecaster, "forecast", lambda _, step, horizon: np.full(horizon, 5.0))
    np.testing.assert_allclose(run(scenario, mode).microgrids["demand_kw"], sound, atol=0.01)
