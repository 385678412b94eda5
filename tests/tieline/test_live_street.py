"""Real homes that lower their bills in a live street."""

import json
import time
from threading import Event, Thread

import pytest
from paho.mqtt import publish

from tests.support.home import PASSWORD
from tests.support.owner import CAR, MQTT, Owner, in_seconds
from tests.support.processes import steps_written, wait_for
from tieline import Results

pytestmark = pytest.mark.slow
LIMIT_KW = 26
PASSIVE_KW = 9


def street(mode):
    north = {"name": "north", "households": ["a", "b", "c", "d"], "passive": ["c", "d"]}
    return {
        "mode": mode,
        "time": {"clock": "wall", "steps": "forever", "step_minutes": 2 / 60, "horizon": 12},
        "data": {"timezone": "UTC"},
        "control": {"forecast": "adaptive", "present": "own-meter", "aim": "bills"},
        "line": [],
        "tariff": {"import": 0.3, "export": 0.05},
        "microgrid": [north | {"import_limit_kw": LIMIT_KW}, {"name": "south", "households": 2}],
    }


@pytest.mark.parametrize(("mode", "holds"), [("selfish", False), ("broadcast", True)])
def test_a_limit_holds_that_is_passed_without_control(deploy, home, start, mode, holds):
    keys = {"energy_kwh": 5, "ready_by": in_seconds(600)}
    owners = [Owner.over_mqtt(home, start, CAR, name, **keys) for name in "ab"]
    meter = home.folder / "meter" / "device.toml"
    meter.parent.mkdir()
    meter.write_text(MQTT.format(port=home.port, name="transformer"))
    loads = []
    is_lost = Event()

    def measure():
        login = {"username": "home", "password": PASSWORD}
        while not is_lost.wait(0.2):
            ticks = [
                (each.folder / "house.jsonl").read_text().rsplit("\n", 2)[-2] for each in owners
            ]
            kw = PASSIVE_KW + sum(json.loads(tick)["grid"] for tick in ticks)
            loads.append((time.time(), kw))
            payload = json.dumps({"grid": 1000 * kw})
            publish.single(
                "transformer/state", payload, hostname="127.0.0.1", port=home.port, auth=login
            )

    grid = deploy(**street(mode))
    grid.entity("north").says("Add --device FILE")
    measuring = Thread(target=measure)
    measuring.start()
    try:
        grid.entity("north", "--device", meter)
        grid.entity("south")
        grid.households(grid.bundles("south"))
        for owner, bundle in zip(owners, grid.bundles("north"), strict=True):
            grid.households([bundle], "--device", owner.device)
        grid.operator()
        wait_for(lambda: steps_written(grid.results) >= 4, "the first steps")
        for owner in owners:
            owner.set(plugged=True)
        steered = time.time() + 6
        wait_for(lambda: steps_written(grid.results) >= 16, "the run")
    finally:
        is_lost.set()
        measuring.join()
    later_kw = sorted(kw for at, kw in loads if at > steered)
    assert (later_kw[-len(later_kw) // 20] <= LIMIT_KW + 0.4) == holds
    assert later_kw[len(later_kw) // 2] > LIMIT_KW - 6, "the cars get the room that there is"
    rows = Results(grid.results).microgrids.query("microgrid == 'north'")
    assert rows["demand_kw"].iloc[-5:].mean() == pytest.approx(
        later_kw[len(later_kw) // 2], abs=1.5
    )

    wait_for(lambda: steps_written(grid.results) >= 21, "steps without the meter")
    last = Results(grid.results).microgrids.query("microgrid == 'north'").iloc[-1]
    assert last["households"] == 2
    assert last["estimated_kw"] == pytest.approx(PASSIVE_KW, abs=1.5)
