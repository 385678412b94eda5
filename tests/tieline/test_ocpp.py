"""A household with a simulated charger in a process of its own."""

import json
import sys
import time
from base64 import b64encode

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support import house
from tests.support.owner import PRICES, SUPPORT, Owner, in_seconds, read_log
from tests.support.processes import PATIENCE, sh, wait_for
from tieline.launch.local.processes import free_addresses

pytestmark = pytest.mark.slow
CAR = """[car]
kind = "ocpp"
listen = "{address}"
id = "box"
{login}
max_kw = {max_kw}
phases = {phases}
energy_kwh = {energy_kwh}
ready_by = "{ready_by}"
offline_amps = 7
"""
SECRET = "00a1b2c3d4e5f60718293a4b5c6d7e8f90ff1e2d"
PASSWORD = 'password_file = "charger-password"'


@pytest.fixture
def charging(home, start):
    def begin(energy_kwh, seconds, login=PASSWORD, charger_phases=3, **quirks):
        keys = {"address": address, "energy_kwh": energy_kwh, "ready_by": in_seconds(seconds)}
        keys |= {"login": login, "phases": charger_phases, "max_kw": 3.68 * charger_phases}
        owner = Owner.over_mqtt(home, start, CAR + PRICES, **keys)
        owner.write_prices(house.prices(time.time(), lasting_seconds=5 * PATIENCE))
        (owner.folder / "charger-password").write_text(SECRET)
        owner.url = f"{'wss' if 'ca_file' in quirks else 'ws'}://{address}/box"
        owner.charger = lambda since=0: read_log(owner.folder / "charger.jsonl", since)
        secret = SECRET * (PASSWORD in login)
        arguments = owner.url, secret, owner.folder / "charger.jsonl", json.dumps(quirks)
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
    # The stay ends at one point of the prices' cycle, with three cheap spells after a slow start.
    ready_at = (time.time() + 70) // 20 * 20 + 15
    owner, running = charging(0.055, ready_at - time.time(), **quirks)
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


HABITS = {
    "waits_for_start": [True, False],
    "highest_level": [0, 8],
    "refuses": [[], ["A"], ["TxProfile"]],
    "phases": [1, 3],
    "odd_sample": [True, False],
    "hexadecimal": [True, False],
    "subprotocol": [False, True],
    "redials_every": [9, None],
    "reboots": [True, False],
}


@pytest.mark.parametrize("seed", range(3))
def test_a_charger_with_any_habits_is_started_steered_and_falls_back(charging, seed):
    """The seeds draw each habit at least once."""
    orders = np.random.default_rng(0).permuted(np.tile(range(3), (len(HABITS), 1)), axis=1)
    quirks = {
        name: choices[order[seed] % len(choices)]
        for (name, choices), order in zip(HABITS.items(), orders, strict=True)
    }
    owner, running = charging(20, 600, charger_phases=quirks["phases"], **quirks)

    def has_amps(amps):
        time.sleep(0.2)
        log = owner.charger(time.time() - 1)
        return len(log) and (abs(log["amps"] - amps) < 0.1).all() and log["kw"].all()

    wait_for(lambda: has_amps(16) and "a car has come" in running.log, "the full current")
    owner.lasts(6)
    wait_for(lambda: has_amps(16) and owner.rows()["car_kw"].iloc[-1] > 3, "its power to be seen")
    assert "does not obey" not in running.log
    running.process.terminate()
    running.ends(130)
    assert quirks["reboots"] or wait_for(lambda: has_amps(7), "the fallback")


def test_a_charger_with_no_password_dials_by_tls(charging, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    sh(
        *("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=home"),
        *("-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate),
    )
    login = f'no_password = true\ncert_file = "{certificate}"\nkey_file = "{key}"'
    charging(1, 600, login, ca_file=str(certificate))[1].says("a car has come")


def test_a_wrong_password_and_an_oversized_message_are_refused(charging):
    owner, running = charging(1, 600)
    running.says("a car has come")

    def dial(url, login):
        headers = {"Authorization": f"Basic {b64encode(login.encode()).decode()}"}
        return connect(url, subprotocols=["ocpp1.6"], additional_headers=headers, proxy=None)

    for url, login in (
        (owner.url, "box:guess"),
        (owner.url, "box:"),
        (owner.url + "2", f"box:{SECRET}"),
    ):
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
