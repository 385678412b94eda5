"""Limits of transformers, lines and homes, and batteries as a datasheet gives them."""

import numpy as np
import pytest

import tieline
from tests.support import processes
from tests.support.audit import assert_sound
from tests.support.grids import metered, small
from tests.support.oracles import least_overload_kwh
from tieline.inputs.synthetic import synthetic_net_kw

MODES = ("broadcast", "central", "admm", "admm-cold", "envelope")
WALL = {"capacity_kwh": 13.5, "max_charge_kw": 5, "max_discharge_kw": 5, "spread": 0}
REAL = WALL | {"model": "datasheet"}


def run(scenario, mode="broadcast", **options):
    results = tieline.run(scenario, mode, transport="memory", **options)
    assert_sound(results.folder, scenario)
    assert results.summary["degraded_steps"] == 0
    return results


def tight_case(folder, seed, model="datasheet"):
    """The horizon spans the run and calm follows, so that no controller could know better."""
    random, steps = np.random.default_rng(seed), 6
    has_line, sign = seed % 2, -1 if seed % 4 == 2 else 1
    net = np.hstack([sign * random.uniform(0.8, 3.5, (4, steps)), np.zeros((4, steps))])
    net[:, :2] *= 0.4
    limits = [{"import_limit_kw": kw, "export_limit_kw": kw} for kw in (2.5, 4.0)]
    line = {"between": ["a", "b"], "efficiency": 0.95, "capacity_kw": 0.4}
    sizes = {"capacity_kwh": 1, "max_charge_kw": 0.8, "max_discharge_kw": 0.8}
    return metered(
        folder,
        net,
        time={"steps": steps, "horizon": steps},
        batteries=sizes | {"model": model, "seed": seed, "min_soc_kwh": 0.1},
        microgrid=[{"name": name, "households": 2} | limits[n] for n, name in enumerate("ab")],
        line=[line] * has_line,
        control={"losses": "physical"},
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("seed", "model"), [(0, "datasheet"), (1, "datasheet"), (2, "paper"), (3, "paper")]
)
def test_the_overload_is_the_least_that_highs_finds(tmp_path, seed, model, mode):
    scenario = tight_case(tmp_path, seed, model)
    results, least = run(scenario, mode), least_overload_kwh(scenario)
    assert 0 < least < results.summary["no_control_overload_kwh"]
    assert results.summary["overload_kwh"] == pytest.approx(least, rel=0.01)
    sent = results.exchange.query("source != target").merge(
        results.microgrids, left_on=["step", "source"], right_on=["step", "microgrid"]
    )
    assert ((sent["share"] * sent["demand_kw"]).abs() <= 0.4 + 1e-9).all()


@pytest.mark.thorough
def test_a_datasheet_battery_is_not_cycled_to_waste_a_surplus(tmp_path):
    """HiGHS discharges into an overload, so that the losses make room. Tieline does not."""
    exporting = [tight_case(tmp_path / str(seed), seed) for seed in range(2, 122, 4)]
    ratios = [run(each).summary["overload_kwh"] / least_overload_kwh(each) for each in exporting]
    assert 1.01 < np.median(ratios) < 1.03
    assert 0.999 < min(ratios) <= max(ratios) < 1.115


@pytest.mark.slow
def test_limits_that_cannot_be_kept_give_a_finished_run_that_says_so(tmp_path):
    tight_case(tmp_path, 0)
    options = "--mode=broadcast", "--transport=memory", "--out=out"
    done = processes.tieline("run", "scenario.toml", *options, cwd=tmp_path)
    assert "could not keep the limits" in done.stderr
    assert done.stdout.index("Overload") < done.stdout.index("Cost")
    page = (tmp_path / "out/report.html").read_text()
    assert page.index("Demand against the limits") < page.index("Traffic by link")


@pytest.mark.slow
def test_a_margin_from_the_forecasts_errors_lowers_the_overload(tmp_path, monkeypatch):
    scenario = metered(
        tmp_path,
        synthetic_net_kw(2, 8, 0, 3600, 24 * 15),
        60,
        time={"start": "2024-05-30", "steps": 72, "horizon": 8},
        batteries=REAL | {"capacity_kwh": 3, "max_charge_kw": 1, "max_discharge_kw": 1},
        microgrid=[{"name": "street", "households": 8, "import_limit_kw": 7}],
        control={"forecast": "adaptive", "present": "measured"},
    )
    careful = run(scenario).summary["overload_kwh"]
    monkeypatch.setattr("grid_operator.forecast.grid_forecast.MARGIN_DEVIATIONS", 0)
    assert careful < 0.7 * run(scenario).summary["overload_kwh"]


