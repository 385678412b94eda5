"""An asset that Tieline does not know: a heater that must deliver its energy by a deadline."""

from dataclasses import dataclass

import numpy as np
import pytest

import tieline
from gridmodel.assets.interface import Rates
from tests.support import processes
from tests.support.grids import metered
from tieline.launch.bundles.split import split


@dataclass(frozen=True)
class Heater:
    energy_kwh: float
    max_kw: float
    deadline_step: int

    columns = ("heater_kw", "heater_due_kwh")

    @property
    def initial_state(self):
        return self.energy_kwh

    @property
    def rates(self):
        return Rates(self.max_kw, 0.0)

    def add_to(self, program, state, ahead):
        steps = ahead.step + np.arange(len(ahead.net_kw))
        power = program.variables(0.0, self.max_kw * (steps < self.deadline_step))
        row = program.equal(np.array([max(state, 0.0)]))
        program.extend_equal(row, power, ahead.hours)
        return [(power, 1.0)]

    def step(self, state, plan, now):
        return float(np.clip(plan[0], 0, min(self.max_kw, state / now.hours))), state

    def default(self, state, now):
        return self.step(state, [self.max_kw], now)

    def power_of(self, record):
        return record[0]

    def state_after(self, record, hours):
        power_kw, due_kwh = record
        return due_kwh - hours * power_kw


@pytest.fixture
def scenario(tmp_path):
    """Demand has a valley in steps 3 and 4. The batteries are too small to matter."""
    readings = [[2, 2, 2, 0, 0, 2] + [2] * 8] * 3
    time = {"steps": 6, "horizon": 6}
    street = metered(tmp_path, readings, time=time, batteries={"capacity_kwh": 0.01})
    return street.with_own(assets={"h0": [Heater(1.0, 2.0, 6)], "h2": [Heater(0.5, 2.0, 6)]})


def heating_kw(results):
    return results.households.pivot(index="household", columns="step", values="heater_kw")


@pytest.mark.slow
def test_admm_over_tcp_moves_it_into_the_valley_and_meets_its_deadline(scenario):
    results = tieline.run(scenario, "admm", transport="tcp")
    heating = heating_kw(results)
    assert (heating.sum(axis=1) / 2).tolist() == pytest.approx([1.0, 0, 0.5], abs=1e-3)
    assert heating[[3, 4]].sum().sum() > 0.98 * heating.sum().sum()
    assert results.summary["degraded_steps"] == 0
    own = results.households.groupby("step")["demand_kw"].sum()
    np.testing.assert_allclose(results.microgrids["demand_kw"], own)
    assert results.cost == tieline.run(scenario, "admm", transport="memory").cost


def test_with_no_order_it_follows_its_default(scenario):
    heating = heating_kw(tieline.run(scenario, "none", transport="memory"))
    assert heating.loc["h0"].tolist() == [2, 0, 0, 0, 0, 0]


def test_a_resumed_run_knows_what_it_is_still_due(scenario, tmp_path):
    def interrupt(_, done, __):
        if done == 4:
            raise InterruptedError

    options = {"transport": "memory", "out": tmp_path / "out"}
    with pytest.raises(InterruptedError):
        tieline.run(scenario, "admm", progress=interrupt, **options)
    heating = heating_kw(tieline.run(scenario, "admm", resume=True, **options))
    assert heating.loc["h0"].sum() / 2 == pytest.approx(1.0, abs=1e-3)


@pytest.mark.parametrize(
    ("mode", "tables", "cause"),
    [
        ("broadcast", {}, "models the batteries"),
        ("envelope", {}, "models the batteries"),
        ("admm", {"control": {"forecast": "adaptive"}}, "joint plan"),
    ],
)
def test_what_knows_only_batteries_refuses_it(scenario, mode, tables, cause):
    with pytest.raises(tieline.InputError, match=cause):
        tieline.run(scenario.replace(**tables), mode, transport="memory")


def test_a_node_that_is_started_by_hand_imports_no_class_from_its_bundle(scenario, tmp_path):
    path = split(scenario, "admm", None).households[0][0].write(tmp_path)
    assert "imports none" in processes.tieline("household", path, status=2).stderr
