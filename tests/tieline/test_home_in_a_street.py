"""What a real home does among replayed ones, on a clock that takes no time."""

import json
import math
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from grid_operator.records.journal import journal_path
from tests.support.grids import small
from tests.support.house import TICK
from tests.support.owner import BATTERY, CAR, is_handed_back
from tests.support.virtual_street import VirtualStreet

LIVE = {
    "time": {"clock": "wall", "steps": "forever", "step_minutes": 2 / 60},
    "control": {"forecast": "adaptive", "present": "own-meter"},
    "batteries": {"model": "datasheet", "capacity_kwh": 0.02, "spread": 0}
    | {"max_charge_kw": 2, "max_discharge_kw": 1.5},
    "microgrid": [{"name": "north", "households": ["real"]}, {"name": "south", "households": 2}],
}
EIGHT = [
    {"name": "north", "households": ["real", *(f"home-{n:02}" for n in range(1, 8))]},
    {"name": "south", "households": 8},
]


@pytest.fixture
def street(tmp_path):
    """A street whose real home has a battery, and a load that swings every 20 s."""
    with closing(VirtualStreet(tmp_path, BATTERY)) as street:
        owner = street.owner
        owner.set(own_mode_rests=True)

        def swing():
            owner.house.state["load_kw"] = 0.6 + 2 * math.sin(math.pi * owner.clock.unix() / 10)

        owner.clock.repeat(swing, TICK)
        yield street


def works(street, seconds=8):
    """Whether the battery is steered in the last seconds of so many more."""
    street.lasts(seconds)
    last = street.owner.log(street.owner.clock.unix() - 2)
    assert last["battery"].any() == (last["mode"] == "manual").any()
    return last["battery"].any()


