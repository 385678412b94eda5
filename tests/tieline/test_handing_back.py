"""Devices are steered only while they can be handed back, and a stop tells the truth."""

import time

import pytest

from tests.support.hass_stand_in import DEVICE_FILE, MODE, WATCHDOG
from tests.support.owner import Owner
from tests.support.processes import tieline, wait_for

pytestmark = pytest.mark.slow


def owner_with(hass, folder, start, release="own_control"):
    owner = Owner(folder / "mine", start)
    (owner.folder / "token").write_text("made-up")
    owner.device.write_text(DEVICE_FILE.format(address=hass.address, release=release))
    owner.scenario.write_text(
        owner.scenario.read_text()
        .replace("0.02\nmax", "10\nmax")
        .replace("import = 0.3", "import = -0.3")
    )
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


def test_an_action_that_is_not_answered_stops_no_reading(hass, tmp_path, start):
    hass.is_slow = True
    owner = owner_with(hass, tmp_path, start)
    running = owner.run()
    wait_for(lambda: hass.calls, "an action")
    two_steps_pass(owner)
    assert len(hass.calls) == 1
    assert "warning" not in running.log


def test_a_token_that_is_no_administrators_is_named_and_writes_nothing(hass, tmp_path, start):
    hass.is_admin = False
    owner = owner_with(hass, tmp_path, start)
    assert "administrator" in tieline("check", owner.device, status=1).stderr
    owner.run().says("administrator")
    two_steps_pass(owner)
    assert not hass.posted
    assert not hass.calls


def test_a_wrong_token_is_tried_twice_and_a_new_one_is_taken_up(hass, tmp_path, start):
    hass.token = "the right one"
    owner = owner_with(hass, tmp_path, start)
    running = owner.run()
    wait_for(lambda: hass.logins == 2, "a second try")
    time.sleep(5)
    assert hass.logins == 2
    (owner.folder / "token").write_text(hass.token)
    running.says("connected to Home Assistant")
