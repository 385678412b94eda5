"""An aim that Tieline does not know: keep demand under a ceiling, with the least effort."""

import numpy as np
import pytest

import tieline
from gridmodel.aims import Measure
from tests.support import processes
from tests.support.grids import metered, small
from tieline.live.metrics import exposition
from tieline.live.status import read_status

CEILING_KW = 1.5  # For one home.


class Ceiling:
    measure = Measure("excess", "kWh", "the energy above the ceiling")
    has_own_cost = True

    def add_own_cost(self, program, power, ahead):
        effort = program.variables(np.zeros(len(power)), np.inf, cost=0.01)
        for sign in (1, -1):
            program.at_most(np.zeros(len(power)), (power, sign), (effort, -1))

    def reference(self, past, ahead, horizon):
        return np.full(len(ahead), CEILING_KW)

    def nearest(self, wanted, point, penalty):
        return np.minimum(point, wanted)

    def dual(self, wanted, nearest, point, penalty):
        return point - nearest

    def score(self, carried_kw, target_kw, hours):
        return float(np.maximum(carried_kw - target_kw, 0).sum() * hours)


@pytest.fixture
def scenario(tmp_path):
    batteries = {"model": "datasheet", "capacity_kwh": 4, "max_charge_kw": 2, "max_discharge_kw": 2}
    readings = [[0.2, 1, 2, 2.5, 0.2, 1] + [1] * 6] * 3
    street = metered(tmp_path, readings, time={"steps": 6, "horizon": 4}, batteries=batteries)
    return street.with_own(aim=Ceiling)


@pytest.mark.slow
def test_admm_over_tcp_shaves_the_peak_and_leaves_the_rest(scenario):
    results = tieline.run(scenario, "admm", transport="tcp")
    demand_kw = results.microgrids["demand_kw"] / 3
    assert demand_kw.tolist() == pytest.approx([0.2, 1, 1.5, 1.5, 0.2, 1], abs=0.02)
    assert results.idle_score == pytest.approx(3 * 1.5 / 2)
    assert results.score < 0.01 * results.idle_score
    assert results.summary["settings"]["own_aim"].endswith("test_own_aim:Ceiling")


def test_the_comparison_the_report_and_the_page_show_its_measure(scenario, tmp_path):
    out = tmp_path / "out"
    table = tieline.compare(scenario, ["none", "admm"], transport="memory", out=out).table
    assert table["share_of_gain"].tolist() == [0, 1]
    shown = processes.tieline("report", out).stdout
    assert "cuts the excess by" in shown
    assert "kW²" not in shown
    assert "the energy above the ceiling" in (out / "report.html").read_text()
    status = read_status(out / "none")
    assert (status["measure"], status["score"]) == ("excess", pytest.approx(2.25))
    assert b"tieline_score_total 2.25" in exposition(status)


def test_the_lines_refuse_it():
    with pytest.raises(tieline.InputError, match="knows only flatness"):
        tieline.run(small().with_own(aim=Ceiling), "admm", transport="memory")
