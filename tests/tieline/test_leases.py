"""Leases: silent homes within limits that hold, whatever is lost and whoever is greedy."""

import json
from contextlib import closing
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import tieline
from agents.leases.tenant import Tenant
from central_entity.leases.backlog import Backlog
from central_entity.leases.lessor import Lessor
from central_entity.leases.register import Register
from central_entity.leases.terms import Terms
from grid_operator.planners.leases import Leases
from gridmodel.leases import AMPLE_KW, Reason
from protocol.messages import Booking, Lease
from tests.support.bill_audit import audit
from tests.support.grids import small
from tests.support.lane import NOON, QUICK, lane
from tests.support.owner import CAR
from tests.support.silence import run_with_silent_homes, true_overload_kwh
from tests.support.streets import feeder_street, random_street
from tests.support.virtual_street import VirtualStreet
from tieline.inputs.methods import as_method
from tieline.results.findings import finding, warnings
from tieline.results.verdict import verdict_of
from tieline.simulation.checks import simulate
from tieline.simulation.draw import Case, Fault
from tieline.studies import faults, promise

PAST = {"forecast": "adaptive", "present": "measured"}
OTHER = [{"name": "other", "households": 1}]


def run(scenario, mode="lease", **options):
    return tieline.run(scenario, mode, transport="memory", **options)


def peak_and_unmet(ledgers):
    rows = [pd.DataFrame(ledgers[f"h{n}"])[["demand_kw", "unmet_kwh"]] for n in range(8)]
    return sum(each.astype(float) for each in rows).max()


