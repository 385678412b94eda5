import itertools
import os
from contextlib import closing, contextmanager

import pytest

from agents.ledger import LedgerFiles
from agents.policies.battery_prox import DaqpProx
from protocol.fields import BadMessageError
from protocol.messages import Order
from tests.support.audit import table
from tests.support.grids import small
from tests.support.households import household_for
from tieline import InputError, RunError, run

SCENARIO = small()
CHARGE = Order(0, 1, [-0.1] * 6, fresh=True)


@contextmanager
def household(folder, mode="admm", scenario=SCENARIO):
    settings = scenario.settings(mode)
    with closing(LedgerFiles(folder / "home.csv", SCENARIO.homes[:1], settings)) as files:
        ledger = files.ledgers["home-01"]
        yield household_for(SCENARIO.homes[0], ledger, settings)[0]


def test_the_plan_of_the_named_round_is_applied_once(tmp_path):
    with household(tmp_path) as home:
        home.handle(Order(0))
        home.handle(CHARGE)
        reports = [home.handle(Order(1, apply=1)) for _ in range(2)]
    assert table(tmp_path, "home")["charge_kw"].tolist() == pytest.approx([0.1], abs=1e-4)
    assert reports[0][4:7] == reports[1][4:7]


@pytest.mark.parametrize("step", [Order(1), Order(1, apply=2), Order(3, apply=1)])
def test_the_battery_idles_unless_its_own_last_plan_is_named(tmp_path, step):
    with household(tmp_path) as home:
        home.handle(CHARGE)
        home.handle(step)
    assert table(tmp_path, "home")["charge_kw"].tolist() == [0] * step.step


def test_a_restart_between_planning_and_applying_loses_neither_plan_nor_charge(tmp_path):
    with household(tmp_path) as home:
        home.handle(CHARGE)
    with household(tmp_path) as home:
        before = home.handle(Order(1, apply=1))
    with (tmp_path / "home.csv").open("a") as file:
        file.write("1,2024-05-20T15:30:00,nor")  # Torn by a power cut.
    with household(tmp_path) as home:
        after = home.handle(Order(1, apply=1))
    assert before.control_kw == pytest.approx(0.1, abs=1e-4)
    assert after[4:7] == before[4:7]
    assert len(table(tmp_path, "home")) == 1


def test_a_signal_of_another_step_is_dropped(tmp_path):
    with household(tmp_path) as home, pytest.raises(BadMessageError, match="out of turn"):
        home.handle(CHARGE._replace(step=2))


def test_files_of_another_run_are_refused_and_kept(tmp_path):
    with household(tmp_path) as home:
        home.handle(Order(2))
        with pytest.raises(RunError, match="another run"):
            home.handle(Order(0))
    with pytest.raises(InputError, match="another run"), household(tmp_path, "envelope"):
        pass
    assert len(table(tmp_path, "home")) == 2


def test_a_solve_that_fails_is_logged_and_counted_and_marks_its_step(monkeypatch, capsys):
    calls, solve = itertools.count(), DaqpProx.solve
    monkeypatch.setattr(DaqpProx, "solve", lambda *a: solve(*a) if next(calls) else None)
    results = run(SCENARIO, "admm", transport="memory", steps=2)
    assert results.steps[["degraded", "faults"]].to_numpy().tolist() == [[1, 1], [0, 0]]
    assert results.summary["household_faults"] == 1
    assert "its solver failed" in capsys.readouterr().err


@pytest.mark.parametrize(("pace", "synced"), [(0, False), (1, True)])
def test_a_paced_run_has_each_row_on_the_disk_before_it_reports(
    tmp_path, monkeypatch, pace, synced
):
    sizes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: sizes.append(os.fstat(descriptor).st_size))
    with household(tmp_path, scenario=small(network={"pace_seconds": pace})) as home:
        home.handle(Order(1))
        assert ((tmp_path / "home.csv").stat().st_size in sizes) == synced
