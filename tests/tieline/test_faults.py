"""Real processes of a local run are killed, frozen and stopped."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support.audit import assert_sound, summary, table
from tests.support.grids import write_scenario
from tests.support.processes import is_gone, nodes_of, steps_written, tieline, wait_for
from tieline import load_scenario, run

pytestmark = pytest.mark.slow
TABLES = {
    "time": {"steps": 24},
    "microgrid": [{"name": "north", "households": 14}, {"name": "south", "households": 6}],
    "network": {"timeout_seconds": 2, "pace_seconds": 0.15},
}


class Running:
    def __init__(self, folder, start, *options):
        path, self.out = write_scenario(folder, **TABLES), folder / "out"
        self.scenario = load_scenario(path)
        self.command = "run", path, "--mode", "admm", "--out", self.out, *options
        self.launcher = start(*self.command)
        self.reach(3)

    def reach(self, step):
        wait_for(lambda: steps_written(self.out) >= step or self.launcher.process.poll())

    def pids(self, role=None):
        return [node["pid"] for node in nodes_of(self.out) if role in (None, node["role"])]

    def assert_resumes_as_if_unbroken(self):
        assert steps_written(self.out) < 24
        tieline(*self.command, "--resume")
        assert_sound(self.out, self.scenario)
        unpaced = self.scenario.replace(network={"pace_seconds": 0})
        found, unbroken = summary(self.out), run(unpaced, "admm", transport="memory")
        assert found["complete"]
        assert found["closed_loop_cost"] == pytest.approx(unbroken.cost, rel=0.01)


@pytest.fixture
def grid(tmp_path, start):
    return Running(tmp_path, start)


def activity(out, **which):
    ((column, name),) = which.items()
    rows = table(out, "households").query(f"{column} == '{name}'")
    return (rows["charge_kw"] + rows["discharge_kw"]).groupby(rows["step"]).sum()


def test_the_run_goes_on_without_a_tenth_of_its_households(grid):
    for pid in grid.pids("household")[:2]:
        os.kill(pid, signal.SIGKILL)
    grid.launcher.ends()
    assert_sound(grid.out, grid.scenario)
    steps = table(grid.out, "steps")
    assert steps["degraded"].iloc[[0, -1]].tolist() == [0, 1]
    assert steps["degraded"].is_monotonic_increasing
    assert activity(grid.out, household="home-01")[-8:].sum() == 0
    assert activity(grid.out, household="home-03")[-8:].sum() > 0


def test_a_frozen_household_costs_one_deadline_and_comes_back_with_its_charge(grid):
    pid = grid.pids("household")[0]
    os.kill(pid, signal.SIGSTOP)
    grid.reach(steps_written(grid.out) + 4)
    os.kill(pid, signal.SIGCONT)
    grid.launcher.ends()
    assert_sound(grid.out, grid.scenario)
    degraded = table(grid.out, "steps")["degraded"]
    assert degraded.sum() >= 2
    assert degraded.iloc[-1] == 0
    assert grid.launcher.log.count("missed the deadline") == 1
    assert activity(grid.out, household="home-01")[-8:].sum() > 0


def test_a_lost_central_entity_is_cut_from_the_exchange(grid):
    os.kill(grid.pids("central-entity")[1], signal.SIGKILL)
    grid.launcher.ends()
    assert_sound(grid.out, grid.scenario)
    moved = table(grid.out, "exchange").query("source != target")["step"]
    assert 0 <= moved.max() < 16
    assert table(grid.out, "steps")["degraded"][16:].all()
    assert activity(grid.out, microgrid="south")[16:].sum() == 0


def test_a_run_that_loses_every_household_fails_and_resumes(grid):
    for pid in grid.pids("household"):
        os.kill(pid, signal.SIGKILL)
    grid.launcher.ends(1)
    assert not summary(grid.out)["complete"]
    grid.assert_resumes_as_if_unbroken()


def test_a_run_whose_operator_was_killed_fails_and_resumes(grid):
    os.kill(grid.pids("grid-operator")[0], signal.SIGKILL)
    grid.launcher.ends(1)
    assert "--resume" in grid.launcher.log
    grid.assert_resumes_as_if_unbroken()


@pytest.mark.parametrize("transport", ["tcp", "memory"])
def test_a_run_that_was_killed_whole_resumes(tmp_path, start, transport):
    grid = Running(tmp_path, start, "--transport", transport)
    grid.launcher.kill()
    grid.assert_resumes_as_if_unbroken()


@pytest.mark.parametrize("how", ["ctrl-c", "sigterm", "sigkill"])
def test_stopping_the_launcher_leaves_no_process_behind(grid, how):
    pids, launcher = grid.pids(), grid.launcher.process
    if how == "ctrl-c":
        os.killpg(launcher.pid, signal.SIGINT)
    else:
        launcher.send_signal(getattr(signal, how.upper()))
    grid.launcher.ends(-9 if how == "sigkill" else 130)
    wait_for(lambda: all(map(is_gone, pids)))
    if how != "sigkill":
        assert not summary(grid.out)["complete"]
        assert_sound(grid.out, grid.scenario)


def limited(limit, soft, hard):
    """Returns the command `tieline` under a limit on a resource.

    Its processes write no bytecode, which a limit on size would cut short for all later tests.
    """
    program = (
        f"import resource; resource.setrlimit(resource.{limit}, ({soft}, {hard}));"
        "from tieline.cli import main; main()"
    )
    return ["env", "PYTHONDONTWRITEBYTECODE=1", sys.executable, "-c", program]


@pytest.mark.parametrize("transport", ["tcp", "memory"])
def test_a_disk_that_takes_no_more_is_a_clear_error_and_the_run_resumes(tmp_path, transport):
    path, out = write_scenario(tmp_path, time={"steps": 24}), tmp_path / "out"
    command = ["run", path, "--mode", "admm", "--out", out, "--transport", transport]
    program = limited("RLIMIT_FSIZE", 9000, 9000)
    done = subprocess.run([*program, *command], capture_output=True, text=True, timeout=180)
    assert done.returncode == 1
    assert "Cannot write" in done.stderr
    assert "Traceback" not in done.stderr
    tieline(*command, "--resume")
    assert_sound(out, load_scenario(path))


@pytest.mark.parametrize(("hard", "status"), [(512, 0), (48, 1)])
def test_a_low_limit_on_open_files_is_raised_or_explained(tmp_path, start, hard, status):
    command = "run", "--mode", "none", "--steps", 1, "--out", tmp_path / "out"
    launcher = start(*command, program=limited("RLIMIT_NOFILE", 48, hard))
    launcher.ends(status)
    assert ("ulimit" in launcher.log) == bool(status)
