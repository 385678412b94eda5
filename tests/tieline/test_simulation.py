"""A quick batch of seeded faults, and proof that the checks can fail."""

import os
from dataclasses import replace

import pytest

from agents.household import Household
from agents.sites.last_plan import LastPlan
from agents.sites.simulated import SimulatedHome
from central_entity.members import Members
from examples.error_feedback import four_bits
from grid_operator import microgrids
from grid_operator.congestion import relief
from grid_operator.planners.paper import joint, joint_qp
from grid_operator.planners.paper.joint import PricePlanner
from grid_operator.records.accounts import Accounts
from gridmodel.network.feeder_limits import Bounds
from gridmodel.settings import NetworkTable
from protocol.encodings.codecs import StatefulCodec
from protocol.messages import Order
from protocol.roster import Roster
from protocol.session import Session
from tests.support.audit import table
from tests.support.processes import tieline
from tieline.studies.faults import outcome


# In 54 to 234, a central entity comes back in a quick run, or within a slot of the wall clock.
# In 51, the first step has errors to go by only for the present. In 643 the margins are
# wider than the range between the limits.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(9), 51, 54, 118, 120, 234, 643])
def test_every_check_holds(seed):
    assert not (found := outcome(seed, "batteries"))["problem"], found


@pytest.mark.slow
def test_spent_batteries_may_idle_where_a_margin_takes_all_the_room():
    assert not (found := outcome(974))["problem"], found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_it_holds_where_homes_bid_under_flatness(seed):
    assert not (found := outcome(seed, "flat bids"))["problem"], found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_it_holds_with_an_encoding_that_keeps_state_and_messages_that_are_lost(seed):
    found = outcome(seed, method=four_bits)
    assert "lost message" in found["kinds"]
    assert not found["problem"], found


def decoding_past_any_gap(decode):
    def broken(codec, frame):
        codec._expected_mark = frame[-1]
        return decode(codec, frame)

    return broken


@pytest.mark.slow
def test_it_finds_two_ends_that_part_and_a_link_that_does_not_recover(monkeypatch):
    monkeypatch.setattr(StatefulCodec, "start_afresh", lambda _: None)
    assert "not whole again" in outcome(0, method=four_bits)["problem"]
    monkeypatch.setattr(StatefulCodec, "decode", decoding_past_any_gap(StatefulCodec.decode))
    assert "another past" in outcome(0, method=four_bits)["problem"]


@pytest.mark.slow
def test_it_finds_voltages_that_are_not_held(monkeypatch):
    assert not any(outcome(seed, "feeder")["problem"] for seed in (3, 4, 5))
    monkeypatch.setattr(Bounds, "add_to", lambda *_: None)
    assert any("out of its band" in outcome(seed, "feeder")["problem"] for seed in (3, 4, 5))


@pytest.mark.slow
def test_the_command_replays_a_seed_exactly(tmp_path):
    for name, options in {"1": ("--seed", 10**9, "--seeds", 3), "2": ("--seed", 10**9 + 2)}.items():
        environment = os.environ | {"PYTHONHASHSEED": name}
        tieline("study", "faults", *options, "--out", tmp_path / name, env=environment)
    batch, alone = (table(tmp_path / name, "faults")["digest"].tolist() for name in "12")
    assert len(set(batch)) == 3
    assert alone == batch[2:]


def pace_counts_only_once_running(self):
    return self.network.give_up_seconds + self.network.pace_seconds * self.running


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "owner", "name", "broken", "problem"),
    [
        (162, Members, "unread", 1, "booked with no household"),  # Silence passes for an answer.
        (27, Session, "_patience", pace_counts_only_once_running, "Gave up"),
        (1, Roster, "_grant_claim", Roster.proved_alive, "duplicate name"),
        (840, NetworkTable, "keep_alive_seconds", 1e9, "Gave up"),
        (41, Household, "fault", lambda *_: None, "not marked degraded"),
    ],
)
def test_it_finds_a_mend_that_was_taken_out(monkeypatch, seed, owner, name, broken, problem):
    if problem != "not marked degraded":
        monkeypatch.setattr(NetworkTable, "redial_seconds", 1e9)  # It would hide a silent parent.
    assert not outcome(seed, "batteries")["problem"]
    monkeypatch.setattr(owner, name, broken)
    assert problem in outcome(seed, "batteries")["problem"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "owner", "name", "broken", "problem"),
    [
        (23, relief, "fits", lambda *_: True, "to the overload"),
        (11, LastPlan, "car_kw", lambda *_: 0.0, "leaves short"),
        (2, microgrids, "_books", lambda _: [0.0] * 7, "not that of its homes"),
        (6, SimulatedHome, "_within_import", lambda _, others, *__: others, "own connection"),
    ],
    ids=["no band", "a car waits for orders", "bills booked as 0", "no fuse"],
)
def test_it_finds_what_is_broken_under_bills(monkeypatch, seed, owner, name, broken, problem):
    assert not outcome(seed, "bills")["problem"]
    monkeypatch.setattr(owner, name, broken)
    assert problem in outcome(seed, "bills")["problem"]


def negated(plan):
    async def broken(*arguments):
        planned = await plan(*arguments)
        orders = [
            each._replace(price=[-p for p in each.price or ()] or None) for each in planned.orders
        ]
        return replace(planned, orders=orders)

    return broken


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "owner", "name", "broken", "problem"),
    [
        (20, joint_qp, "_add_limits", lambda *_: None, "to the overload"),
        (26, PricePlanner, "plan", negated(PricePlanner.plan), "do not help"),
        (26, joint, "orders_for", lambda view, **_: (Order(view.step + 1),) * 2, "do not help"),
        (20, Accounts, "_add_overload", lambda *_: 0.0, "not the transformers'"),
    ],
    ids=["limits left out", "prices negated", "no order", "overload booked as 0"],
)
def test_it_finds_control_that_is_broken(monkeypatch, seed, owner, name, broken, problem):
    assert not outcome(seed, "batteries")["problem"]
    monkeypatch.setattr(owner, name, broken)
    assert problem in outcome(seed, "batteries")["problem"]
