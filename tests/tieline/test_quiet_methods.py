"""Methods that talk less: coordinators that ask some homes, and policies that stay silent."""

import json
import runpy
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import tieline
from examples import citylearn_aim
from examples.congestion_price import congestion_price
from examples.event_triggered import event_triggered, plain
from examples.sampled import sampled
from tests.support.audit import assert_sound, summary
from tests.support.bill_audit import audit
from tests.support.grids import small, write_scenario
from tests.support.processes import ROOT
from tests.support.streets import feeder_street, random_street
from tests.tieline.test_leases_apart import UNSHARE, sh, works
from tieline import InputError, Method, RunError
from tieline.results.verdict import verdict_of
from tieline.simulation.checks import simulate
from tieline.simulation.draw import drawn

run = partial(tieline.run, transport="memory")
MASKED = {
    "microgrid": [{"name": "a", "households": 10}],
    "line": [],
    "network": {"privacy": "sums"},
}


@pytest.mark.slow
def test_the_examples_keep_admms_gain_in_two_thirds_of_its_messages():
    found = tieline.benchmark([plain, event_triggered, sampled], ["paper"], seeds=2, steps=24)
    means = found.means.set_index("mode")
    messages = means["household_messages_each"]
    assert (means["relative_gain"] > 0.99).all()
    assert (messages[["event-triggered", "sampled"]] < 2 / 3 * messages["ten-rounds"]).all()


@pytest.mark.slow
def test_dual_ascent_holds_a_limit_under_bills():
    names = runpy.run_path(str(ROOT / "examples" / "congestion_price.py"), run_name="__main__")
    table = names["comparison"].table.set_index("mode")
    assert table["overload_kwh"]["congestion-price"] < 0.01 < 50 < table["overload_kwh"]["selfish"]
    assert table["bill"]["congestion-price"] < 1.01 * table["bill"]["admm"]
    street = names["street"]
    idle = replace(congestion_price, parameters={"rounds": 0, "step": 0})
    prices = [run(street, each).accounts["congestion_price"] for each in (congestion_price, idle)]
    assert prices[0].max() > 0.02 > prices[1].max()


class OnlyTheFirst(tieline.Coordinator):
    """Has all homes idle, and then asks only the first one to charge."""

    async def solve(self, wanted_kw):
        fleet = self.fleet
        first, *others = fleet.homes
        await fleet.broadcast(0 * wanted_kw, fresh=True)
        replies = await fleet.ask({first: 0 * wanted_kw - 0.1}, fresh=True)
        assert list(replies) == [first]
        assert replies[first][0] == pytest.approx(0.1, abs=1e-3)
        assert abs(np.array([fleet.plans[name] for name in others])).max() < 1e-3
        assert fleet.power_kw == pytest.approx(replies[first] / len(fleet.homes), abs=1e-4)


def test_a_home_that_is_not_asked_gets_no_message_and_keeps_its_plan():
    grid = {"microgrid": [{"name": "a", "households": 4}], "line": []}
    scenario = small(time={"steps": 2}, control={"max_iterations": 1}, **grid)
    results = run(scenario, Method("first", coordinator=OnlyTheFirst))
    assert results.summary["degraded_steps"] == 0
    charge_kw = results.households.query("step == 1")["charge_kw"].tolist()
    assert charge_kw == pytest.approx([0.1, 0, 0, 0], abs=1e-3)
    rounds = results.traffic.query("message == 'order in a round' and sender != 'grid-operator'")
    assert rounds["messages"].sum() == 2 * (4 + 1)


class Mute(tieline.Policy):
    def speaks(self, power_kw, told_kw):
        return False


def test_a_silent_home_costs_no_message_and_acts_on_what_it_has_told():
    control = {"max_iterations": 1}
    mute = run(small(), Method("mute", policy=Mute, control=control | {"max_rounds": 4}))
    once = run(small(), Method("once", control=control | {"max_rounds": 1}))
    assert mute.summary["degraded_steps"] == 0
    assert_sound(mute.folder, small())

    def in_rounds(results, message):
        rows = results.traffic.query(f"message == '{message} in a round'")
        return rows[rows["sender"] != "grid-operator"]["messages"].sum()

    assert in_rounds(mute, "offer") == in_rounds(once, "offer") < in_rounds(mute, "order") / 2
    first = [each.households.query("step == 0")["demand_kw"] for each in (mute, once)]
    np.testing.assert_allclose(*first)


def test_silence_saves_no_time_on_a_slow_link():
    def seconds_a_round(**parts):
        found = run(
            small(), Method("one", control={"max_rounds": 3}, **parts), link="nb-iot"
        ).summary
        return found["waiting_seconds"] / found["household_rounds"]

    assert seconds_a_round(policy=Mute) > 0.8 * seconds_a_round()


