import json
import re

import pytest

import tieline
from tests.support import processes
from tests.support.browser import rendered
from tests.support.grids import small
from tieline.results.report.colours import MODE_COLOURS

pytestmark = pytest.mark.slow
NAME = "<b>=1+1"
MODES = ["none", "admm", "envelope"]


def figures(path):
    found = re.findall(r'<script type="application/json">(.*?)</script>', path.read_text())
    return [json.loads(each) for each in found]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder, other = tmp_path_factory.mktemp("compared"), "</script><i>"
    scenario = small(
        microgrid=[{"name": name, "households": 3} for name in (NAME, other)],
        line=[{"between": [NAME, other], "efficiency": 0.9}],
    )
    tieline.compare(scenario, MODES, out=folder, transport="memory")
    return folder


def test_chromium_draws_every_chart_offline_and_names_stay_text(out):
    page = rendered(out / "report.html")
    assert page.count('js-plotly-plot"') == len(figures(out / "report.html")) >= 12
    assert "<h3>&lt;b&gt;=1+1</h3>" in page
    assert ">&lt;b&gt;=1+1 (3 homes)</text>" in page
    assert not re.search(r"<[bi]>|(src|href)=\"http", re.sub(r'="[^"]*<[^"]*"', "", page))
    parts = "with no control</span>", "<table>", "cuts the cost by", "Cost against bytes"
    assert sorted(parts, key=page.index) == list(parts)


def test_no_cell_of_a_result_file_starts_a_formula(out):
    texts = [path.read_text() for path in out.rglob("*.csv")]
    assert any(NAME in text for text in texts)
    assert not any(re.search(r'(^|[,;])"?[=+@]', text, re.MULTILINE) for text in texts)


def test_each_mode_keeps_one_colour(out):
    traces = [t for f in figures(out / "report.html") for t in f["data"] if t["name"] in MODES]
    colours = {(t["name"], t.get("line", t.get("marker"))["color"]) for t in traces}
    assert colours == {(mode, MODE_COLOURS[mode]) for mode in MODES}


def test_the_report_command_makes_the_same_page_from_saved_runs(out, tmp_path):
    processes.tieline("report", out, "--out", tmp_path / "again.html")
    assert (tmp_path / "again.html").read_text() == (out / "report.html").read_text()


def test_two_runs_of_one_mode_are_told_apart(out, tmp_path):
    shown = processes.tieline("report", out / "admm", out, "--out", tmp_path).stdout
    assert "admm (1: admm)" in shown
    assert "admm (3: admm)" in (tmp_path / "report.html").read_text()


def test_a_long_run_is_thinned_to_a_few_hundred_points(tmp_path):
    tieline.run(small(), "none", steps=1300, out=tmp_path, transport="memory")
    lengths = [len(t["x"]) for f in figures(tmp_path / "report.html") for t in f["data"]]
    assert 300 < max(lengths) <= 400
