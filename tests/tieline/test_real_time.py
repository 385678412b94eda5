"""Real processes and sockets, with steps that outlast the deadlines and links that misbehave."""

from contextlib import closing

import pytest

from tests.support.audit import summary, table
from tests.support.processes import steps_written, wait_for
from tests.support.relay import Relay

pytestmark = pytest.mark.slow
MICROGRIDS = ("north", "south")


def all_but_one(grid):
    """Starts every node but the first household, and returns them and its bundle."""
    own, *others = grid.bundles("north")
    nodes = [grid.households(others + grid.bundles("south")), *map(grid.entity, MICROGRIDS)]
    return [*nodes, grid.operator()], own


@pytest.mark.parametrize("redials", [False, True])
def test_a_household_that_joins_within_a_long_step_waits_for_its_idle_parent(deploy, redials):
    network = {"pace_seconds": 22, "give_up_seconds": 4, "join_seconds": 5, "timeout_seconds": 1}
    grid = deploy(time={"steps": 1}, network=network | {"probe_seconds": 15})
    nodes, own = all_but_one(grid)
    nodes[-1].says("decided")
    with closing(Relay(grid.hosts["north"])) as relay:
        late = grid.households([own], "--connect", relay.address)
        late.says("joined")
        if redials:
            relay.forget()
        for node in (late, *nodes):
            node.ends()
    assert late.log.count("joined") == 1 + redials
    assert table(grid.results, "microgrids")["households"].tolist() == [4, 3]
    assert summary(grid.results)["estimated_keepalive_bytes"] == 9 * 104


def test_a_household_that_redials_past_its_own_silent_connection_takes_part_again(deploy):
    grid = deploy(time={"steps": 3}, network={"pace_seconds": 4, "timeout_seconds": 2})
    nodes, own = all_but_one(grid)
    with closing(Relay(grid.hosts["north"])) as relay:
        nodes.append(grid.households([own], "--connect", relay.address))
        nodes[-2].says("decided")
        relay.forget()
        for node in nodes:
            node.ends()
    assert table(grid.results, "steps")["degraded"].iloc[-1] == 0
    grid.assert_every_step_once_and_within_limits()


def test_healthy_nodes_wait_while_another_microgrid_solves_slowly(deploy):
    grid = deploy(
        mode="admm-cold",
        time={"steps": 1},
        control={"max_rounds": 24, "max_iterations": 1, "cold_tolerance_kw": 1e-12},
        network={"timeout_seconds": 2, "give_up_seconds": 7},
    )
    with closing(Relay(grid.hosts["north"])) as relay:
        relay.delay_seconds = 0.25
        nodes = [grid.operator(), *map(grid.entity, MICROGRIDS)]
        nodes.append(grid.households(grid.bundles("south")))
        nodes.append(grid.households(grid.bundles("north"), "--connect", relay.address))
        for node in nodes:
            node.ends()
    found, sent = summary(grid.results), table(grid.results, "traffic").query("step >= 0")
    assert found["degraded_steps"] == 0
    assert sent.query("message == 'busy'")["microgrid"].tolist() == ["north"]
    kept_alive = sent.query("message == 'welcome' and microgrid == 'south'")
    assert set(kept_alive["receiver"]) == {"central-entity", "household"}
    assert found["keep_alive_messages"] == sent.query("message == 'welcome'")["messages"].sum()


def test_broken_handshakes_are_not_taken_for_wrong_keys(deploy):
    grid = deploy()
    nodes, own = all_but_one(grid)
    nodes[1].says("listening")
    with closing(Relay(grid.hosts["north"], refusals=3)) as relay:
        nodes.append(grid.households([own], "--connect", relay.address))
        for node in reversed(nodes):
            node.ends()
    grid.assert_as_on_one_machine()


def test_without_any_household_the_clock_stands_still_and_the_run_resumes(deploy):
    network = {"pace_seconds": 0.3, "timeout_seconds": 2, "give_up_seconds": 7}
    grid = deploy(time={"steps": 12}, network=network)

    def everyone():
        homes = grid.households(grid.bundles("north") + grid.bundles("south"))
        return homes, *map(grid.entity, MICROGRIDS), grid.operator()

    homes, *parents = everyone()
    wait_for(lambda: steps_written(grid.results) >= 2)
    homes.kill()
    for node in parents:
        node.ends(1)
    assert "no household has answered" in parents[-1].log
    assert not summary(grid.results)["complete"]
    for node in everyone():
        node.ends()
    grid.assert_every_step_once_and_within_limits()
