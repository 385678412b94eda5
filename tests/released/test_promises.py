"""What was written against the first release, b39855a, and what it stored, keeps working.

The files in stored/ were made by that release, and are never changed. Its keys guard nothing.
"""

import json
import shutil
from pathlib import Path

import pytest

import tieline
from tests.released.papers import with_papers_settings
from tests.released.surface import surface
from tests.support import processes
from tests.support.audit import assert_sound, summary, table
from tests.support.processes import ROOT
from tieline.launch.local.processes import free_addresses

STORED = Path(__file__).parent / "stored"
MODES = ("none", "admm-cold", "admm", "rbf", "nn", "envelope")
# The release took the default retention for a step of any length. Now that must be stated.
AS_RELEASED = {"batteries": {"retention": 0.99}}
NEVER_DOCUMENTED = [
    f"Scenario.{name}" for name in ("__init__", "as_released", "as_first_released", "masks_version")
] + [f"Fleet.{name}" for name in ("__init__", "begin", "place_rows", "take_offers")]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


@pytest.mark.parametrize("folder", ["stored", "stored_2d32ef3", "stored_cf277f8"])
def test_every_name_argument_command_flag_and_variable_is_still_there(folder):
    then = json.loads((STORED.with_name(folder) / "surface.json").read_text())
    now = surface(ROOT)
    assert set(then["variables"]) <= set(now["variables"])
    for name, parameters in then["api"].items():
        if name in NEVER_DOCUMENTED:
            continue
        found = now["api"][name]
        if (
            name == "benchmark"
        ):  # Its default is the whole suite, which the changelog says has grown.
            assert found[1][2].startswith(parameters[1][2].rstrip(")"))
            parameters[1][2] = found[1][2]
        positional = [each for each in parameters if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert found[: len(positional)] == positional, name
        assert all(each in found for each in parameters), name
        assert all(each[2] is not None for each in found if each not in parameters), name
    for command, flags in then["commands"].items():
        found = now["commands"][command]
        assert not [flag for flag in found if found[flag]["required"] and flag not in flags]
        for flag, was in flags.items():
            assert set(was["choices"]) <= set(found[flag]["choices"]), (command, flag)
            assert found[flag] | {"choices": []} == was | {"choices": []}, (command, flag)


@pytest.mark.parametrize("mode", MODES)
def test_a_scenario_and_its_models_give_the_results_that_they_gave(mode):
    scenario = with_papers_settings(STORED / "scenario.toml", **AS_RELEASED)
    found = tieline.run(scenario, mode, models=STORED / "models", transport="memory").summary
    then = summary(STORED / "results" / mode)
    assert found["closed_loop_cost"] == pytest.approx(then["closed_loop_cost"], rel=1e-4)
    for name in ("fingerprint", "messages"):
        assert found[name] == then[name]
    assert found["wire_bytes"] <= 1.1 * then["wire_bytes"]
    assert set(then) <= set(found)


def test_models_fit_a_scenario_that_states_only_its_retention():
    scenario = tieline.load_scenario(STORED / "scenario.toml", **AS_RELEASED)
    results = tieline.run(scenario, "nn", models=STORED / "models", transport="memory")
    assert results.summary["fallback_steps"] == 0


def test_the_scenarios_of_all_releases_open_unchanged():
    paths = [*STORED.parent.glob("stored*/*.toml"), *STORED.parent.glob("*/imported/*.toml")]
    scenarios = [path for path in paths if "microgrid" in path.read_text()]
    assert len(scenarios) == 11
    for path in scenarios:
        assert any(home.net_kw.any() for home in tieline.load_scenario(path).homes)


def test_results_open_whole_and_new_ones_begin_with_the_same_columns(stored, tmp_path):
    then = tieline.Results(stored / "results/envelope")
    now = tieline.compare(stored / "scenario.toml", ["envelope"], transport="memory")
    for name in ("steps", "households", "microgrids", "exchange", "iterations", "traffic"):
        old, new = getattr(then, name), getattr(now.runs["envelope"], name)
        assert old.shape == table(then.folder, name).shape
        assert list(new.columns)[: len(old.columns)] == list(old.columns)
    columns = list(table(stored / "results", "comparison").columns)
    assert list(now.table.columns)[: len(columns)] == columns
    shown = processes.tieline("report", then.folder, "--out", tmp_path).stdout
    assert f"{then.cost:,.2f}" in shown


@pytest.mark.parametrize("transport", ["memory", "tcp"])
def test_an_interrupted_run_resumes_from_its_journal_ledgers_and_plans(stored, transport):
    out = stored / f"interrupted-{transport}"
    before = table(out, "steps")
    scenario = tieline.load_scenario(stored / "scenario.toml", **AS_RELEASED)
    results = tieline.run(scenario, "admm", out=out, transport=transport, resume=True)
    assert_sound(out, with_papers_settings(stored / "scenario.toml", **AS_RELEASED))
    assert results.steps["stage_cost"][: len(before)].tolist() == before["stage_cost"].tolist()
    assert results.households.query(f"step == {len(before)}")["discharge_kw"].any()
    assert results.summary["complete"]
    assert results.summary["degraded_steps"] == 0


@pytest.mark.thorough
def test_bundles_run_with_their_keys_and_model(stored, start):
    folder = stored / "bundles"
    with free_addresses(3) as (top, *hosts):
        nodes = [start("grid-operator", folder / "grid-operator.json", "--listen", top)]
        for name, host in zip(("north", "south"), hosts, strict=True):
            entity = folder / f"central-entity.{name}.json"
            nodes.append(start("central-entity", entity, "--listen", host, "--connect", top))
            homes = folder.glob(f"household.{name}.*.json")
            nodes.append(start("household", *homes, "--connect", host))
        for node in nodes:
            node.ends()
    found, then = summary(folder / "results"), summary(stored / "results/rbf")
    assert found["closed_loop_cost"] == pytest.approx(then["closed_loop_cost"], rel=1e-4)
    assert found["messages"] == then["messages"]
