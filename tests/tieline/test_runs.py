import gc
import json

import pandas as pd
import pytest

import tieline
from tests.support.audit import assert_sound
from tests.support.grids import small
from tests.support.processes import is_gone
from tieline.studies.scaling import synthetic_grid


def in_memory(scenario, mode="envelope", **options):
    return tieline.run(scenario, mode, transport="memory", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "tables"),
    [
        ("broadcast", {"control": {"forecast": "adaptive", "present": "own-meter"}}),
        *(
            pytest.param(mode, {}, marks=pytest.mark.slow)
            for mode in ("none", "admm-cold", "admm", "envelope", "central", "self-consumption")
        ),
    ],
)
def test_tcp_memory_and_a_repeat_give_the_same_controls_and_counts(mode, tables):
    scenario = small(**tables)
    first, *others = (tieline.run(scenario, mode, transport=t) for t in ("tcp", "tcp", "memory"))
    assert_sound(first.folder, scenario)
    for other in others:
        for name in ("households", "exchange", "traffic"):
            pd.testing.assert_frame_equal(
                getattr(first, name), getattr(other, name), check_exact=True
            )
    nodes = json.loads((first.folder / "nodes.json").read_text())
    assert [n["role"] for n in nodes] == [
        *["household"] * 7,
        *["central-entity"] * 2,
        "grid-operator",
    ]
    assert len({node["pid"] for node in nodes}) == 10
    assert all(is_gone(node["pid"]) for node in nodes)


@pytest.mark.thorough
@pytest.mark.parametrize("mode", ["admm", "envelope", "broadcast", "central"])
@pytest.mark.parametrize(
    "tables",
    [
        {"time": {"horizon": 2, "step_minutes": 7.5}},
        {"time": {"horizon": 96, "step_minutes": 15, "steps": 2}, "control": {"max_iterations": 2}},
        {"line": []},
        {"line": [], "microgrid": [{"name": "alone", "households": 1}]},
        {"batteries": {"capacity_kwh": 0}},
        {"batteries": {"initial_soc_kwh": 0, "max_discharge_kw": 0}},
        {"control": {"losses": "physical", "solver": "osqp"}, "network": {"precision": "float64"}},
        {"control": {"forecast": "yesterday"}},
    ],
    ids=lambda tables: str(next(iter(tables.values())))[:30],
)
def test_costs_and_charges_follow_from_the_files_on_any_grid(tables, mode):
    scenario = small(**tables)
    results = in_memory(scenario, mode)
    assert_sound(results.folder, scenario)
    assert results.summary["degraded_steps"] == results.summary["fallback_steps"] == 0


def test_thirty_microgrids_on_45_lines_run_soundly():
    scenario = synthetic_grid(small(), homes=60, microgrids=30, horizon=3, steps=2)
    results = in_memory(scenario)
    assert len(scenario.grid.lines) == 45
    assert_sound(results.folder, scenario)
    assert results.cost < 0.5 * results.summary["no_control_cost"]


@pytest.mark.slow
def test_the_envelope_matches_admm_with_far_fewer_messages():
    modes = ["none", "admm-cold", "admm", "envelope", "broadcast", "central"]
    papers = tieline.load_scenario(control={"losses": "paper"})
    table = tieline.compare(papers, modes, transport="memory", steps=20).table.set_index("mode")
    cost, messages = table["closed_loop_cost"], table["household_messages_each"]
    assert cost.drop("none").max() < 1.01 * cost["admm-cold"] < 0.5 * cost["none"]
    assert messages["none"] == messages["broadcast"] == messages["central"]
    assert messages["none"] < messages["envelope"] < 4.5
    assert 3 * messages["envelope"] < messages["admm"] < messages["admm-cold"] / 2


