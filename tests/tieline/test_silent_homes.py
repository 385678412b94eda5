"""A home that is not heard still draws its load. The plan and the books must allow for it."""

import numpy as np
import pytest

import tieline
from grid_operator.records.table_files import TableFiles
from tests.support import processes
from tests.support.audit import table
from tests.support.grids import metered
from tests.support.silence import run_with_silent_homes, true_overload_kwh
from tieline.live.metrics import exposition
from tieline.live.status import read_status

pytestmark = [pytest.mark.thorough, pytest.mark.usefixtures("virtual_time")]
EVENINGS = 0.5 + 1.5 * np.exp(-(((np.arange(200) % 48 - 12) / 3) ** 2))
BATTERIES = {"model": "datasheet", "capacity_kwh": 5, "spread": 0}
BATTERIES |= {"max_charge_kw": 2, "max_discharge_kw": 2}
FOR_GOOD = range(10**6)


def street(folder, readings, limit_kw, steps=24, **tables):
    homes = {"name": "street", "households": len(readings)}
    microgrid = [homes | {"import_limit_kw": limit_kw, "export_limit_kw": limit_kw}]
    tables = {"microgrid": microgrid, "batteries": BATTERIES} | tables
    return metered(folder, readings, time={"steps": steps} | tables.pop("time", {}), **tables)


@pytest.mark.parametrize("mode", ["broadcast", "central", "envelope", "admm"])
def test_homes_that_were_never_heard_are_planned_like_their_neighbours(tmp_path, mode):
    scenario = street(tmp_path, [EVENINGS] * 10, 12)
    results = run_with_silent_homes(scenario, ["h8", "h9"], FOR_GOOD, mode)
    assert true_overload_kwh(results, 12, "net_kw") > 10
    assert true_overload_kwh(results, 12) < 0.1


def test_a_home_unlike_its_neighbours_is_estimated_from_its_own_past(tmp_path):
    clouds = np.repeat([1.0, 0.7, 1.1, 0.5, 1.0], 48)[:200]
    sun = clouds * np.sin(np.arange(200) * np.pi / 24).clip(min=0)
    readings = [*[0.5 - sun] * 5, 0.5 - 12 * sun]
    scenario = street(tmp_path, readings, 12, steps=190)
    results = run_with_silent_homes(scenario, ["h5"], range(100, 10**6))
    missed_kw = results.microgrids["estimated_kw"][99:] - readings[5][99:190]
    assert missed_kw.abs().max() < 0.15 * np.ptp(readings[5])


def test_under_masks_a_silent_home_is_estimated_from_its_group(tmp_path):
    scenario = street(tmp_path, [EVENINGS] * 10, 12, network={"privacy": "sums"})
    results = run_with_silent_homes(scenario, ["h9"], range(2, 10**6))
    booked = results.microgrids
    assert set(booked["households"]) == {10, 0, 9}
    np.testing.assert_allclose(booked["net_kw"] + booked["estimated_kw"], 10 * EVENINGS[:24], 1e-3)
    assert true_overload_kwh(results, 12) < 0.1


def test_control_causes_no_overload_on_a_street_that_has_none(tmp_path):
    night = 3.0 * (np.arange(200) % 48 >= 24)
    scenario = street(tmp_path, [*[3.5 - night] * 4, 2.0 + 4 * night], 16.1, steps=120)
    results = run_with_silent_homes(scenario, ["h4"], range(50, 10**6))
    assert true_overload_kwh(results, 16.1, "net_kw") == 0
    assert true_overload_kwh(results, 16.1) < 0.01


def test_every_output_includes_the_estimate_and_says_so(tmp_path):
    microgrids = [{"name": name, "households": 5, "import_limit_kw": 6} for name in "ab"]
    scenario = street(tmp_path, [EVENINGS] * 10, 6, steps=14, microgrid=microgrids)
    silent, out = [f"h{n}" for n in range(5, 10)], tmp_path / "out"
    results = run_with_silent_homes(scenario, silent, range(3, 10**6), out=out)
    true_kwh = np.maximum(5 * EVENINGS[:14] - 6, 0).sum() / 2
    assert results.summary["overload_kwh"] == pytest.approx(true_kwh, rel=0.02)
    last = results.microgrids.iloc[-1]
    assert (last["households"], last["demand_kw"]) == (0, 0)
    assert results.microgrids["estimated_kw"][:4].tolist() == [0] * 4

    said = processes.tieline("report", out).stdout.split("\n\n")[0]
    assert f"{results.summary['overload_kwh']:.1f} kWh" in said
    assert "an estimate" in said
    assert "an estimate" in (out / "report.html").read_text()
    status = read_status(out)
    assert status["microgrids"][1]["exchanged_kw"][-1] == pytest.approx(5 * EVENINGS[13], rel=0.02)
    assert b"tieline_estimated_steps_total 12" in exposition(status)


def test_the_health_check_fails_while_nothing_is_controlled(tmp_path):
    scenario = street(tmp_path, [EVENINGS] * 2, 12, steps=12, time={"clock": "wall"})
    healthy = {}

    def look(_, done, __):
        healthy[done] = (read_status(tmp_path / "out") or {}).get("healthy")

    run_with_silent_homes(scenario, ["h0", "h1"], range(3, 9), out=tmp_path / "out", progress=look)
    assert [done for done in range(1, 12) if not healthy[done]] == [5, 6, 7, 8, 9]
    assert "leaves out 6 steps" in processes.tieline("report", tmp_path / "out").stdout


def test_a_table_that_gained_its_estimates_is_rewound_to_the_right_row(tmp_path):
    files = TableFiles(tmp_path, {})
    files.replace("microgrids", [(step, "t", "a", 1, 0, 0, 0, 0) for step in range(30)])
    sizes = files.synced_sizes()
    files.append("microgrids", [(30, "t", "a", 0, 0, 0, 0, 0, 2.5)])
    assert table(tmp_path, "microgrids")["estimated_kw"].tolist() == [0] * 30 + [2.5]
    files.rewind(sizes, 30)
    assert table(tmp_path, "microgrids")["step"].tolist() == list(range(30))


def test_runs_on_other_data_get_no_share_of_each_others_gain(tmp_path):
    for name, mode, scale in (("a", "admm", 1), ("b", "broadcast", 3)):
        scenario = street(tmp_path / name, [scale * EVENINGS] * 2, 99, steps=14)
        tieline.run(scenario, mode, transport="memory", out=tmp_path / name / "out")
    shown = processes.tieline("report", tmp_path / "a/out", tmp_path / "b/out").stdout
    assert "%" not in next(line for line in shown.splitlines() if line.startswith("broadcast"))
