"""What the release cf277f8 stored, beyond what the earlier ones did, still opens and goes on.

The files in stored_cf277f8/ were made by that release, and are never changed. Its scenarios leave
much to that release's defaults. Its keys guard nothing.
"""

import json
import shutil
import struct
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import tieline
from agents.devices.drivers.car import stay
from agents.devices.file.device_file import read_device_file
from agents.ledger import LedgerFiles
from agents.sites.past import PastFile
from tests.support import processes
from tests.support.audit import summary, table
from tests.support.owner import BATTERY, CAR, Owner, in_seconds
from tests.support.streets import random_street
from tieline.launch.local.processes import free_addresses
from tieline.migrations import upgrade_ledger, upgrade_past

STORED = Path(__file__).parent / "stored_cf277f8"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def assert_went_on(out, before):
    results = tieline.Results(out)
    assert results.summary["complete"]
    assert results.summary["degraded_steps"] == 0
    assert results.steps["step"].tolist() == list(range(10))
    kept = results.microgrids["demand_kw"][: len(before)]
    assert kept.tolist() == pytest.approx(before["demand_kw"].tolist(), abs=1e-3)


def test_results_with_bills_open_whole(stored):
    then = tieline.Results(stored / "results/broadcast")
    for name in ("steps", "households", "microgrids", "accounts", "traffic"):
        assert getattr(then, name).shape == table(then.folder, name).shape
    bills = table(then.folder, "bills")
    pd.testing.assert_frame_equal(then.bills[bills.columns], bills)
    assert (then.control.losses, then.control.present) == ("paper", "forecast")
    assert f"{then.score:,.2f}" in processes.tieline("report", then.folder).stdout


@pytest.mark.parametrize(
    ("name", "mode", "transport"),
    [("bills", "broadcast", "memory"), ("masked", "broadcast", "memory"), ("flat", "admm", "tcp")],
)
def test_an_interrupted_run_goes_on_with_its_unchanged_scenario(stored, name, mode, transport):
    out = stored / f"interrupted-{name}"
    before, began = table(out, "microgrids"), summary(out)
    options = f"--mode={mode}", f"--transport={transport}", f"--out={out}", "--resume"
    processes.tieline("run", stored / f"{name}.toml", *options)
    assert_went_on(out, before)
    assert summary(out)["fingerprint"] == began["fingerprint"]


def test_a_loaded_scenario_resumes_and_ends_at_the_cost_of_a_run_with_no_break(stored):
    scenario = tieline.load_scenario(stored / "flat.toml")
    results = tieline.run(scenario, "admm", out=stored / "interrupted-flat", resume=True)
    unbroken = summary(stored / "results/flat")["closed_loop_cost"]
    assert results.cost == pytest.approx(unbroken, rel=1e-2)


@pytest.mark.thorough
def test_an_interrupted_deployment_goes_on(stored, start):
    folder = stored / "deployed"
    before = table(folder / "results", "microgrids")
    with free_addresses(2) as (top, host):
        entity = folder / "central-entity.street.json"
        nodes = [
            start("grid-operator", folder / "grid-operator.json", "--listen", top),
            start("central-entity", entity, "--listen", host, "--connect", top),
            start("household", *folder.glob("household.*.json"), "--connect", host),
        ]
        for node in nodes:
            node.ends()
    assert_went_on(folder / "results", before)


def test_the_owners_device_file_means_what_it_meant():
    file = read_device_file(STORED / "device-home-assistant.toml")
    assert file.beyond_a_battery == ["car", "heat_pump", "solar", "prices"]
    assert (file.setpoint.min_seconds, file.car[0].energy_kwh) == (60, 20)


def test_a_real_homes_past_and_stay_open(stored):
    folder = stored / "real-home"
    lines = (folder / "home.past").read_text().splitlines()
    upgrade_past(folder / "home.past", folder / "home.csv")
    with closing(PastFile(folder / "home.past", 3)) as past:
        for row, then in zip(past.rows, map(json.loads, lines), strict=True):
            series = {f"{name}_kw": row.series[name] for name in ("load", "sun", "heat")}
            assert {key: (row._asdict() | series)[key] for key in then} == then | {"format": 2}
    assert stay.saved_stay(folder / "home.stay", past.rows[-1].begins).wish.energy_kwh == 45


@pytest.mark.slow
def test_a_real_home_goes_on_from_its_records(home, start):
    owner = Owner.over_mqtt(home, start, BATTERY + CAR, energy_kwh=20, ready_by=in_seconds(3600))
    records = shutil.copytree(STORED / "real-home", owner.folder / "results/home")
    shutil.copy(records / "home.toml", owner.scenario)
    before = owner.rows()
    owner.run()
    owner.lasts(2)
    pd.testing.assert_frame_equal(owner.rows()[: len(before)], before, check_dtype=False)


def test_an_imported_network_gives_the_same_power_flow(stored):
    scenario = stored / "imported/scenario.toml"
    results = tieline.run(scenario, "none", transport="memory")
    then = table(stored / "imported", "powerflow")
    pd.testing.assert_frame_equal(results.powerflow[then.columns], then, rtol=1e-3)


def test_a_bidding_home_keeps_the_first_powers_and_the_plans_that_it_had_saved(tmp_path):
    scenario = random_street(1, horizon=3).load(tmp_path)
    home, settings = scenario.homes[1], scenario.settings("admm")
    path = tmp_path / "home.csv"
    LedgerFiles(path, [home], settings).close()
    opening, last = (0, 1, 1, 2, 3), (0, 4, 4, 5, 6)  # Battery and car now, and their total.
    numbers = struct.pack("<qq10d", 7, 2, *opening, *last)
    path.with_suffix(".plan").write_bytes(b"tieline1" + settings.fingerprint.encode() + numbers)
    upgrade_ledger(path, [home], settings)
    with closing(LedgerFiles(path, [home], settings)) as files:
        step, round_, (battery, car, began_near, _) = files.ledgers[home.name].last_saved_plan()
    assert (step, round_, battery[0], car[0]) == (7, 2, 0, 4)
    assert ((battery + car).tolist(), began_near.tolist()) == ([4, 5, 6], [1, 2, 3])