def test_the_cost_before_an_exchange_is_under_the_last_iterations_shares():
    def iterations(**tables):
        scenario = small(control={"min_iterations": 10}, time={"steps": 1}, **tables)
        return in_memory(scenario, "admm-cold").iterations.to_numpy()[:, 2:]

    (first, *_, last), (uncoupled, *_) = iterations(), iterations(line=[])
    assert first[0] == pytest.approx(uncoupled[1])
    assert first[0] > 1.01 * first[1]
    assert last[0] == pytest.approx(last[1], rel=1e-3)


def test_only_the_papers_losses_make_energy_vanish():
    paper, physical = (in_memory(small(control={"losses": m})) for m in ("paper", "physical"))
    assert paper.summary["vanished_kwh"] > 0 == physical.summary["vanished_kwh"]
    for results in (paper, physical):
        added = 0.5 * (results.microgrids["exchanged_kw"] - results.microgrids["demand_kw"]).sum()
        assert added == pytest.approx(
            results.summary["line_loss_kwh"] - results.summary["vanished_kwh"]
        )


@pytest.mark.slow
def test_yesterdays_forecast_plans_on_yesterday_and_pays_for_today():
    perfect, guessed = (
        in_memory(small(control={"forecast": f}), steps=48) for f in ("perfect", "yesterday")
    )
    assert guessed.households["net_kw"].tolist() == perfect.households["net_kw"].tolist()
    assert guessed.cost > perfect.cost
    home = small(control={"forecast": "yesterday"}).homes[0]
    day_before = small(time={"start": "2024-05-19T15:00"}).homes[0]
    assert home.net.forecast(2, 6).tolist() == day_before.net.forecast(2, 6).tolist()


@pytest.mark.slow
def test_a_link_changes_times_only_and_tcp_really_waits():
    scenario, link = small(time={"steps": 2}), "delay_ms=20,jitter_ms=5,loss=0.02"
    plain, virtual = in_memory(scenario), in_memory(scenario, link=link)
    real = tieline.run(scenario, "envelope", link=link)
    assert plain.cost == virtual.cost == real.cost
    assert plain.summary["messages"] == virtual.summary["messages"] == real.summary["messages"]
    assert plain.summary["waiting_seconds"] == 0
    assert virtual.summary["waiting_seconds"] == pytest.approx(real.summary["waiting_seconds"])
    assert real.summary["wall_seconds"] >= real.summary["waiting_seconds"] > 2 * 2 * 0.03


def test_steps_that_would_miss_their_slot_are_counted():
    results = in_memory(small(time={"step_minutes": 1}), "admm", link="delay_ms=20000")
    assert (results.summary["missed_slots"], results.summary["degraded_steps"]) == (6, 0)
    assert results.summary["estimated_ip_bytes"] > results.summary["wire_bytes"]


def test_results_are_not_overwritten_unasked_and_other_files_never(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    in_memory(small(), "none", out=tmp_path)
    with pytest.raises(tieline.InputError, match="--overwrite"):
        in_memory(small(), out=tmp_path)
    with pytest.raises(tieline.InputError, match="another scenario"):
        in_memory(small(), out=tmp_path, resume=True)
    assert tieline.Results(tmp_path).mode == "none"
    assert in_memory(small(), out=tmp_path, overwrite=True).mode == "envelope"
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_temporary_folder_goes_with_its_results():
    results = in_memory(small(), "none")
    folder = results.folder
    assert folder.exists()
    del results
    gc.collect()
    assert not folder.exists()


async def test_the_api_works_inside_an_event_loop_as_in_a_notebook():
    assert in_memory(small(), "none").summary["complete"]


@pytest.mark.parametrize(
    ("mode", "cost", "messages"),
    [("none", (29_723.48, 29_723.50), 2 + 5 / 336), ("envelope", (2_058, 1.005 * 2_107), 4.5)],
)
def test_the_london_week(real_data, mode, cost, messages):
    """Hello, welcome, the last step and report, and finish are five messages beside the steps."""
    results = in_memory(real_data / "london80" / "scenario.toml", mode)
    assert cost[0] <= results.cost <= cost[1]
    assert results.summary["household_messages"] <= round(messages * 80 * 336)
