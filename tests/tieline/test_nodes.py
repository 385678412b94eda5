"""Nodes started one by one from their bundles, on loopback."""

import json
import signal
import sys

import pytest

from protocol.transports.keys import Keys
from tests.support.audit import summary, table
from tests.support.processes import ROOT, steps_written, tieline, wait_for
from tests.support.relay import Relay
from tieline import run

pytestmark = pytest.mark.slow
MICROGRIDS = ("north", "south")


@pytest.mark.parametrize("options", [(), ("--insecure",)], ids=["curve", "plain"])
def test_the_meter_counts_the_bytes_that_a_relay_carries(deploy, options):
    grid = deploy(*options, time={"horizon": 24})  # Reports then need ZeroMQ's long frames.
    relays = {name: Relay(host) for name, host in grid.hosts.items()}
    nodes = [grid.operator()]
    for name in MICROGRIDS:
        nodes.append(grid.entity(name, "--connect", relays["operator"].address))
        nodes.append(grid.households(grid.bundles(name), "--connect", relays[name].address))
    for node in nodes:
        node.ends()
    carried, found = {name: relay.close() for name, relay in relays.items()}, summary(grid.results)
    assert found["wire_bytes"] == sum(carried.values())
    assert found["household_wire_bytes"] == carried["north"] + carried["south"]
    grid.assert_as_on_one_machine()


def test_a_bundle_holds_only_its_own_nodes_data_and_secret(deploy):
    grid = deploy()
    texts = {path: path.read_text() for path in grid.folder.glob("*.json")}
    assert len(texts) == 10
    for path, text in texts.items():
        bundle = json.loads(text)
        assert path.stat().st_mode & 0o077 == 0
        assert sum(bundle["keys"]["secret"] in other for other in texts.values()) == 1
        assert ("net_kw" in bundle) == ("battery" in bundle) == (bundle["role"] == "household")
        assert text.count('"home-') == len(bundle.get("households", ())) * 2 + ("net_kw" in bundle)


def test_intruders_get_nothing_in_and_the_run_goes_on(deploy):
    grid = deploy()
    entities = [grid.entity(name) for name in MICROGRIDS]
    first, second, *_ = grid.bundles("north")
    keys = json.loads(first.read_text())["keys"]
    unlisted = Keys.new().model_dump() | {"parent": keys["parent"]}
    for label, bundle, changes, told, logged in (
        ("no-key", first, {"keys": None}, "only one end has any", "it has no key"),
        ("unlisted", first, {"keys": unlisted}, "keys do not match", "not on the allow-list"),
        ("name", second, {"keys": keys}, "does not admit 'home-02'", "does not admit"),
    ):
        forged = grid.forged(bundle, label, **changes)
        for _ in range(20):  # One without keys may hang up before the parent has seen that.
            intruder = grid.households([forged])
            intruder.ends(1)
            assert told in intruder.log
            if logged in entities[0].log:
                break
        entities[0].says(logged)
    wrong = grid.forged(first, "server", keys=keys | {"parent": keys["public"]})
    intruder = grid.households([wrong])
    intruder.says("handshakes keep breaking off. A parent with other keys")
    entities[0].says("another deployment")
    intruder.kill()
    homes = [grid.households(grid.bundles(name)) for name in MICROGRIDS]
    homes[0].says("joined", times=4)
    twin = grid.households([grid.forged(first, "twin")])
    twin.ends(1)
    assert "duplicate name" in twin.log
    for node in (grid.operator(), *entities, *homes):
        node.ends()
    found = summary(grid.results)
    assert found["closed_loop_cost"] == run(grid.scenario, transport="memory").cost
    assert found["degraded_steps"] == 0


@pytest.mark.parametrize("mode", ["admm", "envelope", "broadcast"])
def test_a_household_written_from_the_protocol_page_joins_a_running_grid(deploy, start, mode):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    grid = deploy(mode=mode, batteries=lossless)
    own, *others = grid.bundles("north")
    nodes = [grid.operator(), *map(grid.entity, MICROGRIDS)]
    nodes.append(grid.households(others + grid.bundles("south")))
    nodes[1].says("missing='home-01'")
    nodes.append(start(own, program=[sys.executable, "-I", ROOT / "tests/support/stranger.py"]))
    for node in nodes:
        node.ends()
    found, ours = summary(grid.results), run(grid.scenario, mode, transport="memory")
    assert found["closed_loop_cost"] == pytest.approx(ours.cost, rel=1e-3)
    assert found["degraded_steps"] == found["dropped_messages"] == 0


def test_each_role_can_be_killed_and_started_again(deploy):
    grid = deploy(time={"steps": 70}, network={"timeout_seconds": 1, "pace_seconds": 0.25})
    own, *others = grid.bundles("north")
    starts = [lambda: grid.households([own]), lambda: grid.entity("south"), grid.operator]
    stable = [grid.entity("north"), grid.households(others + grid.bundles("south"))]
    nodes = [start() for start in starts]

    def whole_again():
        step = steps_written(grid.results) + 2
        wait_for(lambda: steps_written(grid.results) > step)
        wait_for(lambda: not table(grid.results, "steps")["degraded"].iloc[-1])

    for index, start in enumerate(starts):
        whole_again()
        nodes[index].kill()
        nodes[index] = start()
    for node in nodes + stable:
        node.ends()
    grid.assert_every_step_once_and_within_limits()
    degraded = table(grid.results, "steps")["degraded"]
    assert degraded.any()
    assert not degraded.iloc[-1]


def test_a_node_without_its_parent_says_so_and_gives_up(deploy):
    grid = deploy(network={"timeout_seconds": 0.5, "give_up_seconds": 2})
    for node, parent in (
        (grid.households(grid.bundles("south")[:1]), "central entity south"),
        (grid.entity("north"), "the grid operator"),
    ):
        node.ends(1)
        assert f"waiting for parent='{parent}'" in node.log
        assert f"Gave up on {parent}" in node.log


def test_sigterm_stops_a_waiting_node(deploy):
    operator = deploy().operator()
    operator.says("waiting for missing='north, south'")
    operator.process.send_signal(signal.SIGTERM)
    operator.ends(130)


def test_plaintext_beyond_loopback_needs_the_flag(deploy):
    grid = deploy("--insecure")
    bundle = grid.folder / "grid-operator.json"
    assert "--insecure" in tieline("grid-operator", bundle, "--listen=0.0.0.0:1", status=2).stderr
    assert "`tieline grid-operator`" in tieline("household", bundle, status=2).stderr
