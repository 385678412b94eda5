import signal
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

from gridmodel.aims import Flatness
from tests.support.audit import table
from tests.support.browser import rendered
from tests.support.grids import small, write_scenario
from tests.support.oracles import best_exchange_cost, best_mean_power
from tests.support.processes import tieline, wait_for
from tests.support.streets import random_street
from tieline.studies.scaling import memory_mib
from tieline.studies.tradeoff import on_front

pytestmark = pytest.mark.slow


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path, time={"steps": 2}, surrogate={"training_days": 0.5})


def test_the_front_holds_the_points_that_nothing_beats():
    effort, cost = pd.Series([1, 2, 2, 3, 4]), pd.Series([9, 5, 6, 5, 1])
    assert on_front(effort, cost) == [True, True, False, False, True]


def test_an_interrupted_tradeoff_goes_on_from_its_finished_points(tmp_path, scenario, start):
    out = tmp_path / "out"
    command, kept = (
        ("study", "tradeoff", scenario, "--out", out),
        out / "tieline-state/tradeoff/points.jsonl",
    )
    first = start(*command)
    wait_for(lambda: kept.exists() and kept.read_text().count("\n") >= 2)
    first.process.send_signal(signal.SIGTERM)
    first.ends(130)
    before = kept.read_text()
    tieline(*command)
    found = table(out, "tradeoff")
    times = (out / "tradeoff.csv").read_text()
    assert before.split('"decision_seconds_a_step": ')[1].split(",")[0] in times
    assert found["household_messages_each"].min() > 2
    assert {"none", "admm-cold", "admm", "rbf", "envelope"} <= set(found["mode"])
    assert "floor of 2" in rendered(out / "tradeoff.html")
    assert "--overwrite" in tieline(*command, status=2).stderr


def test_scaling_measures_each_axis_in_memory_and_as_processes(tmp_path):
    tieline("study", "scaling", "--max-homes=10", "--steps=1", "--out", tmp_path)
    found = table(tmp_path, "scaling")
    assert set(found["horizon"]) == {6, 24, 48}
    homes = found.query("axis == 'homes'").pivot(index="mode", columns="transport")
    assert homes["wire_bytes_each", "tcp"].equals(homes["wire_bytes_each", "memory"])
    assert (homes["memory_mib", "tcp"] > 10).all()


def test_off_linux_memory_is_measured_without_root(monkeypatch):
    def denied(_):
        raise psutil.AccessDenied

    monkeypatch.setattr(psutil.Process, "memory_full_info", denied)
    monkeypatch.setattr(sys, "platform", "darwin")
    assert memory_mib(psutil.Process()) > 10


def test_the_papers_experiments_run_on_any_scenario(tmp_path, scenario):
    tieline("study", "paper", scenario, "--out", tmp_path)
    found = table(tmp_path, "paper").set_index(["experiment", "series", "at"])["value"].sort_index()
    before, after = (found["iterations", f"{part} exchange"] for part in ("before", "after"))
    assert len(after) == 10
    assert (after <= before).all()
    assert found["noise", "open loop", "0"] > found["noise", "open loop", "4"]
    published = found["table", "rbf, the paper's variant", "published_cost_ratio"]
    assert published == pytest.approx(1.026, abs=1e-3)


def test_algorithm_1_never_beats_the_proven_optimum(tmp_path, scenario):
    pytest.importorskip("pyscipopt")
    tieline("study", "optimality", scenario, "--out", tmp_path)
    found = table(tmp_path, "optimality")
    assert found["proven"].tolist() == [True, True]
    assert (found["admm_cold_cost"] >= found["lower_bound"] - 1e-4).all()


@pytest.mark.parametrize("tables", [{"line": []}, {"batteries": {"capacity_kwh": 0}}])
def test_scip_equals_clarabel_where_only_one_level_has_a_choice(tables):
    pytest.importorskip("pyscipopt")
    from tieline.studies.optimum import solve_first_step

    scenario = small(**tables)
    groups = list(scenario.microgrids.values())
    sizes, net = np.array([4, 3]), np.array([sum(h.net_kw[:6] for h in g) for g in groups])
    targets = np.outer(sizes, Flatness().reference(np.zeros(0), net.sum(axis=0) / 7, 6))
    if scenario.grid.lines:
        cost = sum(map(best_exchange_cost, [scenario.grid] * 6, net.T, targets.T))
    else:
        cost = 0
        for homes, wanted in zip(groups, (targets - net) / sizes[:, None], strict=True):
            power = best_mean_power([home.battery for home in homes], wanted, 0.5)
            cost += len(homes) ** 2 * np.square(power - wanted).sum()
    assert solve_first_step(scenario, 60).cost == pytest.approx(cost, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("study", ["tradeoff", "forecasts"])
def test_under_bills_a_study_sets_its_modes_against_today(tmp_path, study):
    path = random_street(2, homes=3, limit_kw=8).write(tmp_path, time={"steps": 4})
    tieline("study", study, path, "--out", tmp_path / "out")
    found = table(tmp_path / "out", study)
    assert "broadcast" in set(found["mode"])
    assert "envelope" not in set(found["mode"])
    assert found["bill"].nunique() > 1
    assert "kW²" not in (tmp_path / "out" / f"{study}.html").read_text()
