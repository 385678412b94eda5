"""A method of one's own, wherever a mode can run."""

import json
import re
import runpy
import shutil
import sys
from functools import partial
from hashlib import sha256

import numpy as np
import pytest

import tieline
from examples.error_feedback import FourBits, four_bits
from examples.no_solver import StepByStep, no_solver
from examples.over_relaxed import over_relaxed
from tests.support import processes
from tests.support.audit import assert_sound, summary
from tests.support.grids import small, write_scenario
from tests.support.processes import ROOT
from tests.support.relay import Relay
from tests.support.streets import random_street
from tieline import InputError, Method, RunError
from tieline.results.report.colours import colours_of
from tieline.simulation.encodings import Differences

run = partial(tieline.run, transport="memory")
compare = partial(tieline.compare, transport="memory")


def printed_table(name):
    names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    return names["comparison"].table.set_index("mode")


@pytest.mark.slow
def test_over_relaxed_admm_reaches_admms_gain_in_fewer_messages():
    table = printed_table("over_relaxed")
    assert table["share_of_gain"]["over-relaxed"] == pytest.approx(1, abs=0.005)
    assert table["messages"]["over-relaxed"] < 0.95 * table["messages"]["admm"]


@pytest.mark.slow
def test_four_bits_with_error_feedback_reach_admms_gain_in_fewer_bytes():
    table = printed_table("error_feedback")
    assert table["share_of_gain"]["four-bits"] == pytest.approx(1, abs=0.005)
    assert table["wire_bytes"]["four-bits"] < 0.6 * table["wire_bytes"]["admm"]


@pytest.mark.slow
def test_a_policy_without_a_solver_gains_less_than_the_best():
    costs = printed_table("no_solver")["closed_loop_cost"]
    assert costs["broadcast"] < costs["no-solver"] < run(mode="none").cost


class Silence:
    def __init__(self, settings):
        self.horizon = settings.time.horizon

    def encode(self, vector):
        return b""

    def decode(self, data):
        return np.zeros(self.horizon)


class Constant:
    def __init__(self, kw=0.5):
        self.kw = kw

    def learn(self, step, value):
        pass

    def forecast(self, step, horizon):
        return np.full(horizon, self.kw)


class Idle(tieline.Policy):
    def plan(self, price, step_size, near):
        return np.zeros((len(self.assets), len(price)))


def test_a_receiver_sees_only_what_was_decoded_and_the_meter_the_real_bytes():
    kinds = {"exact": Differences, "silent": Silence}
    methods = [Method(name, mode="broadcast", encoding=kind) for name, kind in kinds.items()]
    runs = compare(small(), ["broadcast", *methods]).runs
    assert runs["exact"].cost == pytest.approx(runs["broadcast"].cost, rel=1e-4)
    assert not runs["silent"].households[["charge_kw", "discharge_kw"]].to_numpy().any()
    sizes = {
        name: each.traffic.query("message == 'order' and receiver == 'household' and step == 1")
        .eval("payload_bytes / messages")
        .unique()
        for name, each in runs.items()
    }
    mark = 1
    assert sizes["silent"] == sizes["broadcast"] - 4 * 6 + mark
    assert sizes["exact"] == sizes["silent"] + 8 * 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "precision"),
    [("admm", "float16"), ("envelope", "int8"), ("broadcast", "int8"), ("central", "float16")],
)
def test_a_rounded_precision_saves_bytes_and_keeps_the_gain(mode, precision):
    exact, rounded = (
        run(small(network={"precision": each}), mode, steps=48) for each in ("float32", precision)
    )
    assert rounded.gain == pytest.approx(exact.gain, rel=0.01)
    assert rounded.summary["household_wire_bytes"] < 0.9 * exact.summary["household_wire_bytes"]
    assert rounded.summary["degraded_steps"] == 0


def test_int8_holds_a_streets_limit_as_float32_does(tmp_path):
    scenario = random_street(1, steps=24, horizon=48).load(tmp_path)
    int8 = Method("int8", mode="broadcast", network={"precision": "int8"})
    selfish, exact, rounded = compare(scenario, ["selfish", "broadcast", int8]).runs.values()
    assert selfish.summary["overload_kwh"] > 1
    assert rounded.summary["overload_kwh"] < 1e-3
    assert rounded.gain == pytest.approx(exact.gain, rel=0.01)
    assert rounded.summary["wire_bytes"] < 0.45 * exact.summary["wire_bytes"]


def test_a_forecaster_decides_what_the_operator_plans_with():
    scenario = small(line=[])
    high, low = (
        run(scenario, Method("constant", mode="broadcast", forecaster=partial(Constant, kw)))
        for kw in (3.0, -3.0)
    )
    mean_kw = high.microgrids.groupby("step")["net_kw"].sum() / 7
    assert high.summary["forecast_error_kw"][0] == pytest.approx(((3 - mean_kw) ** 2).mean() ** 0.5)
    assert high.households["discharge_kw"].sum() > low.households["discharge_kw"].sum()


