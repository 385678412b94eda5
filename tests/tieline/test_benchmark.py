import multiprocessing
import os
import re
import shutil
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tieline
from tests.support import processes
from tests.support.grids import metered, small, write_scenario
from tests.support.processes import ROOT, wait_for
from tieline import InputError, Method
from tieline.launch.local.processes import free_addresses
from tieline.studies.benchmark.suite import SUITE, drawn

pytestmark = pytest.mark.thorough
HOSTILE = "_a|b & 5% $x^$ \\input{y}"
BIDDING = small(control={"coordination": "bids"})


def timeless(table):
    measured = ["wall_seconds", "decision_seconds_a_step", "computing_seconds_a_step"]
    return table.drop(columns=measured)


def halved():
    class Half(tieline.Policy):  # No other process could import it.
        def plan(self, price, step_size, near):
            return super().plan(price, step_size, near) / 2

    return Method(HOSTILE, mode="broadcast", policy=Half)


def small_benchmark(**options):
    return tieline.benchmark(["admm", halved()], [small()], 3, steps=3, **options)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    out = tmp_path_factory.mktemp("benchmark")
    return small_benchmark(out=out), out


def test_each_row_is_what_a_comparison_of_that_seed_gives(found):
    _, out = found
    table = pd.read_csv(out / "benchmark.csv")
    assert table[["mode", "seed"]].to_numpy().tolist() == [
        [mode, seed] for mode in ("admm", HOSTILE) for seed in range(3)
    ]
    scenario = small(data={"seed": 3}, batteries={"seed": 3})
    alone = tieline.compare(
        scenario, ["admm", halved()], transport="memory", steps=3, link="nb-iot"
    ).table
    rows = table[table["seed"] == 2][alone.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(timeless(rows), timeless(alone), check_dtype=False)
    assert table["closed_loop_cost"].nunique() == 6


def test_the_intervals_are_students(found):
    benchmark, _ = found
    for name in ("score", "relative_gain"):
        values = benchmark.table.query("mode != 'admm'")[name]
        low, high = stats.ttest_1samp(values, 0).confidence_interval(0.95)
        mean, margin = benchmark.means.iloc[1][[name, f"{name}_margin"]]
        assert (mean - margin, mean + margin) == pytest.approx((low, high))
    assert values.tolist() == pytest.approx(benchmark.table["share_of_gain"][3:].tolist())


def test_a_mode_that_is_refused_has_a_note_and_no_row(tmp_path):
    benchmark = tieline.benchmark(["broadcast", "envelope"], [BIDDING], 1, steps=2, out=tmp_path)
    assert set(benchmark.means["mode"]) == {"broadcast"}
    assert "envelope is skipped. Mode envelope needs" in (tmp_path / "benchmark.md").read_text()


def test_a_name_stays_text_in_the_tables_and_figures(found):
    _, out = found
    rows = [line for line in (out / "benchmark.md").read_text().splitlines() if line[:1] == "|"]
    assert len({len(re.split(r"(?<!\\)\|", row)) for row in rows}) == 1
    latex = (out / "benchmark.tex").read_text()
    assert r"\_a\textbar{}b \& 5\% \$x\textasciicircum{}\$ \textbackslash{}input\{y\}" in latex
    assert latex.isascii()
    for name in ("messages", "bytes", "time"):
        assert HOSTILE in ElementTree.parse(out / f"{name}.svg").getroot().itertext()
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_finished_results_are_not_overwritten(found):
    with pytest.raises(InputError, match="holds results"):
        small_benchmark(out=found[1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_any_executor_gives_the_same_table(found, kind):
    spawning = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, spawning) as pool:
        table = small_benchmark(executor=pool).table
    pd.testing.assert_frame_equal(timeless(table), timeless(found[0].table), check_exact=True)


def test_it_goes_on_from_the_runs_that_were_finished(found, tmp_path):
    def stop(task, done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        small_benchmark(out=tmp_path, progress=stop)
    counts = []
    table = small_benchmark(out=tmp_path, progress=lambda _, done, __: counts.append(done)).table
    assert counts == [4, 5, 6]
    pd.testing.assert_frame_equal(timeless(table), timeless(found[0].table), check_exact=True)
    assert not (tmp_path / "tieline-state").exists()


@pytest.fixture
def cluster(tmp_path, start):
    """The address of a Dask scheduler, its process, and those of two workers."""
    pytest.importorskip("distributed")
    dask = [processes.TIELINE[0], "-m", "dask"]
    with free_addresses(1) as (address,):
        host, port = address.split(":")
        local = "--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0"
        scheduler = start("scheduler", *local, "--port", port, program=dask)
        scheduler.says("Scheduler at")
    options = *local, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path / "dask"
    workers = [start("worker", address, *options, program=dask) for _ in range(2)]
    for worker in workers:
        worker.says("Registered to")
    return address, scheduler, workers


@pytest.mark.slow
def test_a_scheduler_that_is_killed_gives_one_error_and_no_traceback(tmp_path, start, cluster):
    address, scheduler, _ = cluster
    out = tmp_path / "out"
    running = start("benchmark", "paper", "--seeds", 20, "--out", out, "--dask", address)
    points = out / "tieline-state" / "benchmark" / "points.jsonl"
    wait_for(lambda: points.exists() and points.read_text().count("\n") >= 2, "two runs")
    scheduler.kill()
    running.ends(1)
    assert "a Dask scheduler is lost" in running.log


@pytest.mark.slow
def test_on_dask_it_bears_a_killed_worker_that_never_saw_the_module(
    tmp_path, start, monkeypatch, cluster
):
    address, _, workers = cluster
    folder = tmp_path / "user"
    folder.mkdir()
    shutil.copy(ROOT / "examples" / "error_feedback.py", folder / "mine.py")
    write_scenario(folder)
    monkeypatch.chdir(folder)
    command = "benchmark", "scenario.toml", "--modes", "admm,mine:four_bits", "--seeds", 8
    running = start(*command, "--out", "dask", "--dask", address)
    points = folder / "dask" / "tieline-state" / "benchmark" / "points.jsonl"
    wait_for(lambda: points.exists() and points.read_text().count("\n") >= 2, "two runs")
    os.kill(workers[0].process.pid, signal.SIGKILL)
    assert points.read_text().count("\n") < 14
    running.ends()
    processes.tieline(*command, "--out", "here", "--jobs", 2)
    on_dask, here = (pd.read_csv(folder / name / "benchmark.csv") for name in ("dask", "here"))
    assert len(here) == 16
    pd.testing.assert_frame_equal(timeless(on_dask), timeless(here), check_exact=True)
    for name in ("benchmark.md", "benchmark.tex", "time.svg"):
        assert (folder / "dask" / name).read_bytes() == (folder / "here" / name).read_bytes()


@pytest.mark.parametrize("name", SUITE)
def test_each_seed_of_the_suite_has_other_homes_and_the_same_seed_the_same(tmp_path, name):
    first, again = (
        [each.settings("none").scenario for each in drawn(name, 2, None, tmp_path / n).scenarios]
        for n in "ab"
    )
    assert first == again
    assert len(set(first)) == 2


@pytest.mark.slow
def test_the_street_has_money_and_the_optimums_share():
    table = tieline.benchmark(["broadcast", "optimum", "envelope"], "street", 1, steps=6).table
    assert table["mode"].tolist() == ["broadcast", "optimum"]
    assert table["relative_gain"].tolist() == table["share_of_gain"].tolist()
    assert (table["score"] == table["bill"]).all()


def test_on_own_data_a_seed_picks_another_window_and_overlaps_are_named(tmp_path):
    readings = np.random.default_rng(0).random((3, 48 * 7))
    scenario = metered(tmp_path, readings, time={"start": "2024-05-22", "steps": 96})
    apart = drawn(scenario, 3, None, tmp_path)
    assert [each.time_of(0).day for each in apart.scenarios] == [22, 24, 20]
    assert not any("overlap" in note for note in apart.notes)
    assert any("overlap" in note for note in drawn(scenario, 5, None, tmp_path).notes)
    with pytest.raises(InputError, match="the data holds 5"):
        drawn(scenario, 6, None, tmp_path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((["amm"],), "did you mean"),
        ((["admm"], ["papr"]), "nor one of the suite"),
        ((["admm"], ["paper"], 0), "seeds is 0"),
        ((["envelope"], [BIDDING], 1), "No mode can run"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        tieline.benchmark(*arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