def harm_on_the_lane(_, ledgers):
    peak_kw, unmet_kwh = peak_and_unmet(ledgers)
    return ["an overload"] * bool(peak_kw > 20.001) + ["a short car"] * bool(unmet_kwh > 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_street_keeps_its_limit_and_most_of_the_optimums_saving(tmp_path, seed):
    street = random_street(seed)
    scenario = street.load(tmp_path)
    results = run(scenario)
    audit(results.folder, street)
    assert true_overload_kwh(run(scenario, "selfish"), 15) > 1
    assert true_overload_kwh(results, 15) + results.summary["unmet_kwh"] < 1e-3
    assert results.saving > 0.8 * run(scenario, "optimum").saving
    homes = results.households
    beyond = homes[homes["demand_kw"] > homes["lease_high_kw"] + 1e-6]
    assert (beyond[["car_kw", "charge_kw"]] < 1e-6).all(axis=None), "only what cannot be avoided"
    assert (homes["demand_kw"] >= homes["lease_low_kw"] - 1e-6).all()


def test_homes_with_nothing_to_say_speak_once_a_day_and_the_clock_is_counted_apart(tmp_path):
    results = run(
        lane(tmp_path, time={"start": (NOON + pd.Timedelta(days=1)).isoformat(), "steps": 100})
    )
    assert results.households.query("spoke > 0")["step"].unique().tolist() == [0, 48, 96]
    summary = results.summary
    set_up = 3 * 8  # A hello, a welcome and a finish.
    assert summary["household_messages"] == set_up + 8 * (3 * 2 + 1)
    assert summary["clock_messages"] == 8 * (101 + 101 - 4)
    clock = results.traffic.query("message == 'clock'")
    assert (clock["payload_bytes"] == 3 * clock["messages"]).all(), "only a kind and a step"
    assert results.bookings["renewal"].sum() + results.bookings["load"].sum() == 3 * 8


def test_a_dearer_message_makes_homes_speak_less_and_save_less(tmp_path):
    street = random_street(1, steps=32, limit_kw=30)
    cheap, dear = (run(street.load(tmp_path, control={"message_worth": w})) for w in (0.001, 1.0))
    assert cheap.bookings["gain"].sum() > 5 * dear.bookings["gain"].sum()
    assert cheap.summary["household_messages"] > dear.summary["household_messages"]
    assert cheap.saving > dear.saving


@pytest.mark.parametrize("precision", ["float32", "float16", "int8"])
def test_a_home_holds_exactly_what_its_central_entity_has_granted(tmp_path, precision):
    sent, taken = [], []
    make, take = Lessor._lease, Tenant._take
    with (
        patch.object(Lessor, "_lease", lambda *a: sent.append(make(*a)) or sent[-1]),
        patch.object(Tenant, "_take", lambda home, got: taken.append(got) or take(home, got)),
    ):
        run(random_street(1).load(tmp_path, network={"precision": precision}))
    assert len(sent) > 20
    np.testing.assert_equal([each.band for each in taken], [each.band for each in sent])


def test_a_substation_is_shared_by_need_with_passive_homes(tmp_path):
    microgrids = [
        {"name": "north", "households": ["h0", "h1"], "passive": ["h0"]},
        {"name": "south", "households": ["h2", "h3", "h4", "h5"]},
    ]
    street = random_street(2)
    scenario = street.load(tmp_path, microgrid=microgrids, limits={"import_limit_kw": 11})
    results = run(scenario)
    assert run(scenario, "selfish").summary["overload_kwh"] > 5
    assert results.households.groupby("step")["demand_kw"].sum().max() < 11.001
    assert results.summary["unmet_kwh"] < 1e-3
    south_kw = results.microgrids.query("microgrid == 'south'")["demand_kw"]
    assert south_kw.max() > 11 * 4 / 6 + 1, "more than its standing part"


def test_a_feeder_keeps_its_voltages_and_cables_by_the_ac_flow(tmp_path):
    path = feeder_street(tmp_path, passive=0)
    assert not verdict_of(run(path, "selfish")).holds
    results = run(path)
    assert verdict_of(results).holds
    assert results.summary["unmet_kwh"] < 1e-3


@pytest.mark.parametrize("floor_kw", [0, 4.14])
@pytest.mark.parametrize("frozen_from", [5, 23], ids=["before the cars", "after them"])
def test_the_lane_outlasts_a_blackout(tmp_path, floor_kw, frozen_from):
    scenario = lane(tmp_path, floor_kw, others=OTHER, network={"timeout_seconds": 1})
    fault = Fault("freeze", "street", frozen_from, 0, 0, 1e3)
    assert simulate(Case(scenario, "lease", [fault], 39), 0, harm_on_the_lane).problems in (
        [],
        ["some node never dialled again"],
    )


def test_a_central_entity_that_forgot_its_leases_would_lease_them_twice(tmp_path):
    scenario = lane(tmp_path, others=OTHER, network={"timeout_seconds": 1, "pace_seconds": 4})
    cut_off = [Fault("cut", f"h{n}", 12, 0, 0, 1e3) for n in range(3)]
    case = Case(scenario, "lease", [*cut_off, Fault("power cut", "street", 13, 0, 0, 1)], 34)
    assert simulate(case, 0, harm_on_the_lane).problems == []
    with patch.object(Register, "record", lambda *_: None):
        assert not [each for each in simulate(case, 0).problems if "leased twice" in each]
        with patch.object(
            Lessor, "_doubt_the_record", lambda _, home, n: setattr(home, "serial", n)
        ):
            assert "leased twice" in simulate(case, 0).problems[0]


def test_a_lease_that_is_lost_leaves_the_old_one_counted(tmp_path):
    street = random_street(1, steps=24)
    scenario = street.load(tmp_path, control=PAST, network=QUICK | {"give_up_seconds": 60})
    take = Tenant._take
    random = np.random.default_rng(0)

    def unreliably(home, lease):
        return take(home, lease) if random.random() < 0.6 else None

    def most_leased_kw():
        rows = run(scenario).households
        return rows.groupby("step")["lease_high_kw"].sum().max()

    def trustingly(lessor, tenancy, band, set_band=Lessor._set_band):
        tenancy.counted = band
        set_band(lessor, tenancy, band)

    with patch.object(Tenant, "_take", unreliably):
        assert most_leased_kw() <= 15
        with patch.object(Lessor, "_set_band", trustingly):
            assert most_leased_kw() > 15


def test_a_dead_homes_booking_is_freed_within_the_horizon(tmp_path):
    scenario = lane(tmp_path, 4.14, time={"horizon": 24}, network=QUICK)
    counted = []
    begin = Terms.begin

    def watching(terms, *arguments):
        begin(terms, *arguments)
        counted.append(terms._tenancies["h0"].counted[1].max())

    with patch.object(Terms, "begin", watching):
        results = run_with_silent_homes(scenario, {"h0"}, range(15, 41), "lease")
    assert counted[15] > 4
    assert counted[15 + 24] <= 20 / 8
    assert true_overload_kwh(results, 20) + results.bills["unmet_kwh"].sum() < 1e-3


@pytest.mark.parametrize("asked_kw", [19, AMPLE_KW])
@pytest.mark.parametrize("answers", [True, False])
def test_a_home_that_asks_for_everything_in_every_step_starves_nobody(tmp_path, asked_kw, answers):
    handle = Tenant.handle

    def greedily(home, message):
        reply = handle(home, message)
        if home._ledger.name != "h0" or reply is None:
            return reply
        if type(message) is Lease and not answers:
            return None
        demand = np.full(49, float(asked_kw))
        claims = {"unavoidable_kw": asked_kw * (asked_kw > 20), "is_short": True}
        return Booking(*reply[:2], home.holding.serial, Reason.NEED.value, demand, **claims)

    with patch.object(Tenant, "handle", greedily):
        results = run(lane(tmp_path, network=QUICK))
    assert results.summary["unmet_kwh"] + results.summary["overload_kwh"] < 1e-3
    assert results.saving > 10


def test_cars_that_did_not_hurry_would_leave_a_late_one_short(tmp_path):
    scenario = lane(tmp_path, limit_kw=15.1, tariff={"import": {"01:00": 0.1, "07:00": 0.3}})
    cars = pd.read_csv(tmp_path / "cars.csv")
    cars.loc[7, ["plug_in", "energy_kwh"]] = str(NOON + pd.Timedelta(hours=15)), 20
    cars.to_csv(tmp_path / "cars.csv", index=False)
    scenario = tieline.load_scenario(scenario.path)
    assert run(scenario).summary["unmet_kwh"] < 1e-3
    with patch.object(Backlog, "presses_on", lambda *_: False):
        assert run(scenario).summary["unmet_kwh"] > 5


def test_the_operator_alone_shows_bookings_and_says_so_and_gets_every_bill(tmp_path):
    scenario = random_street(1).load(tmp_path, control=PAST)
    results = run_with_silent_homes(scenario, set(), (), "lease")
    assert results.booked_steps == 16
    np.testing.assert_allclose(results.microgrids["demand_kw"], results.bookings["booked_kw"])
    assert results.summary["bill"] == pytest.approx(results.households["bill"].sum(), abs=1e-4)
    assert "by what the homes had booked" in finding([results])
    assert "the demand is as booked" in " ".join(warnings([results], ["lease"]))
    assert run(scenario).booked_steps == 0


def test_an_operator_that_forgot_an_absent_microgrid_would_lease_twice():
    method = as_method("lease")

    def problems():
        return " ".join(faults.outcome(seed, method=method)["problem"] for seed in (17, 34))

    assert not problems().strip()
    with patch.object(
        Leases, "_counted_before", lambda planner, _: dict.fromkeys((0, 1), np.zeros((1, 7)))
    ):
        assert "of the substation are leased twice" in problems()


@pytest.mark.parametrize("batch", range(3))
def test_seeds_of_both_studies_hold(batch):
    method = as_method("lease")
    found = [faults.outcome(8 * batch + n, method=method) for n in range(8)]
    found.append(promise.outcome(5 * batch, method))
    assert [each for each in found if each["problem"]] == []


def test_a_surprise_does_not_put_a_car_off_into_minutes_that_have_no_lease():
    assert not promise.outcome(305, as_method("lease"))["problem"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"network": {"privacy": "sums"}}, "must see each home's booking"),
        ({"control": {"aim": "flat"}}, 'needs aim = "bills"'),
    ],
)
def test_what_leases_cannot_do_is_refused_with_the_reason(tmp_path, changes, reason):
    with pytest.raises(tieline.InputError, match=reason):
        run(random_street(0).load(tmp_path, **changes))


