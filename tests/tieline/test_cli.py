import io
import json
import os
import pty
import subprocess
import sys

import pandas as pd
import pytest

from tests.support import tables as t
from tests.support.audit import summary, table
from tests.support.grids import write_scenario
from tests.support.processes import (
    TIELINE,
    sh,
    steps_written,
    tieline,
    wait_for,
)
from tests.support.wheel import wheel_installed
from tieline import __version__
from tieline.modes import COMPARED


def test_init_writes_a_scenario_that_checks_and_never_overwrites_one(tmp_path):
    tieline("init", cwd=tmp_path)
    assert "80 in mg1 (50)" in tieline("check", "scenario.toml", cwd=tmp_path).stdout
    assert "exists already" in tieline("init", cwd=tmp_path, status=2).stderr
    assert tieline("--version").stdout == f"tieline {__version__}\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--mode", "envelop"], "did you mean 'envelope'"),
        (["--mode", "admm", "--steps", "0"], "time.steps"),
        (["--mode", "admm", "--link", "lte,loss=2"], "loss"),
        (["--mode", "rbf", "--models", "nowhere"], "tieline train"),
        (["missing.toml", "--mode", "admm"], "missing.toml"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, arguments, message):
    assert message in tieline("run", *arguments, "--out", "out", cwd=tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("command", "name"), [("report", "summary.json"), ("household", "a.json")])
def test_a_file_of_a_later_format_asks_for_an_upgrade(tmp_path, command, name):
    (tmp_path / name).write_text('{"format": 9, "role": "household"}')
    target = tmp_path if command == "report" else tmp_path / name
    assert "format 9, and this release reads " in tieline(command, target, status=2).stderr


def test_convert_prints_a_wide_table_in_kw(tmp_path):
    path = t.save(tmp_path / "long.csv", t.FORMS["semicolons"](t.long("%d.%m.%Y %H:%M")))
    printed = tieline("convert", path, "--unit", "kWh", "--step-minutes", 60).stdout
    wide = pd.read_csv(io.StringIO(printed), index_col=0, parse_dates=True)
    assert list(wide.index) == t.TIMES[::2]
    assert wide["b2"].to_numpy() == pytest.approx(t.KW[1].reshape(-1, 2).sum(axis=1))


@pytest.mark.slow
def test_json_logs_carry_role_node_step_and_round(tmp_path):
    command = "run", write_scenario(tmp_path), "--mode", "admm", "--out", tmp_path / "out"
    done = tieline(*command, "--log-level", "info", "--log-format", "json")
    lines = [json.loads(line) for line in done.stderr.splitlines()]
    assert {line["role"] for line in lines} == {"household", "central-entity", "grid-operator"}
    decided = [line for line in lines if line["event"] == "decided"]
    assert [(line["node"], line["step"]) for line in decided] == [("operator", n) for n in range(6)]
    assert all(line["round"] > 0 for line in decided)


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = ["run", "--mode=none", "--transport=memory", "--steps=3", f"--out={tmp_path}"]
    subprocess.run(
        [*TIELINE, *command], stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True
    )
    os.close(theirs)
    with os.fdopen(ours, "rb", buffering=0) as terminal:
        assert b"3/3" in terminal.read(65_536)


def test_a_households_process_imports_nothing_heavy():
    modules = "tieline.cli.commands, tieline.launch.local.fork_server, agents.household"
    program = f"import sys, {modules}; print(*sys.modules)"
    loaded = set(sh(sys.executable, "-c", program).stdout.split())
    assert "agents.policies.battery_prox" in loaded
    assert not loaded & {"pandas", "torch", "plotly", "scipy"}


@pytest.mark.slow
def test_the_installed_wheel_compares_all_six_modes_over_tcp_without_torch(tmp_path):
    environment = wheel_installed(tmp_path)
    done = tieline("compare", "--steps", 2, "--out", "out", cwd=tmp_path, env=environment)
    assert done.stdout.endswith("Report: out/report.html\n")
    assert table(tmp_path / "out", "comparison")["mode"].tolist() == list(COMPARED)
    assert len(json.loads((tmp_path / "out/nn/nodes.json").read_text())) == 85
    assert summary(tmp_path / "out/nn")["fallback_steps"] == 0


@pytest.mark.slow
def test_an_endless_run_in_memory_stops_tidily_and_can_be_reported(tmp_path, start):
    path, out = write_scenario(tmp_path, time={"steps": "forever"}), tmp_path / "out"
    run = start("run", path, "--mode=broadcast", "--transport=memory", "--out", out)
    wait_for(lambda: steps_written(out) > 3)
    run.process.terminate()
    run.ends(130)
    assert "is unfinished" in tieline("report", out).stderr


@pytest.mark.slow
def test_a_name_prints_under_an_ascii_locale(tmp_path):
    (tmp_path / "s.toml").write_text('format = 1\n[[microgrid]]\nname = "Zoë"\nhouseholds = 2')
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert r"Zo\xeb" in tieline("check", tmp_path / "s.toml", env=plain).stdout


GRID = 'format = 1\n[[microgrid]]\nname = "a"\nhouseholds = 3\n'
NESTED = "[" * 5000 + "]" * 5000


@pytest.mark.parametrize(
    ("command", "text", "cause"),
    [
        ("check", f"x = {NESTED}\n{GRID}", "too deeply"),
        ("check", f'kind = "mqtt"\nx = {NESTED}', "too deeply"),
        ("check", f"{GRID}[time]\nsteps = {'9' * 5000}", "thousands of digits"),
        ("check", f"{GRID}[time]\nstart = 9999-12-31T00:00:00", "give a year"),
        ("check", f"{GRID}[time]\nstart = 0001-01-01T00:00:00", "give a year"),
        ("household", NESTED, "is no bundle"),
    ],
    ids=lambda value: value[:16],
)
@pytest.mark.thorough
def test_an_extreme_file_is_refused_with_its_cause(tmp_path, command, text, cause):
    (tmp_path / "file.toml").write_text(text)
    assert cause in tieline(command, tmp_path / "file.toml", status=2).stderr


@pytest.mark.parametrize("module", ["typer", "pydantic", "pandas"])
def test_ctrl_c_during_an_import_gives_no_traceback(tmp_path, module):
    interrupting = f"""
import signal, sys
def interrupt(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        signal.raise_signal(signal.SIGINT)
sys.addaudithook(interrupt)
"""
    (tmp_path / "sitecustomize.py").write_text(interrupting)
    tieline("check", status=130, env=os.environ | {"PYTHONPATH": str(tmp_path)})
