"""Live runs on a virtual wall clock, where a month takes seconds."""

import asyncio

import numpy as np
import pytest

from grid_operator.planners.paper.joint import PricePlanner
from grid_operator.records.journal import journal_path
from tests.support.grids import metered, small
from tests.support.virtual import run_until
from tieline import InputError, compare, run

pytestmark = pytest.mark.usefixtures("virtual_time")
WALL = {"clock": "wall", "steps": 12}


@pytest.mark.parametrize("mode", ["admm", "broadcast", "central"])
def test_steps_bear_the_time_of_the_wall_and_control_as_a_replay_does(mode):
    live = run(small(time=WALL), mode, transport="memory")
    assert live.cost == pytest.approx(run(small(), mode, steps=12, transport="memory").cost)
    assert live.steps["time"][:2].tolist() == [
        "2023-11-14T22:30:00+00:00",
        "2023-11-14T23:00:00+00:00",
    ]
    assert set(live.households["time"]) == set(live.steps["time"])


@pytest.mark.parametrize(("slots", "blocks", "skipped"), [(5, False, [3]), (2.5, True, [3, 4])])
def test_a_late_step_is_skipped_and_the_run_keeps_up(monkeypatch, slots, blocks, skipped):
    plan, calls = PricePlanner.plan, iter(range(99))

    async def slow(*arguments):
        if next(calls) == 3:
            asyncio.get_running_loop()._clock.now += 1800 * slots * blocks
            await asyncio.sleep(1800 * slots * (not blocks))
        return await plan(*arguments)

    monkeypatch.setattr(PricePlanner, "plan", slow)
    results = run(small(time=WALL), "broadcast", transport="memory")
    assert results.steps.query("skipped == 1")["step"].tolist() == skipped
    assert results.summary["skipped_steps"] == results.summary["degraded_steps"] == len(skipped)
    moved = results.households.groupby("step")[["charge_kw", "discharge_kw"]].sum().sum(axis=1)
    assert moved.index[moved == 0].tolist() == skipped


@pytest.mark.slow
def test_an_endless_run_keeps_a_short_journal_and_whole_books_across_a_break(
    tmp_path, virtual_time
):
    scenario = small(
        time={"clock": "wall", "steps": "forever", "step_minutes": 720},
        control={"forecast": "adaptive"},
        network={"give_up_seconds": 1e6},
        line=[],
    )
    run_until(50, scenario, tmp_path)
    size = journal_path(tmp_path).stat().st_size
    virtual_time["pause"] = 3.5 * 43_200
    results = run_until(121, scenario, tmp_path, resume=True)
    assert journal_path(tmp_path).stat().st_size < 1.2 * size
    assert results.steps["step"].tolist() == list(range(121))
    assert results.steps.query("skipped == 1")["step"].tolist() == [50, 51, 52]
    assert results.cost == pytest.approx(results.steps["stage_cost"].sum())
    assert results.summary["messages"] == results.traffic["messages"].sum()
    own = results.households.groupby("step")["demand_kw"].sum()
    booked = results.microgrids.groupby("step")["demand_kw"].sum()
    np.testing.assert_allclose(booked, own[booked.index])


@pytest.mark.parametrize("forecast", ["perfect", "yesterday"])
def test_an_endless_replay_begins_its_whole_days_again(tmp_path, forecast):
    time = {"steps": "forever", "start": "2024-05-21"}
    scenario = metered(tmp_path, [np.arange(13.0)], 360, time=time, control={"forecast": forecast})
    net = run_until(20, scenario, tmp_path / "out").households["net_kw"]
    assert net.tolist() == [4 + step % 8 for step in range(20)]


def test_what_needs_an_end_or_readings_is_refused():
    with pytest.raises(InputError, match="runs that end"):
        compare(small(time={"steps": "forever"}))
    with pytest.raises(InputError, match="no readings to replay for mine"):
        run(small(time=WALL, microgrid=[{"name": "a", "households": ["mine"]}], line=[]))
    with pytest.raises(InputError, match='or "forever"'):
        small(time={"steps": "always"})
