"""What the release 2d32ef3 stored, beyond what the first one did, keeps working.

The files in stored_2d32ef3/ were made by that release, and are never changed. Its keys guard
nothing.
"""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import tieline
from agents.devices.file.device_file import read_device_file
from tests.released.papers import with_papers_settings
from tests.support import processes
from tests.support.audit import assert_batteries_within_limits, summary, table
from tests.support.virtual import run_until
from tieline.launch.local.processes import free_addresses
from tieline.live.metrics import exposition
from tieline.live.server import application
from tieline.live.status import read_status

STORED = Path(__file__).parent / "stored_2d32ef3"
MODES = ("self-consumption", "central", "broadcast", "envelope")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def recorded(name):
    return json.loads((STORED / name).read_text())


@pytest.mark.parametrize("mode", MODES)
def test_a_scenario_with_limits_gives_the_results_that_it_gave(mode):
    found = tieline.run(
        with_papers_settings(STORED / "limits.toml"), mode, transport="memory"
    ).summary
    then = summary(STORED / "results" / mode)
    for name in ("closed_loop_cost", "overload_kwh"):
        assert found[name] == pytest.approx(then[name], rel=1e-4, abs=1e-4)
    for name in ("fingerprint", "messages"):
        assert found[name] == then[name]
    assert found["wire_bytes"] <= 1.1 * then["wire_bytes"]
    assert set(then) - {"perfect_forecast_cost"} <= set(found)


def test_results_open_whole_and_a_run_without_faults_has_the_same_columns(stored):
    then = tieline.Results(stored / "results/broadcast")
    now = tieline.run(with_papers_settings(STORED / "limits.toml"), "broadcast", transport="memory")
    for name in ("steps", "households", "microgrids", "exchange", "iterations", "traffic"):
        assert getattr(then, name).shape == table(then.folder, name).shape
        assert list(getattr(now, name).columns) == list(getattr(then, name).columns)
    assert f"{then.cost:,.2f}" in processes.tieline("report", then.folder).stdout


def test_the_page_keeps_its_routes_and_metrics():
    folder, then = STORED / "results/broadcast", recorded("page.json")
    status = read_status(folder)
    routes = {route.resource.canonical for route in application(folder).router.routes()}
    assert set(then["routes"]) <= routes
    assert set(then["status"]) <= set(status)
    assert set(then["metrics"]) <= set(re.findall(r"tieline_\w+", exposition(status).decode()))


@pytest.mark.slow
def test_masked_bundles_run_with_their_key_file_under_todays_masks(stored, start):
    folder = stored / "masked"
    own, *others = sorted(folder.glob("household.*.json"))
    with free_addresses(2) as (top, host):
        entity = folder / "central-entity.street.json"
        nodes = [
            start("grid-operator", folder / "grid-operator.json", "--listen", top),
            start("central-entity", entity, "--listen", host, "--connect", top),
            start("household", own, "--connect", host, "--key", stored / "a.key"),
            start("household", *others, "--connect", host),
        ]
        for node in nodes:
            node.ends()
    found, then = summary(folder / "results"), summary(stored / "results/masked")
    assert found["closed_loop_cost"] == pytest.approx(then["closed_loop_cost"], rel=1e-4)
    assert found["messages"] == then["messages"]
    assert found["settings"]["masks_version"] == 2
    assert found["degraded_steps"] == 0


def test_an_interrupted_masked_run_resumes(stored):
    out = stored / "interrupted-masked"
    before = table(out, "steps")
    scenario = with_papers_settings(stored / "masked.toml")
    results = tieline.run(scenario, "admm", out=out, transport="memory", resume=True)
    assert_batteries_within_limits(results.households, scenario, 8)
    costs = results.steps["stage_cost"][: len(before)].tolist()
    assert costs == pytest.approx(before["stage_cost"].tolist(), abs=1e-6)  # Masks round.
    assert results.summary["complete"]
    assert results.summary["degraded_steps"] == 0


@pytest.mark.usefixtures("virtual_time")
def test_a_live_run_resumes_from_its_checkpoints(stored):
    out = stored / "live"
    before = table(out, "microgrids")
    results = run_until(12, tieline.load_scenario(stored / "live.toml"), out, resume=True)
    assert results.steps["step"].tolist() == list(range(12))
    pd.testing.assert_frame_equal(results.microgrids[: len(before)], before)
    assert results.cost == pytest.approx(results.steps["stage_cost"].sum())
    assert results.summary["degraded_steps"] == 0


@pytest.mark.parametrize(
    ("name", "payload"), [("home-assistant", "1000"), ("victron", '{"value": 1000}')]
)
def test_the_guides_device_files_mean_what_they_meant(name, payload):
    file = read_device_file(STORED / f"device-{name}.toml")
    assert file.setpoint.payload(1.0) == payload
    assert file.stale_seconds == 30


@pytest.mark.slow
def test_an_imported_grid_runs_and_its_network_gives_the_same_power_flow(stored):
    pytest.importorskip("pandapower")
    out = stored / "out"
    scenario = with_papers_settings(stored / "imported/scenario.toml")
    tieline.run(scenario, "broadcast", transport="memory", out=out)
    processes.tieline("powerflow", out)
    then = table(stored / "imported", "powerflow")
    pd.testing.assert_frame_equal(table(out, "powerflow")[then.columns], then, rtol=1e-3)