@pytest.mark.parametrize("method", [sampled, event_triggered, congestion_price])
def test_a_method_runs_under_bills_and_on_a_feeder(tmp_path, method):
    street = random_street(1)
    results = run(street.load(tmp_path), method)
    audit(results.folder, street)
    assert results.summary["overload_kwh"] + results.summary["degraded_steps"] < 1e-3
    if method is congestion_price:
        assert verdict_of(run(feeder_street(tmp_path, time={"steps": 8}), method)).holds


@pytest.mark.slow
@pytest.mark.parametrize("method", [sampled, event_triggered, congestion_price])
@pytest.mark.parametrize("seed", range(2))
def test_a_method_outlasts_faults(method, seed):
    sort = "bills" if method is congestion_price else None
    case = drawn(seed, sort, replace(method, network={}))
    if not (method is sampled and case.scenario.file.network.masks):
        assert simulate(case, seed).problems == []


def test_under_masks_nothing_may_show_one_home():
    with pytest.raises(InputError, match="a sum needs every home's reply"):
        run(small(**MASKED), event_triggered)
    with pytest.raises(RunError, match="cannot ask single homes"):
        run(small(**MASKED), sampled)


def test_a_policy_knows_its_home_and_has_numbers_of_its_own():
    draws = []

    class Drawing(tieline.Policy):
        def begin(self):
            draws.append((self.name, self.ahead.step, self.random.random()))

    scenario = small(time={"steps": 2})
    for _ in range(2):
        run(scenario, Method("drawing", mode="selfish", policy=Drawing))
    first, again = np.split(np.array(draws, dtype=object), 2)
    assert (first == again).all()
    assert set(first[:, 0]) == {home.name for home in scenario.homes}
    assert len(set(first[:, 2])) == 3 * len(scenario.homes)


COUNTED = """
import subprocess, sys
subprocess.run("ip link set lo up".split(), check=True)
subprocess.run([sys.executable, "-m", "tieline", *sys.argv[1:]], check=True, capture_output=True)
names, values = (line.split() for line in open("/proc/net/netstat").readlines()[:2])
print(values[names.index("TCPOrigDataSent")])
"""


@pytest.mark.slow
def test_the_kernel_counts_no_segment_for_a_silent_home(tmp_path, monkeypatch):
    if not (works(*UNSHARE, "true") and works("ip", "-V")):
        pytest.skip("a network namespace cannot be made here")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    path = write_scenario(tmp_path, time={"steps": 3})
    segments, messages = [], []
    for name in ("plain", "event_triggered"):
        command = (
            "run",
            path,
            "--mode",
            f"examples.event_triggered:{name}",
            "--out",
            tmp_path / name,
        )
        segments.append(json.loads(sh(*UNSHARE, sys.executable, "-c", COUNTED, *command).stdout))
        messages.append(summary(tmp_path / name)["messages"])
    saved = messages[0] - messages[1]
    assert saved > 0.15 * messages[0]
    assert segments[0] - segments[1] == pytest.approx(saved, rel=0.15)


def test_the_challenges_aim_smooths_a_street_and_curtails_nothing(tmp_path):
    scenario = random_street(2, limit_kw=100).load(tmp_path)
    aimed, selfish = (run(scenario, mode) for mode in (citylearn_aim.method, "selfish"))

    def ramping_kw(results):
        return results.households.groupby("step")["demand_kw"].sum().diff().abs().sum()

    assert ramping_kw(aimed) < 0.7 * ramping_kw(selfish)
    assert aimed.summary["curtailed_kwh"] == 0
    assert aimed.summary["household_messages"] == selfish.summary["household_messages"]


def test_a_sweep_gives_a_point_for_each_value_on_one_curve(tmp_path):
    sweep = {"part": [0.2, 0.6], "max_rounds": [2, 4]}
    found = tieline.benchmark(["admm", sampled], [small()], seeds=2, sweep=sweep, out=tmp_path)
    means = found.means.set_index("mode")
    assert list(means.index) == [
        *("admm at max_rounds = 2", "admm at max_rounds = 4"),
        *("sampled at part = 0.2", "sampled at part = 0.6"),
    ]
    assert (np.diff(means["household_messages_each"])[::2] > 0).all()
    assert "sampled, by part" in (tmp_path / "messages.svg").read_text()
    assert (means["score_difference_margin"] < 0.2 * means["score_margin"]).all()
    assert not found.shown["Result"].str.contains("±").any()
    with pytest.raises(InputError, match="did you mean 'part'"):
        tieline.benchmark([sampled], [small()], sweep={"parts": [1]})


@pytest.mark.slow
def test_the_suites_lane_and_feeder_need_control():
    found = tieline.benchmark(["selfish", "broadcast"], ["lane", "feeder"], seeds=1)
    table = found.table.set_index(["scenario", "mode"])
    assert (
        table["overload_kwh"]["lane", "broadcast"]
        < 0.01
        < 10
        < table["overload_kwh"]["lane", "selfish"]
    )
    assert table["flow_holds"]["feeder"].tolist() == [0, 1]
    assert table["unmet_kwh"].max() < 0.01