def test_a_hundred_steps_are_booked_as_the_house_logged_them(street):
    street.start(small(**LIVE | {"time": LIVE["time"] | {"steps": 100}}), "broadcast")
    street.lasts(210)
    results, rows, log = street.results, street.rows(), street.owner.log()
    assert results.steps["step"].tolist() == rows["step"].tolist() == list(range(100))
    slots = log.groupby(log["time"] // 2 * 2)
    begins = [pd.Timestamp(time).timestamp() for time in rows["time"]]
    means = slots[["grid", "battery"]].mean().loc[begins]
    assert np.abs(means["grid"].to_numpy() - rows["demand_kw"]).mean() < 0.05
    assert np.abs(means["battery"].to_numpy() - rows.eval("demand_kw - net_kw")).mean() < 0.05
    assert np.abs(slots["kwh"].first()[begins].to_numpy() - rows["soc_kwh"]).max() < 2e-4
    assert results.cost < 0.5 * results.summary["no_control_cost"]
    assert log["battery"].between(-1.5, 2).all()
    assert is_handed_back(street.owner.latest())


@pytest.mark.parametrize("mode", ["broadcast", "envelope", "central"])
def test_the_battery_is_handed_back_while_the_operator_is_gone(street, mode):
    street.start(small(**LIVE), mode)
    assert works(street)
    street.kill()
    assert not works(street)
    street.start_operator()
    assert works(street, 12)
    steps = street.results.steps
    assert steps["step"].tolist() == list(range(len(steps)))
    assert steps["skipped"].sum() >= 2


def test_the_battery_is_handed_back_while_readings_are_none(street, capsys):
    street.start(small(**LIVE), "broadcast")
    garbled = [{"garbled": {"grid": text}} for text in ("unavailable", "", "nan", 9e7)]
    for fault in ({"frozen": True}, *garbled):
        assert works(street)
        street.owner.set(**fault)
        assert not works(street, 4)
        street.owner.set(frozen=False, garbled={})
    assert works(street)
    assert street.rows()["demand_kw"].abs().max() < 5
    assert "9e+07 is absurd" in capsys.readouterr().err


def test_a_battery_of_the_other_sign_is_handed_back_and_left_out_of_the_plan(street, capsys):
    owner = street.owner
    owner.device.write_text(owner.device.read_text().replace('_w", ', '_w", lag_seconds = 2, '))
    owner.set(battery_sign=-1)
    street.start(small(**LIVE), "central")
    assert not works(street, 60)
    assert "turn `sign` round" in capsys.readouterr().err
    assert street.results.steps["faults"].iloc[-1] == 1
    entries = map(json.loads, journal_path(street.out).read_text().splitlines()[1:-1])
    orders = [entry["orders"][0] for entry in entries if "orders" in entry]
    planned = [order["setpoints"] for order in orders if "setpoints" in order]
    assert np.any(planned)
    assert not np.any(planned[-1])


def test_the_measured_charge_keeps_the_reserve(street):
    batteries = LIVE["batteries"] | {"min_soc_kwh": 0.015, "initial_soc_kwh": 0.02}
    street.start(small(**LIVE | {"batteries": batteries}), "broadcast")  # The house has 0.01.
    street.lasts(60)
    log = street.owner.log()
    assert log["battery"][log["kwh"] < 0.0149].min() == 0
    assert log["battery"].min() < 0 < log["battery"].max()


def test_a_device_works_under_masks(street):
    street.start(small(**LIVE | {"microgrid": EIGHT}, network={"privacy": "sums"}), "broadcast")
    assert works(street, 24)
    results = street.results
    booked = results.microgrids.query("microgrid == 'north' and households == 8").set_index("step")
    own = results.households.query("microgrid == 'north'").groupby("step")["demand_kw"].sum()
    assert len(booked) >= 5
    np.testing.assert_allclose(booked["demand_kw"], own[booked.index], atol=1e-4)


@pytest.mark.parametrize(
    ("aim", "privacy", "is_watched"),
    [("bills", "sums", False), ("bills", "none", True), ("flat", "none", False)],
)
def test_a_real_home_with_a_tariff_books_its_bill(tmp_path, aim, privacy, is_watched):
    tables = LIVE | {
        "control": LIVE["control"] | {"aim": aim},
        "data": {"timezone": "UTC"},
        "tariff": {"import": 0.3, "export": 0.05},
        "microgrid": EIGHT,
        "line": [],
        "network": {"privacy": privacy},
    }
    devices = BATTERY + CAR
    with closing(VirtualStreet(tmp_path, devices, energy_kwh=5, ready_by="22:23")) as street:
        street.owner.set(plugged=True)
        street.start(small(**tables), "broadcast", watch_only=is_watched)
        street.lasts(16)
        ticks = street.owner.log().to_dict("records")
    assert all(map(is_handed_back, ticks)) == is_watched
    if not is_watched:
        assert ticks[-1]["car"] > 11
    last = street.rows().iloc[-1]
    assert last["bill"] == pytest.approx(last["demand_kw"] * 0.3 / 1800, abs=5e-4)


def test_without_orders_a_car_waits_for_the_hour_that_it_had_planned(tmp_path):
    tables = LIVE | {
        "time": LIVE["time"] | {"horizon": 60},
        "control": LIVE["control"] | {"aim": "bills"},
        "data": {"timezone": "UTC"},
        "tariff": {"import": {"00:00": 0.4, "22:14": 0.1}},
    }
    with closing(VirtualStreet(tmp_path, CAR, energy_kwh=0.1, ready_by="22:15")) as street:
        street.owner.set(plugged=True)
        street.start(small(**tables), "broadcast")
        street.lasts(16)
        street.kill()
        lost = street.owner.clock.unix()
        street.lasts(84)
        log = street.owner.log(lost)
    is_cheap = pd.to_datetime(log["time"], unit="s").dt.minute >= 14
    assert log["car"][~is_cheap].max() == 0 < (~is_cheap).sum()
    assert log["car_kwh"].iloc[-1] == pytest.approx(0.1, abs=0.01)


def test_without_orders_a_car_gives_way_to_a_hob_but_only_as_a_step_begins(tmp_path):
    north = {"name": "north", "households": ["real"], "import_limit_kw": 10}
    tables = LIVE | {
        "time": LIVE["time"] | {"step_minutes": 0.25, "horizon": 30},
        "control": LIVE["control"] | {"aim": "bills"},
        "data": {"timezone": "UTC"},
        "tariff": {"import": 0.3},
        "microgrid": [north, {"name": "south", "households": 2}],
        "line": [],
    }
    with closing(VirtualStreet(tmp_path, CAR, energy_kwh=0.8, ready_by="22:21")) as street:
        street.owner.set(plugged=True)
        street.start(small(**tables), "broadcast")
        street.lasts(80)
        street.kill()
        street.lasts(20)
        street.owner.set(hob_kw=3)
        lost = street.owner.clock.unix()
        street.lasts(90)
        log = street.owner.log(lost)
    changes = log[log["car"].diff().abs() > 0]
    assert log["car"].min() < 4.2
    assert changes["time"].diff().min() > 13