def test_a_register_outlasts_being_written_anew_and_refuses_another_run(tmp_path):
    settings = random_street(0).load(tmp_path).settings("lease")
    path = tmp_path / "street.leases"
    with closing(Register(path, ["a", "b"], settings)) as register:
        register.require_run_of(1800.0, 0)
        for step in range(100):
            tenancy = register.tenancies["ab"[step > 0]]
            tenancy.move_on_to(step)
            tenancy.serial += 1
            tenancy.counted = tenancy.counted + 0.25
            register.record([tenancy])
    assert len(path.read_text().splitlines()) < 45
    with closing(Register(path, ["a", "b"], settings)) as register:
        assert [(t.serial, t.counted[1, 0]) for t in register.tenancies.values()] == [
            (1, 0.25),
            (99, 24.75),
        ]
        with pytest.raises(tieline.InputError, match="another run"):
            register.require_run_of(3600.0, 200)
    path.write_text(path.read_text() + json.dumps({"name": "a"}) + "\n")
    with pytest.raises(tieline.InputError, match="damaged"):
        Register(path, ["a", "b"], settings)


def test_a_real_car_waits_for_its_lease_and_keeps_to_it_with_no_central_entity(tmp_path):
    north = {"name": "north", "households": ["real"], "import_limit_kw": 6}
    tables = {
        "time": {"clock": "wall", "steps": "forever", "step_minutes": 10 / 60, "horizon": 30},
        "data": {"timezone": "UTC"},
        "control": {"forecast": "adaptive", "present": "own-meter", "aim": "bills"},
        "tariff": {"import": 0.3, "export": 0.05},
        "microgrid": [north, {"name": "south", "households": 2}],
        "line": [],
    }
    keys = {"energy_kwh": 0.25, "ready_by": "22:18:40"}
    with closing(VirtualStreet(tmp_path, CAR, **keys)) as street:
        street.start(small(**tables), "lease")
        street.lasts(45)
        street.owner.set(plugged=True)
        street.lasts(25)
        steered = street.owner.clock.unix()
        street.kill("north")
        street.lasts(220)
        log = street.owner.log(steered)
        rows = street.rows()
    assert 5 < log["grid"].max() <= 6.05
    assert rows["car_kw"].sum() * 10 / 3600 == pytest.approx(0.25, abs=0.02)
    assert rows["spoke"].astype(bool).mean() < 0.5
