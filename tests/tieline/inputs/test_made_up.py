"""Made-up homes and devices, and the networks that are filled with them."""

import numpy as np
import pandas as pd
import pytest

import tieline
from gridmodel.assets.heat_pump import HEAT
from tests.support.networks import one_home, pandapower
from tieline.inputs.grids.appliances import sessions
from tieline.inputs.grids.importing import write_scenario
from tieline.inputs.grids.network import read_network
from tieline.inputs.grids.streets import streets_of
from tieline.inputs.made_up import KINDS

SHARES = {"cars": 0.8, "heat_pumps": 0.5, "solar": 0.6, "batteries": 0.3}


def street(made_up=SHARES, steps=336, **tables):
    return tieline.load_scenario(
        time={"start": "2025-01-13T12:00", "steps": steps},
        made_up={"home_kwh": 3500} | made_up,
        batteries={"capacity_kwh": 0, "spread": 0},
        microgrid=[{"name": "street", "households": 40}],
        line=[],
        **tables,
    )


def test_each_share_of_the_homes_gets_its_device():
    homes = street().homes
    assert [sum(bool(kind.of(h)) for h in homes) for kind in KINDS.values()] == [32, 20, 24, 12]


def test_homes_and_heat_pumps_are_of_real_sizes_and_differ():
    homes = street({"heat_pumps": 1}).homes
    assert 8760 * np.mean([home.net_kw for home in homes]) == pytest.approx(3500, rel=0.1)
    heat_kw = np.array([home.series[HEAT].kw[:336] for home in homes])
    by_day = heat_kw.reshape(40, 7, 48).mean(axis=(0, 2))
    assert 2.5 < by_day[0] < 3.5
    assert by_day[6] < 0.65 * by_day[0]
    assert 4.5 < heat_kw.max() <= 5
    assert len(set(heat_kw[:, :48].argmax(axis=1))) > 4
    milder = street({"heat_pumps": 1, "coldest_celsius": 0}).homes[0].series[HEAT].kw[:336]
    assert milder.mean() < 0.6 * heat_kw[0].mean()


def test_a_device_is_the_same_whatever_the_runs_length_and_forecast():
    long = street()
    short = street(steps=60, control={"forecast": "adaptive"})
    for one, other in zip(long.homes, short.homes, strict=True):
        assert other.today.demand_kw == pytest.approx(one.today.demand_kw[: other.net.steps])
        assert not any(one.today.unmet_kwh)
    assert street(SHARES | {"seed": 1}).homes[0].today != long.homes[0].today


def test_a_size_for_homes_is_refused_beside_their_data():
    with pytest.raises(tieline.InputError, match="home_kwh: it has no effect beside"):
        street(data={"path": "homes.csv"})


def test_a_chargers_profile_becomes_sessions():
    times = pd.date_range("2024-01-01", periods=96, freq="15min")
    kw = np.zeros(96)
    kw[[4, 5, 6, 20, 95]] = 5.5, 11, 2, 11, 3
    found = sessions(pd.DataFrame({"bus-1": kw}, times))
    assert found.iloc[0].tolist() == [
        "bus-1",
        "2024-01-01T01:07:30",
        "2024-01-01T05:00:00",
        4.625,
        11,
    ]
    assert found["plug_out"].tolist()[1:] == ["2024-01-01T15:00:00", "2024-01-02T09:45:00"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["kerber_landnetz_kabel_1", "dickert_middle_overhead_multiple_worse"]
)
def test_a_public_network_without_profiles_runs_with_devices(tmp_path, name):
    pandapower()
    said = "\n".join(write_scenario(name, tmp_path, None, 8, 12, False, made_up=SHARES))
    text = (tmp_path / "scenario.toml").read_text()
    for size in ("car_kw = 11", "heat_pump_kw = 5", "solar_kw = 8", "home_kwh = 3500"):
        assert size in said
        assert size in text
    results = tieline.run(tmp_path / "scenario.toml", transport="memory")
    assert results.summary["bill"] > 0
    assert 0.9 < results.powerflow["min_voltage_pu"].min() < 1
    ratings = [
        streets_of(read_network(tmp_path / f"{each}.json"), [])[0].rating_kva
        for each in ("network", "larger-transformer")
    ]
    assert ratings[1] / ratings[0] == pytest.approx(1.6, abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_network_with_nothing_of_a_homes_size_is_refused(tmp_path):
    pandapower().to_json(one_home(kw=100), str(tmp_path / "net.json"))
    with pytest.raises(tieline.InputError, match="no connection of up to 30 kW"):
        write_scenario(str(tmp_path / "net.json"), tmp_path / "out", None, None, None, False)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_simbenchs_chargers_and_heat_pumps_are_devices_that_draw_what_they_drew(tmp_path):
    pandapower()
    write_scenario("1-LV-semiurb4--2-sw", tmp_path, "2016-01-20", 192, 8, False)
    scenario = tieline.load_scenario(tmp_path / "scenario.toml")
    cars, pumps = (
        sum(bool(KINDS[k].of(h)) for h in scenario.homes) for k in ("cars", "heat_pumps")
    )
    assert cars >= 5
    assert pumps >= 9
    profiles = read_network(tmp_path / "network.json").profiles
    theirs = profiles.summed(0 * profiles.terms["bus"], 1)[-200:, 0]
    ours = np.sum([home.today.demand_kw for home in scenario.homes], axis=0)
    assert abs(ours - theirs).mean() < 0.002 * abs(theirs).mean()
