"""An aim that Tieline does not know: keep demand under a ceiling, with the least effort."""

from contextlib import closing

import numpy as np
import pytest

import tieline
from tests.support import processes
from tests.support.grids import metered, small
from tests.support.owner import BATTERY
from tests.support.streets import BAND, feeder_street, random_street
from tests.support.virtual_street import VirtualStreet
from tieline.live.metrics import exposition
from tieline.live.status import read_status

CEILING_KW = 1.5  # For one home.


class Ceiling(tieline.Aim):
    measure = tieline.Measure("excess", "kWh", "the energy above the ceiling")

    def add_own_cost(self, program, power, ahead):
        effort = program.variables(np.zeros(len(power)), np.inf, cost=0.01)
        for sign in (1, -1):
            program.at_most(np.zeros(len(power)), (power, sign), (effort, -1))

    def reference(self, past, ahead, horizon):
        return np.full(len(ahead), CEILING_KW)

    def add_grid_cost(self, program, excess):
        program.at_most_softly(np.zeros(len(excess)), 2.0, (excess, 1.0))

    def score(self, carried_kw, target_kw, hours):
        return float(np.maximum(carried_kw - target_kw, 0).sum() * hours)


class HardCeiling:
    """The same as the first releases had it written: with no base class, and by its formulas."""

    measure, add_own_cost, reference, score = (
        getattr(Ceiling, name) for name in ("measure", "add_own_cost", "reference", "score")
    )
    has_own_cost = True

    def nearest(self, wanted, point, penalty):
        return np.minimum(point, wanted)

    def dual(self, wanted, nearest, point, penalty):
        return point - nearest


@pytest.fixture
def scenario(tmp_path):
    batteries = {"model": "datasheet", "capacity_kwh": 4, "max_charge_kw": 2, "max_discharge_kw": 2}
    readings = [[0.2, 1, 2, 2.5, 0.2, 1] + [1] * 6] * 3
    street = metered(
        tmp_path,
        readings,
        time={"steps": 6, "horizon": 4},
        batteries=batteries,
        control={"tolerance_kw": 1e-4},
    )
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
    assert "Excess    0.00 kWh  2.25 with no control" in shown
    assert "kW²" not in shown
    assert "the energy above the ceiling" in (out / "report.html").read_text()
    status = read_status(out / "none")
    assert (status["measure"], status["score"]) == ("excess", pytest.approx(2.25))
    assert b"tieline_score_total 2.25" in exposition(status)


@pytest.mark.parametrize("coordination", ["paper", "bids"])
def test_an_aim_that_has_only_formulas_does_the_same(scenario, coordination):
    scenario = scenario.replace(control={"coordination": coordination}).with_own(aim=HardCeiling)
    results = tieline.run(scenario, "admm", transport="memory")
    assert results.score < 0.01 * results.idle_score
    with pytest.raises(tieline.InputError, match="add_grid_cost"):
        tieline.run(scenario, "optimum")


@pytest.mark.parametrize(
    "mode", ["broadcast", "optimum", pytest.param("admm", marks=pytest.mark.thorough)]
)
def test_with_cars_on_a_feeder_it_holds_the_voltages_and_charges_every_car(tmp_path, mode):
    scenario = tieline.load_scenario(feeder_street(tmp_path), control={"max_rounds": 10})
    idle, results = (
        tieline.run(scenario, tieline.Method("ceiling", mode=each, aim=Ceiling), transport="memory")
        for each in ("none", mode)
    )
    assert idle.powerflow["min_voltage_pu"].min() < BAND["min_voltage_pu"] - 0.01
    assert results.powerflow["min_voltage_pu"].min() > BAND["min_voltage_pu"] - 5e-4
    assert results.summary["unmet_kwh"] < 1e-3
    assert results.score < 0.2 * results.idle_score


def test_under_masks_and_a_limit_it_does_what_it_does_without_masks(tmp_path):
    street = random_street(2, homes=8, limit_kw=13).load(tmp_path).with_own(aim=Ceiling)
    plain, masked = (
        tieline.run(street.replace(network={"privacy": privacy}), transport="memory")
        for privacy in ("none", "sums")
    )
    assert masked.score == pytest.approx(plain.score, rel=0.02, abs=0.01)
    assert masked.score < 0.2 * masked.idle_score
    assert masked.summary["overload_kwh"] < 1e-2 < masked.summary["no_control_overload_kwh"]


def test_it_runs_beside_lines_and_from_the_past():
    scenario = small(control={"forecast": "adaptive"}).with_own(aim=Ceiling)
    assert tieline.run(scenario, "admm", transport="memory").summary["degraded_steps"] == 0


def test_a_real_battery_takes_what_is_above_the_ceiling(tmp_path):
    scenario = small(
        time={"clock": "wall", "steps": "forever", "step_minutes": 2 / 60},
        control={"forecast": "adaptive", "present": "measured"},
        batteries={"model": "datasheet", "capacity_kwh": 0.02, "spread": 0}
        | {"max_charge_kw": 2, "max_discharge_kw": 2},
        microgrid=[{"name": "north", "households": ["real"]}],
        line=[],
    ).with_own(aim=Ceiling)
    with closing(VirtualStreet(tmp_path, BATTERY)) as street:
        street.owner.set(load_kw=1.2)  # The house's heat pump adds 0.8 kW.
        street.start(scenario, "admm")
        street.lasts(20)
    assert street.rows()["demand_kw"][-4:].tolist() == pytest.approx([CEILING_KW] * 4, abs=0.03)
