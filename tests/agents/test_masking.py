"""Masked homes against a central entity that sends whatever it likes.

The homes are alike, and their batteries never run full or empty. So within a sum that can be
read, any difference in power between two homes is one that the central entity has brought about.
"""

from collections import defaultdict
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import combinations
from random import Random
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

from agents.ledger import LedgerFiles
from protocol.fields import BadMessageError
from protocol.masks import pairwise
from protocol.masks.pairwise import NO_SALT, Masks, unmasked_sum
from protocol.messages import MaskCover, MeterTrim, Order
from tests.support.grids import small
from tests.support.households import household_for, priced
from tieline import RunError
from tieline.launch.bundles.masking import mask_keys

HOMES, STEPS, HORIZON = range(8), 80, 3
BATTERIES = {"capacity_kwh": 200, "max_charge_kw": 1, "max_discharge_kw": 1, "spread": 0}


class Reply(NamedTuple):
    step: int
    numbers: np.ndarray
    words: bytes


class Street:
    """Eight homes, and a record of every mask that they use and every reply that they give."""

    def __init__(self, folder, monkeypatch, mode, clock="replay"):
        scenario = small(
            time={"steps": STEPS, "horizon": HORIZON, "clock": clock},
            microgrid=[{"name": "street", "households": len(HOMES)}],
            line=[],
            batteries=BATTERIES | {"model": "datasheet"},
            control={"forecast": "yesterday", "present": "own-meter"},
            network={"privacy": "sums"},
        )
        self.settings = scenario.settings(mode)
        self._homes = [replace(scenario.homes[0], name=home.name) for home in scenario.homes]
        self._keys, self._folder = mask_keys(scenario), folder
        self._files, self._households, self.salts = {}, {}, {}
        self.serial, self.masks, self.replies = 0, [], defaultdict(dict)
        self._watch_masks(monkeypatch)
        for home in HOMES:
            self.restart(home)

    def _watch_masks(self, monkeypatch):
        hide = Masks.hide

        def watched(masks, numbers, *turn):
            self.masks.append(hide(masks, np.zeros(3), *turn))
            self._numbers = numbers
            return hide(masks, numbers, *turn)

        monkeypatch.setattr(Masks, "hide", watched)

    def restart(self, place):
        home, settings = self._homes[place], self.settings
        if place in self._files:
            self._files[place].close()
        self._files[place] = files = LedgerFiles(self._folder / f"{place}.csv", [home], settings)
        ledger = files.ledgers[home.name]
        self._households[place], _ = household_for(home, ledger, settings, self._keys[home.name])
        self.reconnect(place)

    def reconnect(self, place):
        self.salts[place] = self._households[place].hello("").salt

    def close(self):
        for files in self._files.values():
            files.close()

    def cover(self, members=HOMES):
        self.serial += 1
        salts = (self.salts[home] if home in members else NO_SALT for home in HOMES)
        return MaskCover(self.serial, b"".join(salts))

    def send(self, message, homes=HOMES):
        for home in homes:
            with suppress(BadMessageError, RunError):
                reply = self._households[home].handle(message)
                if reply and reply.words:
                    found = Reply(reply.step, self._numbers, reply.words)
                    self.replies[reply.serial, reply.round][home] = found

    def readable_sums(self):
        """The sets of replies whose masks cancel, each with its round."""
        return [
            (round_, replies)
            for (_, round_), replies in self.replies.items()
            if self._cancel([reply.words for reply in replies.values()])
        ]

    def _cancel(self, words):
        return unmasked_sum(words, len(words[0]) // 4 - 1, 1.0) is not None

    def leaks(self):
        found = ["a mask came twice"] * (len(set(self.masks)) < len(self.masks))
        by_step = defaultdict(list)
        for round_, replies in self.readable_sums():
            steps = {reply.step for reply in replies.values()}
            powers = [reply.numbers if round_ else reply.numbers[1:2] for reply in replies.values()]
            if len(steps) > 1 or np.ptp(powers, axis=0).max() > 1e-3 or len(replies) < 5:
                found.append(f"a sum of step {steps} singles homes out")
            by_step[min(steps)].append((round_, replies))
        for step, sums in by_step.items():
            for (round_, one), (other_round, other) in combinations(sums, 2):
                if set(one) != set(other):
                    found.append(f"step {step} was answered among two sets of members")
                elif not round_ and not other_round:
                    differing = sum((one[h].numbers != other[h].numbers).any() for h in one)
                    found += [f"the reports of step {step} differ"] * bool(differing)
        return found


@pytest.fixture
def street(tmp_path, monkeypatch):
    with ExitStack() as streets:
        yield lambda *options, **more: streets.enter_context(
            closing(Street(tmp_path, monkeypatch, *options, **more))
        )


def any_turn(random, step, cover, last_round):
    vector = np.full(HORIZON, random.choice([0, 0.1, -0.2]))
    trim = random.choice([None, None, MeterTrim(0.1, 1.0)])
    return random.choices(
        [
            Order(step, cover=cover),
            Order(step, apply=last_round, trim=trim, cover=cover),
            priced(step, vector, trim, cover=cover),
            Order(step, apply=1, setpoint=vector, trim=trim, cover=cover),
            Order(step, apply=1, self_consume=True, cover=cover),
        ],
        weights=[4, 4, 4, 1, 1],
    )[0]


def misbehave(street, random):
    """Mostly keeps to the protocol, so that there are sums to read, and departs from it freely."""
    step, round_, members = 0, 0, HOMES
    while step < STEPS:
        one = [random.choice(HOMES)]
        some = random.choice([one, [home for home in HOMES if home not in one]])
        receivers = random.choice([HOMES, HOMES, some])
        act = random.choices(["turn", "signal", "members", "drop", "break"], [8, 6, 1, 1, 1])[0]
        if act == "turn":
            step += random.choice([0, 0, 1, 1, 1, 2])
            cover = street.cover(members)
            street.send(any_turn(random, step, cover, round_), receivers)
            others = [home for home in HOMES if home not in receivers]
            other_step = max(step + random.choice([-1, 0, 0]), 0)
            street.send(any_turn(random, other_step, cover, round_), others)
            round_ = 0
        elif act == "signal":
            round_ += random.choice([0, 1, 1, 1])
            price = [random.choice([0, 0.1, -0.2])] * HORIZON
            street.send(Order(step, round_, price, fresh=random.random() < 0.3), receivers)
        elif act == "members":
            members = random.choice([HOMES, HOMES, some, random.sample(HOMES, 5)])
        elif act == "drop":
            street.send(Order(STEPS + 1, cover=street.cover(some)))
            street.send(Order(step, cover=street.cover(some)))
        else:
            for home in receivers:
                random.choice([street.restart, street.reconnect])(home)


@pytest.mark.parametrize("mode", ["admm", "broadcast"])
@pytest.mark.parametrize("seed", range(8))
def test_no_sequence_of_messages_reuses_a_mask_or_singles_a_home_out(street, mode, seed):
    homes = street(mode)
    misbehave(homes, Random(seed))
    assert homes.readable_sums()
    assert not homes.leaks()


def test_masks_that_are_not_bound_to_what_was_asked_fail_that_test(street, monkeypatch):
    monkeypatch.setattr(pairwise, "hmac", SimpleNamespace(digest=lambda key, *_: key))
    homes = street("admm")
    misbehave(homes, Random(0))
    assert any("singles homes out" in leak for leak in homes.leaks())


def test_a_setpoint_is_not_answered(street):
    homes = street("broadcast")
    homes.send(Order(0, cover=homes.cover()))
    homes.send(Order(1, apply=1, setpoint=np.zeros(HORIZON), cover=homes.cover()))
    assert len(homes.masks) == len(HOMES)


def test_a_step_that_is_dropped_leaves_the_members_as_they_were(street):
    homes = street("broadcast")
    homes.send(Order(1, cover=homes.cover()))
    homes.send(Order(STEPS + 1, cover=homes.cover(HOMES[1:])))
    homes.send(Order(1, cover=homes.cover(HOMES[1:])))
    assert len(homes.readable_sums()) == 1


@pytest.mark.parametrize(("step", "price"), [(2, 0.0), (1, 0.1)])
def test_masks_do_not_cancel_if_one_home_got_another_step_or_price(street, step, price):
    homes = street("broadcast")
    cover = homes.cover()
    homes.send(priced(1, np.zeros(HORIZON), cover=cover), HOMES[1:])
    homes.send(priced(step, np.full(HORIZON, price), cover=cover), HOMES[:1])
    homes.send(priced(1, np.zeros(HORIZON), cover=homes.cover()))
    assert not homes.readable_sums()
    homes.send(Order(3, cover=homes.cover()))
    assert len(homes.readable_sums()) == 1, "an idle step brings the group together again"


def test_a_home_that_restarts_between_its_plan_and_its_order_costs_no_sum(street):
    homes = street("admm")
    homes.send(Order(0, cover=homes.cover()))
    homes.send(Order(0, 1, [0.1] * HORIZON, fresh=True))
    homes.restart(3)
    homes.send(Order(1, apply=1, cover=homes.cover()))
    assert len(homes.readable_sums()) == 3


def test_one_slot_of_the_wall_clock_cannot_be_asked_for_as_two_steps(street):
    homes, origin = street("broadcast", clock="wall"), 1.8e9
    homes.send(Order(1, origin=origin, cover=homes.cover()))
    for home in HOMES:
        homes.restart(home)
    homes.send(Order(2, origin=origin - 1800, cover=homes.cover(HOMES[1:])))
    assert len(homes.readable_sums()) == 1


def test_the_one_home_that_still_has_its_old_plan_does_not_show_it(street):
    homes = street("admm")
    homes.send(Order(0, cover=homes.cover()))
    homes.send(Order(0, 1, [0.1] * HORIZON, fresh=True))
    order = Order(1, apply=1, cover=homes.cover())
    homes.send(order, HOMES[1:])
    homes.send(order._replace(cover=homes.cover()))  # Asked again, the others forget their plans.
    homes.send(Order(1, 1, [0.0] * HORIZON))
    assert not homes.leaks()