def test_a_forecaster_is_shown_the_past_in_order_and_nothing_more():
    seen = []

    class Spy(Constant):
        def learn(self, step, value):
            self.last = step

        def forecast(self, step, horizon):
            seen.append(step - self.last)
            return super().forecast(step, horizon)

    run(small(), Method("spy", forecaster=Spy), steps=3)
    assert set(seen) == {1}


def test_a_policy_and_a_forecaster_work_under_bills_and_leave_no_car_short(tmp_path):
    scenario = random_street(2, limit_kw=100).load(tmp_path)
    same = Method("same", mode="broadcast", policy=tieline.Policy)
    idle = Method("idle", mode="broadcast", policy=Idle)
    blind = Method("blind", mode="broadcast", forecaster=partial(Constant, -1.0))
    runs = compare(scenario, ["broadcast", same, idle, blind]).runs
    assert runs["same"].score == pytest.approx(runs["broadcast"].score)
    for name in ("idle", "blind"):
        assert runs[name].gain < runs["broadcast"].gain
        assert runs[name].summary["unmet_kwh"] == runs[name].summary["degraded_steps"] == 0


def test_classes_of_the_same_name_stay_apart():
    def scaled(factor):
        class Scaled(tieline.Policy):
            def plan(self, price, step_size, near):
                return factor * super().plan(price, step_size, near)

        return Method(f"times {factor}", mode="broadcast", policy=Scaled)

    runs = compare(small(), [scaled(0), scaled(1), "broadcast"]).runs
    assert runs["times 1"].cost == runs["broadcast"].cost < runs["times 0"].cost


def test_results_say_which_code_ran_and_each_method_has_its_colour(tmp_path):
    hostile = Method("../<b>x</b> [red]", control={"penalty": 1.5})
    table = compare(small(), ["admm", over_relaxed, hostile], out=tmp_path, steps=2).table
    assert table["mode"].tolist() == ["admm", "over-relaxed", hostile.name]
    assert table["share_of_gain"][0] == 1
    source = (ROOT / "examples" / "over_relaxed.py").read_bytes()
    assert summary(tmp_path / "over-relaxed")["method"] == {
        "mode": "custom",
        "coordinator": "examples.over_relaxed:RelaxedAdmm",
        "policy": "examples.over_relaxed:RelaxedHome",
        "changes": {},
        "sha256": {"examples.over_relaxed": sha256(source).hexdigest()[:16]},
    }
    assert_sound(tmp_path / "over-relaxed", small(time={"steps": 2}))
    assert hostile.name in processes.tieline("report", tmp_path).stdout
    page = (tmp_path / "report.html").read_text()
    assert "<b>x</b>" not in page
    assert "is mode admm with penalty = 1.5." in page
    assert "examples.over_relaxed:RelaxedHome" in page
    assert all(colour in page for colour in colours_of(table["mode"]).values())
    assert len(list(tmp_path.glob("*/summary.json"))) == 3


def test_any_number_of_methods_have_distinct_colours():
    names = ["admm", "custom", *map(str, range(40))]
    assert len(set(colours_of(names).values())) == len(names)


@pytest.mark.slow
@pytest.mark.parametrize("method", [over_relaxed, four_bits, no_solver], ids=lambda m: m.name)
def test_over_tcp_it_does_as_in_memory(method):
    tcp, memory = (tieline.run(small(), method, transport=t, steps=3) for t in ("tcp", "memory"))
    assert (tcp.cost, tcp.summary["wire_bytes"]) == (memory.cost, memory.summary["wire_bytes"])


@pytest.mark.slow
def test_deployed_the_meter_agrees_with_the_kernel(deploy):
    grid = deploy("--insecure", mode="examples.error_feedback:four_bits", time={"steps": 24})
    assert (
        "--code"
        in processes.tieline("grid-operator", grid.folder / "grid-operator.json", status=2).stderr
    )
    relays = {name: Relay(host) for name, host in grid.hosts.items()}
    code = "--code", grid.folder / "code"
    nodes = [grid.operator(*code)]
    for name in ("north", "south"):
        nodes.append(grid.entity(name, "--connect", relays["operator"].address, *code))
        nodes.append(grid.households(grid.bundles(name), "--connect", relays[name].address, *code))
    for node in nodes:
        node.ends()
    found = summary(grid.results)
    assert found["wire_bytes"] == sum(relay.close() for relay in relays.values())
    counted = sum(relay.kernel_bytes for relay in relays.values())  # With the handshakes.
    assert found["wire_bytes"] == pytest.approx(counted, rel=0.02)
    assert found["mode"] == "four-bits"
    grid.assert_as_on_one_machine()


