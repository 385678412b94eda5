"""Devices are steered only while they can be handed back, and a stop tells the truth."""

import pytest

from tests.support.hass_stand_in import DEVICE_FILE, MODE, WATCHDOG, StandIn
from tests.support.owner import Owner
from tests.support.processes import tieline, wait_for
from tieline.launch.local.processes import free_addresses

pytestmark = pytest.mark.slow


@pytest.fixture
def hass():
    with free_addresses(1) as (address,), StandIn().serving(address) as found:
        found.address = address
        yield found


def owner_with(hass, folder, start, release="own_control"):
    owner = Owner(folder / "mine", start)
    (owner.folder / "token").write_text("made-up")
    owner.device.write_text(DEVICE_FILE.format(address=hass.address, release=release))
    owner.scenario.write_text(owner.scenario.read_text().replace("0.02\nmax", "10\nmax"))
    return owner


def stopped(running):
    running.process.terminate()
    running.ends(130)
    return running.log.splitlines()[-1]


def two_steps_pass(owner):
    wanted = len(owner.rows()) + 2
    wait_for(lambda: len(owner.rows()) >= wanted, "two steps")


def test_it_steers_only_while_the_watchdog_is_on(hass, tmp_path, start):
    del hass.values[WATCHDOG]
    owner = owner_with(hass, tmp_path, start)
    running = owner.run()
    running.says("no watchdog")
    two_steps_pass(owner)
    assert hass.calls == []
    assert (owner.rows()["bill"] == owner.rows()["today_bill"]).all()
    hass.values[WATCHDOG] = "on"
    wait_for(lambda: hass.values[MODE] == "manual", "control")
    hass.values[WATCHDOG] = "off"
    wait_for(lambda: hass.values[MODE] == "own_control", "the release")
    assert stopped(running) == "Stopped. The devices are handed back."


def test_a_release_that_its_select_lacks_is_named_and_nothing_is_sent(hass, tmp_path, start):
    owner = owner_with(hass, tmp_path, start, release="Own control")
    cause = "select.mode has no option 'Own control', but 'manual', 'own_control'"
    assert cause in tieline("check", owner.device, status=1).stderr
    running = owner.run()
    running.says(cause)
    two_steps_pass(owner)
    stopped(running)
    assert hass.calls == []


def test_a_release_that_is_refused_is_not_called_a_hand_back(hass, tmp_path, start):
    running = owner_with(hass, tmp_path, start).run()
    wait_for(lambda: hass.values[MODE] == "manual", "control")
    hass.refused = "own_control"
    last_words = stopped(running)
    assert "Check your devices" in last_words
    assert "it is busy" in last_words
