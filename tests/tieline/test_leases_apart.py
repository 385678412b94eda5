"""Leases among real processes: over TCP, frozen, killed, resumed, deployed, and on the wire."""

import json
import os
import signal
import sys

import pandas as pd
import pytest

import tieline
from protocol.traffic.counter import HEADER_BYTES
from tests.support import processes
from tests.support.audit import summary, table
from tests.support.browser import rendered
from tests.support.lane import lane
from tests.support.processes import nodes_of, sh, steps_written, wait_for, works
from tests.support.streets import random_street
from tieline.launch.local.processes import free_addresses

pytestmark = pytest.mark.slow
PAST = {"forecast": "adaptive", "present": "measured"}


def rows_of(results):
    return results.households.sort_values(["step", "household"], ignore_index=True)


def test_processes_give_the_controls_and_bytes_of_one_process(tmp_path):
    scenario = random_street(1).load(tmp_path, control=PAST)
    apart, together = (tieline.run(scenario, "lease", transport=t) for t in ("tcp", "memory"))
    pd.testing.assert_frame_equal(rows_of(apart), rows_of(together), rtol=0, atol=0)
    for name in ("household_wire_bytes", "clock_messages"):
        assert apart.summary[name] == together.summary[name]


def test_a_lane_is_charged_within_its_limit_while_its_central_entity_is_frozen(tmp_path, start):
    network = {"pace_seconds": 0.4, "timeout_seconds": 2}
    others = [{"name": "other", "households": 1}]
    scenario = lane(tmp_path, 4.14, others=others, time={"steps": 48}, network=network)
    out = tmp_path / "out"
    run = start("run", scenario.path, "--mode=lease", "--out", out)
    (pid,) = (node["pid"] for node in nodes_of(out) if node["name"] == "street")
    wait_for(lambda: steps_written(out) >= 1)
    os.kill(pid, signal.SIGSTOP)
    wait_for(lambda: steps_written(out) >= 39)
    os.kill(pid, signal.SIGCONT)
    run.ends()
    results = tieline.Results(out)
    assert results.steps["degraded"][8:38].all(), (
        "from before the first car until the last has left"
    )
    homes = results.households.query("microgrid == 'street'")
    assert homes.groupby("step")["demand_kw"].sum().max() <= 20
    assert homes["car_kw"].sum() / 2 == pytest.approx(8 * 11)
    assert (results.bills["bill"] < results.bills["today_bill"])[
        results.bills["household"] != "h8"
    ].all()


def test_a_killed_run_resumes_with_its_leases(tmp_path, start):
    scenario = lane(tmp_path, 4.14, network={"pace_seconds": 0.1})
    out = tmp_path / "out"
    command = "run", scenario.path, "--mode=lease", "--out", out
    first = start(*command)
    wait_for(lambda: steps_written(out) >= 20)
    first.kill()
    processes.tieline(*command, "--resume")
    results = tieline.Results(out)
    homes = results.households
    assert results.steps["step"].tolist() == results.bookings["step"].tolist() == list(range(40))
    assert homes.groupby("step")["lease_high_kw"].sum().max() <= 20
    assert results.summary["overload_kwh"] + results.summary["unmet_kwh"] < 1e-3
    assert results.saving == pytest.approx(
        tieline.run(scenario, "lease", transport="memory").saving, rel=0.1
    )


