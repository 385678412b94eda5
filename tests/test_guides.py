"""The front page and then each guide, in one folder, as a new user would follow them.

Their runs are cut short, unless TIELINE_TEST_WHOLE_GUIDES is set. The commands that wait for a
device or for other nodes have tests of their own, so here only their files are read.
"""

import os
import re
import shlex

import pytest

from agents.devices.file.device_file import read_device_file
from tests.support.processes import ROOT, TIELINE, sh
from tests.support.wheel import wheel_installed
from tieline.inputs.one_home import read_one_home

PAGES = "README.md", "docs/home.md", "docs/live.md", "docs/transformer.md", "docs/own-method.md"
WAITING = "check", "home", "household", "central-entity", "grid-operator"
SHORTER = dict.fromkeys(("run", "compare"), ("--steps", "4"))
SHORTER |= dict.fromkeys(("study", "benchmark"), ("--steps", "2", "--seeds", "2"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.slow
def test_all_commands_work_one_after_another(tmp_path):
    pytest.importorskip("simbench")
    environment = wheel_installed(tmp_path)
    folder = tmp_path / "user"
    folder.mkdir()
    (folder / "live.toml").write_text(blocks("docs/live.md", "toml")[0])
    (folder / "mine.py").write_text(blocks("docs/own-method.md", "python")[0])
    lines = [line for page in PAGES for text in blocks(page, "sh") for line in text.splitlines()]
    for program, name, *rest in (shlex.split(line, comments=True) for line in lines if line):
        if program == "tieline" and name not in WAITING:
            shorter = () if os.environ.get("TIELINE_TEST_WHOLE_GUIDES") else SHORTER.get(name, ())
            shorter = shorter[2:] if rest[0] == "faults" else shorter  # It draws its own steps.
            sh(*TIELINE, name, *rest, *shorter, cwd=folder, env=environment)
    for made in (
        "front/messages.svg",
        "street/report.html",
        "hosting/hosting.html",
        "bench/bytes.pdf",
    ):
        assert (folder / "results" / made).exists()
    assert (tmp_path / "site/tieline/live/home.js").exists()


def test_the_owners_files_are_valid_and_three_commands_lead_to_a_plan(tmp_path):
    for name, text in zip(
        ("home.toml", "device.toml"), blocks("docs/home.md", "toml"), strict=True
    ):
        (tmp_path / name).write_text(text)
    assert read_device_file(tmp_path / "device.toml").beyond_a_battery == [
        "car",
        "heat_pump",
        "solar",
        "prices",
    ]
    scenario, _ = read_one_home(tmp_path / "home.toml", has_battery=True)
    assert scenario.time.horizon * scenario.time.hours == 24
    assert len(blocks("docs/home.md", "sh")[0].splitlines()) == 3