@pytest.mark.slow
@pytest.mark.parametrize("role", ["household", "central-entity"])
def test_a_node_imports_an_encoding_before_it_dials_and_without_pandas(deploy, start, role):
    """Once it has joined, a slow import would cost it the first step."""
    grid = deploy("--insecure", mode="examples.error_feedback:four_bits")
    bundle = min(grid.folder.glob(f"{role}.*.json"))
    naming_imports = [sys.executable, "-v", "-m", "tieline"]
    node = start(role, bundle, "--code", grid.folder / "code", program=naming_imports)
    node.says("waiting for")
    assert "import 'examples.error_feedback'" in node.log
    assert "import 'pandas'" not in node.log


@pytest.mark.slow
def test_edited_code_is_neither_resumed_nor_run_by_a_deployed_node(tmp_path):
    module = tmp_path / "Mine.py"
    shutil.copy(ROOT / "examples" / "no_solver.py", module)
    write_scenario(tmp_path)
    command = partial(processes.tieline, cwd=tmp_path)
    resumed = "run", "scenario.toml", "--mode", "Mine:no_solver", "--out", "out", "--resume"
    command(*resumed)
    command(*resumed)
    command("deploy", "scenario.toml", "--mode", "Mine:no_solver", "--out", "grid")
    assert (tmp_path / "grid/code/Mine.py").read_text() == module.read_text()
    module.write_text(module.read_text().replace("near - step", "near + step"))
    assert "another run" in command(*resumed, status=2).stderr
    node = "grid-operator", "grid/grid-operator.json", "--code"
    assert "not the code" in command(*node, ".", status=2).stderr
    module.unlink()
    assert "Mine is missing" in command(*node, ".", status=2).stderr


def test_an_interrupted_run_with_state_in_its_encoding_goes_on(tmp_path):
    method = Method("exact", mode="broadcast", encoding=Differences)

    def stop(task, done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(small(), method, out=tmp_path, progress=stop)
    with pytest.raises(InputError, match="another run"):
        run(
            small(),
            Method("other", mode="broadcast", encoding=Differences),
            out=tmp_path,
            resume=True,
        )
    resumed = run(small(), method, out=tmp_path, resume=True)
    assert resumed.cost == pytest.approx(run(small(), method).cost)
    assert json.loads((tmp_path / "summary.json").read_text())["degraded_steps"] == 0


class TooShort(FourBits):
    def decode(self, data):
        return super().decode(data)[1:]


class Flat(tieline.Policy):
    def plan(self, price, step_size, near):
        return price[:2]


@pytest.mark.parametrize(
    ("parts", "tables", "cause"),
    [
        ({"encoding": TooShort}, {}, r"TooShort fails on a vector.*shape \(5,\)"),
        ({"encoding": "int8"}, {}, '"precision": "int8"'),
        ({"encoding": FourBits}, {"network": {"privacy": "sums"}}, "masked numbers"),
        ({"policy": StepByStep, "mode": "central"}, {}, "do not plan"),
        ({"coordinator": tieline.Coordinator, "mode": "admm"}, {}, "Leave out `mode`"),
        ({"forecaster": Constant, "control": {"forecast": "perfect"}}, {}, "adaptive"),
        ({"control": {"penalti": 1}}, {}, "Method mine.*did you mean 'penalty'"),
        ({"mode": "amm"}, {}, "did you mean 'admm'"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cause(tmp_path, parts, tables, cause):
    scenario = small(microgrid=[{"name": "one", "households": 9}], line=[], **tables)
    with pytest.raises(InputError, match=cause):
        run(scenario, Method("mine", **parts), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("modes", "cause"),
    [
        (lambda: [Method("ADMM")], "Tieline's own"),
        (lambda: [Method("=1+1")], "formula"),
        (lambda: [Method("a"), Method("A")], "Two methods"),
        (lambda: ["no_such_module:mine"], "Cannot find the method"),
        (lambda: ["examples.no_solver:StepByStep"], "no tieline.Method"),
        (lambda: [StepByStep], "a name or a tieline.Method"),
    ],
)
def test_a_wrong_name_is_refused(modes, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        compare(small(), modes())


@pytest.mark.parametrize(
    ("parts", "cause"),
    [({"policy": Flat}, r"Flat.*\(1, 6\)"), ({"forecaster": partial(Constant, np.nan)}, "finite")],
)
def test_a_part_that_answers_nonsense_ends_the_run_with_its_name(parts, cause):
    with pytest.raises(RunError, match=cause):
        run(small(), Method("mine", **parts))