@pytest.mark.parametrize("has_rows", [True, False])
def test_a_deployment_reports_what_was_drawn_if_it_has_the_rows(tmp_path, start, has_rows):
    street = random_street(1)
    street.tables["microgrid"][0]["passive"] = 1
    path = street.write(tmp_path, control=PAST)
    folder = tmp_path / "deployed"
    with free_addresses(2) as (operator, entity):
        hosts = f"--host=operator={operator}", f"--host=street={entity}"
        processes.tieline("deploy", path, "--mode=lease", "--out", folder, *hosts)
        elsewhere = () if has_rows else ("--out", tmp_path / "elsewhere")
        nodes = [
            start("household", *folder.glob("household.*.json"), *elsewhere),
            start("central-entity", folder / "central-entity.street.json"),
            start("grid-operator", folder / "grid-operator.json"),
        ]
        for node in nodes:
            node.ends()
    deployed, local = (
        tieline.Results(folder / "results"),
        tieline.run(path, "lease", transport="memory"),
    )
    assert deployed.summary["bill"] == pytest.approx(local.summary["bill"], abs=1e-4)
    drawn_kw = local.microgrids["demand_kw"] if has_rows else local.bookings["booked_kw"]
    assert deployed.microgrids["demand_kw"].tolist() == pytest.approx(drawn_kw.tolist(), abs=1e-4)
    page = rendered(folder / "results" / "report.html")
    assert "Bookings against the limits" in page
    assert "its car needed more" in page
    assert ("by what the homes had booked" in page) != has_rows
    assert (folder / "leases" / "central-entity.street.leases").stat().st_mode & 0o077 == 0


UNSHARE = ["unshare", "--net"] + ["--map-root-user"] * bool(os.getuid())
IN_A_NAMESPACE = """
import json, subprocess, sys
subprocess.run(["ip", "link", "set", "lo", "up", "mtu", "1500"], check=True)
folder = sys.argv[1]
def node(*arguments):
    command = [sys.executable, "-m", "tieline", *arguments, "--log-level=info"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
def listening(process):
    next(line for line in process.stderr if "listening" in line)
    return process
nodes = [listening(node("grid-operator", f"{folder}/grid-operator.json"))]
nodes.append(listening(node("central-entity", f"{folder}/central-entity.street.json")))
nodes.append(node("household", *sys.argv[2:]))
assert all(each.communicate() and each.returncode == 0 for each in nodes)
def counters(path, group):
    names, values = (line.split() for line in open(path) if line.startswith(group))
    return dict(zip(names, values))
packets = counters("/proc/net/snmp", "Ip:")["InReceives"]
print(json.dumps([int(packets), int(counters("/proc/net/netstat", "IpExt:")["InOctets"])]))
"""


@pytest.mark.parametrize("mode", ["lease", "broadcast"])
def test_the_kernel_counts_the_packets_and_bytes_that_the_summary_has(tmp_path, mode):
    if not (works(*UNSHARE, "true") and works("ip", "-V")):
        pytest.skip("a network namespace cannot be made here")
    path = tmp_path / "scenario.toml"
    path.write_text(
        """
        format = 1
        time = { clock = "wall", step_minutes = 0.05, steps = 20, horizon = 12 }
        data = { seed = 1 }
        batteries = { capacity_kwh = 5, max_charge_kw = 2.5, max_discharge_kw = 2.5 }
        tariff = { import = 0.3, export = 0.05 }
        network = { probe_seconds = 1 }
        microgrid = [{ name = "street", households = 6, import_limit_kw = 20 }]
        """
    )
    folder = tmp_path / "deployed"
    processes.tieline("deploy", path, "--mode", mode, "--out", folder)
    homes = folder.glob("household.*.json")
    packets, ip_bytes = json.loads(
        sh(*UNSHARE, sys.executable, "-c", IN_A_NAMESPACE, folder, *homes).stdout
    )
    found = summary(folder / "results")
    # On a busy machine an answer is too late to acknowledge its order, so that takes a packet.
    late = min(max(packets - found["estimated_packets"], 0), 6 * 20 * (mode == "broadcast"))
    assert found["estimated_packets"] + late == pytest.approx(packets, rel=0.05)
    ours = found["estimated_ip_bytes"] + found["estimated_keepalive_bytes"]
    assert ours + HEADER_BYTES * late == pytest.approx(ip_bytes, rel=0.05)
    if mode == "lease":
        sent = (
            table(folder / "results", "traffic")
            .query("step >= 4 and message in ('booking', 'lease', 'order')")
            .query("sender != 'grid-operator'")
        )
        assert found["clock_messages"] == found["keep_alive_messages"] == 0
        assert sent["messages"].sum() < 0.2 * 6 * 16
