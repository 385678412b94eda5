"""A household with a simulated charger in a process of its own."""

import json
import sys
import time
from base64 import b64encode

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support import house
from tests.support.owner import PRICES, SUPPORT, Owner, in_seconds, read_log
from tests.support.processes import wait_for
from tieline.launch.local.processes import free_addresses

pytestmark = pytest.mark.slow
CAR = """[car]
kind = "ocpp"
listen = "{address}"
id = "box"
password_file = "charger-password"
max_kw = 11
energy_kwh = {energy_kwh}
ready_by = "{ready_by}"
offline_amps = 7
"""
SECRET = "charger-s3cret"


@pytest.fixture
def charging(home, start):
    def begin(energy_kwh, seconds, **quirks):
        keys = {"address": address, "energy_kwh": energy_kwh, "ready_by": in_seconds(seconds)}
        owner = Owner.over_mqtt(home, start, CAR + PRICES, **keys)
        owner.write_prices(house.prices(time.time()))
        (owner.folder / "charger-password").write_text(SECRET)
        owner.url = f"ws://{address}/box"
        owner.charger = lambda since=0: read_log(owner.folder / "charger.jsonl", since)
        arguments = owner.url, SECRET, owner.folder / "charger.jsonl", json.dumps(quirks)
        start(*arguments, program=[sys.executable, "-P", SUPPORT / "charger.py"])
        return owner, owner.run()

    with free_addresses(1) as (address,):
        yield begin


@pytest.mark.parametrize(
    "quirks",
    [{}, {"refuses": ["TxProfile", "Absolute", "A"], "register_only": True}],
    ids=["plain", "choosy"],
)
def test_the_car_is_full_in_time_and_charges_slowly_when_the_household_is_killed(charging, quirks):
    ready_at = time.time() + 50
    owner, running = charging(0.055, 50, **quirks)
    running.says("a car has come")
    steered = time.time() + 4
    time.sleep(ready_at - time.time())
    log = owner.charger(steered)
    assert 0.052 <= log["kwh"].iloc[-1] <= 0.065
    is_cheap = log["time"] % 20 < 10
    assert log["kw"][is_cheap].mean() > 2 * log["kw"][~is_cheap].mean()
    assert not log["amps"].between(0.01, 5.99).any()
    assert log["amps"].iloc[-1] == 0
    running.kill()
    time.sleep(7)
    assert owner.charger()["amps"].iloc[-1] == 7
    assert SECRET not in running.log


def test_a_car_of_one_phase_that_stops_by_itself_is_not_counted_as_short_or_as_a_saving(charging):
    owner, running = charging(5, 30, phases=1, full_at_kwh=0.024)
    running.says("phases=1")
    running.says("the car has stopped by itself")
    owner.lasts(3)
    rows = owner.rows()
    assert owner.charger()["amps"].iloc[-1] == 6
    assert rows["unmet_kwh"].sum() == 0
    assert rows["extra_kwh"].iloc[-1] == 0
    assert rows["today_bill"].sum() == pytest.approx(rows["bill"].sum(), abs=0.008)


def test_a_wrong_password_and_an_oversized_message_are_refused(charging):
    owner, running = charging(1, 600)
    running.says("a car has come")

    def dial(url, login):
        headers = {"Authorization": f"Basic {b64encode(login.encode()).decode()}"}
        return connect(url, subprotocols=["ocpp1.6"], additional_headers=headers, proxy=None)

    for url, login in ((owner.url, "box:guess"), (owner.url + "2", f"box:{SECRET}")):
        with pytest.raises(InvalidStatus, match="401"), dial(url, login):
            pass
    with dial(owner.url, f"box:{SECRET}") as link:
        link.send(json.dumps([2, "1", "DataTransfer", {"vendorId": "x", "data": "x" * 70_000}]))
        with pytest.raises(ConnectionClosed, match="1009"):
            list(iter(lambda: link.recv(10), None))
    wait_for(lambda: running.log.count("the charger has connected") >= 3, "the charger's return")
    owner.lasts(2)
    assert "guess" not in running.log
    assert "Traceback" not in running.log
