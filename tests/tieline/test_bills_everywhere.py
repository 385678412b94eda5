"""Bills over TCP, under masks, resumed, deployed, with lost homes, and in every output."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import tieline
from agents.transcript import _digest_of
from protocol.messages import Order, Span
from tests.protocol.test_codec import example
from tests.support import processes
from tests.support.bill_audit import audit
from tests.support.silence import run_with_silent_homes, true_overload_kwh
from tests.support.streets import START, STEP, random_street
from tieline.launch.bundles.formats import EntityBundle, HouseholdBundle, read_bundle
from tieline.live.metrics import exposition
from tieline.live.status import read_status
from tieline.results.findings import finding, warnings

pytestmark = pytest.mark.thorough
PAST_ONLY = {"forecast": "adaptive", "present": "own-meter"}


@pytest.fixture
def street():
    street = random_street(1)
    street.tables["microgrid"][0]["passive"] = 1
    return street


def assert_same_controls(one, other, tolerance=0.0):
    rows = (
        run.households.sort_values(["step", "household"], ignore_index=True) for run in (one, other)
    )
    pd.testing.assert_frame_equal(*rows, rtol=0, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["broadcast", "admm"])
def test_processes_give_the_controls_and_bytes_of_one_process(mode, street, tmp_path):
    scenario = street.load(tmp_path, control=PAST_ONLY)
    apart, together = (tieline.run(scenario, mode, transport=each) for each in ("tcp", "memory"))
    assert_same_controls(apart, together)
    assert apart.summary["household_wire_bytes"] == together.summary["household_wire_bytes"]


@pytest.mark.parametrize("mode", ["selfish", "broadcast", "admm"])
def test_masks_change_the_bills_by_next_to_nothing(mode, tmp_path):
    street = random_street(2, homes=10)
    street.tables["microgrid"][0]["passive"] = 2
    plain = tieline.run(street.load(tmp_path), mode, transport="memory")
    masked = tieline.run(
        street.load(tmp_path, network={"privacy": "sums"}), mode, transport="memory"
    )
    audit(masked.folder, street)
    assert set(masked.traffic.query("sender == 'household'")["message"]) <= {
        "hello",
        "masked",
        "masked in a round",
    }
    assert masked.summary["degraded_steps"] == 0
    for name in ("bill", "overload_kwh"):
        assert masked.summary[name] == pytest.approx(plain.summary[name], abs=0.02)


@pytest.mark.parametrize("mode", ["broadcast", "admm", "optimum"])
def test_a_resumed_run_ends_as_an_unbroken_one(mode, street, tmp_path):
    scenario = street.load(tmp_path, control=PAST_ONLY, tariff={"peak_per_kw": 0.2})

    def stop(task, done, total):
        if done == 7:
            raise tieline.RunError("stopped")

    with pytest.raises(tieline.RunError, match="stopped"):
        tieline.run(scenario, mode, transport="memory", out=tmp_path / "out", progress=stop)
    resumed = tieline.run(scenario, mode, transport="memory", out=tmp_path / "out", resume=True)
    # A solver that is set up anew in a later round ends on other last digits.
    tolerance = 1e-3 if mode == "admm" else 0.0
    assert_same_controls(resumed, tieline.run(scenario, mode, transport="memory"), tolerance)
    audit(resumed.folder, street)


@pytest.mark.parametrize("privacy", ["none", "sums"])
def test_a_lost_link_leaves_no_car_empty_and_the_figures_say_what_they_lack(privacy, tmp_path):
    street = random_street(4, homes=20, limit_kw=70)
    network = {"timeout_seconds": 0.05, "privacy": privacy}
    scenario = street.load(tmp_path, network=network, control={"forecast": "perfect"})
    results = run_with_silent_homes(scenario, {"h1", "h3"}, range(4, 15))
    assert results.bills["unmet_kwh"].sum() < 1e-4  # Masks round the ladders.
    assert true_overload_kwh(results, 70) < 0.5
    assert results.summary["bill"] < results.bills["bill"].sum()
    assert "Every car that was heard of" in finding([results])
    assert any("the bills leave out" in line for line in warnings([results], ["broadcast"]))


def test_room_is_kept_for_a_car_that_comes_to_a_silent_home(tmp_path):
    street = random_street(4, limit_kw=20)
    first, second = START + np.array([[0, 2], [6, 15]]) * STEP
    street.cars.loc[0] = "h1", *first, 1, 7.4
    street.cars.loc[5] = "h1", *second, 9, 7.4
    scenario = street.load(
        tmp_path,
        control={"forecast": "yesterday", "present": "measured"},
        network={"timeout_seconds": 0.05},
    )
    results = run_with_silent_homes(scenario, {"h1"}, range(4, 15))
    car_kw = results.households.query("household == 'h1'")["car_kw"].to_numpy()
    assert car_kw[6] == pytest.approx(7.4)
    assert true_overload_kwh(results, 20) < 1e-3


def test_masks_are_bound_to_every_field_that_a_home_acts_on():
    fields = Order._fields[1 : Order._fields.index("cover")]
    orders = [Order(3), Order(4)]
    orders += [Order(3, **{name: getattr(example(Order), name)}) for name in fields]
    orders += [Order(3, level=-2.0), Order(3, band=Span(0.25, 0)), Order(3, price=[0.0, 0.0])]
    assert len(set(map(_digest_of, orders))) == len(orders)


def test_a_microgrid_may_be_all_passive(tmp_path):
    street = random_street(3)
    microgrids = [{"name": "a", "households": 4}, {"name": "b", "households": 2, "passive": 2}]
    scenario = street.load(tmp_path, microgrid=microgrids, limits={"import_limit_kw": 20})
    results = tieline.run(scenario, "broadcast", transport="memory")
    audit(results.folder, street)
    assert results.microgrids.groupby("step")["demand_kw"].sum().max() == pytest.approx(
        20, abs=1e-3
    )
    passive = results.bills.set_index("household").loc[["h4", "h5"]]
    assert passive["bill"].tolist() == passive["today_bill"].tolist()
    assert results.traffic.query("microgrid == 'b' and sender == 'household'").empty


def test_bundles_carry_a_homes_equipment_and_only_the_sums_of_passive_homes(street, tmp_path):
    path = street.write(tmp_path)
    processes.tieline("deploy", path, "--mode", "broadcast", "--out", tmp_path / "grid")
    assert len(list(tmp_path.glob("grid/household.*.json"))) == 5
    home = read_bundle(tmp_path / "grid/household.street.h3.json", HouseholdBundle).home
    original = tieline.load_scenario(path).homes[3]
    assert home.assets == original.assets
    assert home.uncontrolled.kw.tolist() == original.uncontrolled.kw.tolist()
    entity = tmp_path / "grid/central-entity.street.json"
    assert read_bundle(entity, EntityBundle).passive.homes == 1
    assert "h5" not in json.loads(entity.read_text())["households"]


@pytest.mark.parametrize(
    ("mode", "changes", "reason"),
    [
        ("envelope", {}, "needs plain batteries and flatness"),
        ("central", {}, "needs plain batteries and flatness"),
        ("optimum", {"network": {"privacy": "sums"}}, "cannot have privacy"),
        ("none", {"tariff": None}, r"needs a \[tariff\]"),
        ("none", {"time": {"steps": "forever"}}, "must end"),
    ],
)
def test_what_cannot_run_is_refused_with_the_reason(mode, changes, reason, street, tmp_path):
    with pytest.raises(tieline.InputError, match=reason):
        tieline.run(street.write(tmp_path, **changes), mode, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_no_surrogate_is_trained_for_bills(street, tmp_path):
    with pytest.raises(tieline.InputError, match="Mode rbf needs plain batteries"):
        tieline.train(street.write(tmp_path), ["rbf"], out=tmp_path / "models")


def test_the_optimum_cannot_be_deployed(street, tmp_path):
    arguments = "deploy", street.write(tmp_path), "--mode", "optimum", "--out", tmp_path / "grid"
    assert "cannot be deployed" in processes.tieline(*arguments, status=2).stderr


def test_the_terminal_the_report_and_the_page_lead_with_money(street, tmp_path):
    out = tmp_path / "out"
    path = street.write(tmp_path, control={"aim": "flat"})
    shown = processes.tieline(
        "compare", path, "--aim", "bills", "--transport", "memory", "--out", out
    ).stdout
    summary = tieline.Results(out / "broadcast").summary
    title, *figures = (" ".join(line.split()) for line in shown.split("\n\n")[0].splitlines())
    bills, overload, cars, messages = figures
    assert title.startswith("Mode broadcast")
    assert bills.startswith(f"Bills {summary['bill']:.2f} {summary['today_bill']:.2f} today")
    assert overload == f"Overload 0.0 kWh {summary['today_overload_kwh']:.1f} today"
    assert cars == "Cars short 0.0 kWh"
    assert messages.startswith("Messages 2.")
    page = (out / "report.html").read_text()
    assert f"<strong>{summary['bill']:.2f}</strong>" in page
    assert re.search(r"Overload: 0.0 kWh with broadcast, .* today and .* with selfish", page)
    assert all(title in page for title in ("Each home&#39;s gain", "Prices", "One home&#39;s day"))
    status = read_status(out / "broadcast")
    assert status["bill"] == summary["bill"]
    assert f"tieline_today_bill {summary['today_bill']}".encode() in exposition(status)


@pytest.mark.parametrize("aim", ["flat", "bills"])
def test_nothing_in_kilowatts_squared_is_called_a_cost_beside_money(aim, street, tmp_path):
    out = tmp_path / "out"
    tieline.compare(street.write(tmp_path), ["none", "admm"], aim=aim, transport="memory", out=out)
    shown = processes.tieline("report", out).stdout
    assert shown.splitlines()[1].startswith("  Bills")
    body = re.sub(r"(?s)<script>.*?</script>", "", (out / "report.html").read_text())
    assert not re.search(r"\bcost\b", (shown + body).lower())


@pytest.mark.slow
def test_the_street_that_init_writes_gains_and_keeps_its_limit(tmp_path):
    processes.tieline("init", tmp_path, "--street")
    scenario = tieline.load_scenario(tmp_path / "scenario.toml", time={"steps": 48})
    assert not scenario.notes
    summary = tieline.run(scenario, "broadcast", transport="memory").summary
    assert summary["bill"] < summary["today_bill"]
    assert summary["overload_kwh"] + summary["unmet_kwh"] < 1e-3
    (tmp_path / "scenario.toml").unlink()
    assert "exists already" in processes.tieline("init", tmp_path, "--street", status=2).stderr