@pytest.mark.parametrize("mode", [*MODES, "self-consumption"])
class TestBatteries:
    def homes(self, folder, net, mode, batteries):
        time = {"steps": len(net[0]) - 4, "horizon": 4}
        return run(metered(folder, net, time=time, batteries=batteries), mode).households

    def test_a_full_one_never_burns_a_surplus(self, tmp_path, mode):
        rows = self.homes(tmp_path, [-np.arange(10) / 2], mode, REAL | {"initial_soc_kwh": 13.5})
        assert not (rows["charge_kw"] * rows["discharge_kw"]).any()

    def test_the_rated_power_reaches_the_terminals(self, tmp_path, mode):
        rows = self.homes(tmp_path, [[1, 1, 1, 14, 1, 1, 1, 1]], mode, REAL)
        assert rows["demand_kw"][3] == pytest.approx(9, abs=1e-3)

    @pytest.mark.parametrize(("soc", "lowest"), [(3, 2), (1, 1)])
    def test_the_reserve_is_not_drawn_on(self, tmp_path, mode, soc, lowest):
        batteries = WALL | {"retention": 1, "initial_soc_kwh": soc, "min_soc_kwh": 2}
        rows = self.homes(tmp_path, [[0.4, 0.5, 5, 6, 6, 5, 1, 1, 1, 1]], mode, batteries)
        assert rows["soc_kwh"].min() == pytest.approx(lowest, abs=1e-6)

    def test_a_home_stays_within_its_connection(self, tmp_path, mode):
        net = [[0.3, -4, 0.3, 0.3, *[0.3] * 4], [0.5, 0.5, 0.5, 25, *[0.5] * 4]]
        rows = self.homes(tmp_path, net, mode, WALL | {"max_export_kw": 3})
        assert rows["demand_kw"].min() >= -3 - 1e-9

    def test_a_home_imports_no_more_than_its_connection_takes(self, tmp_path, mode):
        net = [[0.3, 6, 0.3, 0.3, *[0.3] * 4], [0.5, -20, -20, 0.5, *[0.5] * 4]]
        rows = self.homes(tmp_path, net, mode, WALL | {"max_import_kw": 3})
        assert rows["demand_kw"].max() <= 3 + 1e-9


@pytest.mark.parametrize(("stated", "expected"), [({}, 0.99 ** (1 / 6)), ({"retention": 0.9}, 0.9)])
def test_the_default_retention_is_for_half_an_hour(stated, expected):
    batteries = stated or {"retention": None}
    home = small(time={"step_minutes": 5}, batteries=batteries).homes[0]
    assert home.battery.retention == pytest.approx(expected)


@pytest.mark.parametrize("mode", ["broadcast", pytest.param("envelope", marks=pytest.mark.slow)])
def test_a_horizon_may_be_a_day_of_five_minutes(tmp_path, mode):
    time = {"steps": 1, "horizon": 288}
    results = run(metered(tmp_path, synthetic_net_kw(1, 2, 0, 300, 290), 5, time=time), mode)
    assert results.summary["complete"]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["admm", "envelope", "broadcast"])
def test_scaling_all_powers_changes_neither_messages_nor_cost(tmp_path, mode):
    net, found = synthetic_net_kw(1, 8, 50_000, 1800, 16), []
    for scale in (1, 0.01, 1000):
        sizes = {"capacity_kwh": 0.98, "max_charge_kw": 0.25, "max_discharge_kw": 0.24}
        scenario = metered(
            tmp_path / str(scale),
            net * scale,
            time={"steps": 10},
            batteries={name: size * scale for name, size in sizes.items()},
            microgrid=[{"name": name, "households": 4} for name in "ab"],
            line=[{"between": ["a", "b"], "efficiency": 0.9}],
        )
        results = tieline.run(scenario, mode, transport="memory")
        found.append((results.summary["messages"], results.cost / scale**2))
    assert found[1] == pytest.approx(found[0], rel=0.02)
    assert found[2] == pytest.approx(found[0], rel=0.02)


def test_a_stated_tolerance_keeps_its_meaning():
    tuned = small(batteries=WALL, control={"tolerance_kw": 0.001}).settings("admm").tuned
    assert tuned.tolerance_kw == 0.001
    assert tuned.cold_tolerance_kw > 10 * 0.0001


def test_the_overloads_energy_hours_and_peak_are_those_of_the_readings(tmp_path):
    street = [{"name": "street", "households": 1, "import_limit_kw": 2, "export_limit_kw": 1}]
    time = {"steps": 5, "horizon": 2}
    scenario = metered(tmp_path, [[1, 5, 3, -3, 2, 0, 0]], time=time, microgrid=street)
    summary = run(scenario, "none").summary
    assert [summary[f"overload_{name}"] for name in ("kwh", "hours", "peak_kw")] == [3, 1.5, 3]


def test_a_lines_share_leaves_room_for_the_forecasts_error(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.2, 24 * 7)
    scenario = metered(
        tmp_path,
        [4 + noise, 0 * noise],
        60,
        time={"start": "2024-05-25", "steps": 24},
        microgrid=[{"name": name, "households": 1} for name in "ab"],
        line=[{"between": ["a", "b"], "efficiency": 0.95, "capacity_kw": 1}],
        control={"forecast": "adaptive"},
    )
    results = run(scenario)
    assert results.exchange.query("source != target")["share"].min() > 0.15
    assert results.summary["overload_kwh"] == 0
