"""Reading a pandapower network: its power flow, its profiles, and what the import makes of it."""

import json

import numpy as np
import pandas as pd
import pytest

import tieline
from tests.support.networks import (
    EVENING,
    HOURS,
    one_home,
    pandapower,
    random_network,
    with_profile,
)
from tieline.inputs.grids.importing import write_scenario
from tieline.inputs.grids.network import PowerNetwork
from tieline.inputs.grids.pandapower_file import PandapowerFile
from tieline.inputs.grids.pandapower_flow import solved_by_pandapower
from tieline.inputs.grids.profile_times import rows_at

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def own_flow(net, solve=PowerNetwork.solve):
    network = PowerNetwork(PandapowerFile(pandapower().to_json(net), "net"))
    background = network.background([], HOURS[:1], [])
    return network, solve(network, *background.at([0], network.circuit.points))


def by_pandapower(network, kw, kvar):
    return solved_by_pandapower(network.wiring, kw, kvar)


@pytest.mark.parametrize("solve", [PowerNetwork.solve, by_pandapower])
@pytest.mark.parametrize("seed", range(6))
def test_the_flow_is_pandapowers(seed, solve):
    net = random_network(seed)
    network, flow = own_flow(net, solve)
    assert network.wiring.obstacle is None
    pandapower().runpp(net, numba=False)
    voltages = flow.voltage_pu[0, network.wiring.node_of]
    np.testing.assert_allclose(voltages, net.res_bus["vm_pu"], atol=2e-5)
    loading = net.res_line["loading_percent"][network.wiring.lines.rows.index].fillna(0)
    np.testing.assert_allclose(abs(flow.line_percent[0]), loading, atol=0.01)
    np.testing.assert_allclose(
        flow.transformer_percent[0], net.res_trafo["loading_percent"], atol=0.05
    )


def test_a_tap_counts_though_its_changer_has_no_type():
    net = one_home()
    net.trafo["tap_pos"] = -2
    pandapower().runpp(net, numba=False)
    right = net.res_bus["vm_pu"][2]
    net.trafo["tap_changer_type"] = None
    for solve in (PowerNetwork.solve, by_pandapower):
        assert own_flow(net, solve)[1].voltage_pu[0, 2] == pytest.approx(right, abs=1e-5)
    assert right > 1.03


def test_a_generator_that_holds_its_voltage_is_left_to_pandapower():
    net = one_home(metres=200)
    pandapower().create_gen(net, 2, 0.01, vm_pu=1.01)
    network, flow = own_flow(net)
    assert network.wiring.obstacle == "the table gen"
    assert flow.voltage_pu[0, 2] == pytest.approx(1.01)


def test_a_moment_beyond_the_profiles_has_the_same_hour_of_the_nearest_day():
    moments = pd.DatetimeIndex(["2024-03-01 05:30", "2024-03-05 05:30", "2024-04-01 05:30"])
    rows, is_covered = rows_at(HOURS, moments)
    assert (rows.tolist(), is_covered) == ([5, 29, 29], False)


class Imported:
    def __init__(self, net, folder, timezone=None):
        pandapower().to_json(net, str(folder / "net.json"))
        self.folder = folder / "street"
        arguments = self.folder, None, None, None, True, timezone
        self.said = "\n".join(write_scenario(str(folder / "net.json"), *arguments))
        self.scenario = tieline.load_scenario(self.folder / "scenario.toml")
        self.homes = pd.read_csv(self.folder / "homes.csv", index_col="time")

    def run(self, mode="broadcast"):
        return tieline.run(self.folder / "scenario.toml", mode, transport="memory")


def test_a_limit_that_is_kept_keeps_the_transformer_within_its_rating(tmp_path):
    net = one_home(230, 130)
    pandapower().create_storage(net, 2, 0, max_e_mwh=0.15, sn_mva=0.1)
    street = Imported(with_profile(with_profile(net), variable="q_mvar"), tmp_path)
    (limit_kw,) = street.scenario.grid.limits.import_kw
    net.load["p_mw"] = limit_kw / 1000
    pandapower().runpp(net, numba=False)
    assert net.res_trafo["loading_percent"][0] == pytest.approx(100, abs=0.5)
    assert street.run("none").summary["overload_kwh"] > 0
    results = tieline.run(street.scenario, "broadcast", forecast="perfect", transport="memory")
    assert results.summary["overload_kwh"] < 0.01
    assert results.powerflow["transformer_percent"].max() < 100.5


@pytest.mark.parametrize("how", ["switch", "no supply", "out of service"])
def test_a_spare_transformer_is_named_and_not_counted(tmp_path, how):
    pp = pandapower()
    net = one_home()
    high = pp.create_bus(net, 20) if how == "no supply" else 0
    spare = pp.create_transformer(net, high, 1, "0.4 MVA 20/0.4 kV", name="Spare")
    net.trafo.loc[spare, "in_service"] = how != "out of service"
    pp.create_switch(net, high, spare, "t", closed=how != "switch")
    street = Imported(with_profile(net), tmp_path)
    assert street.scenario.grid.limits.export_kw == (250,)
    assert "do not count: Spare" in street.said


def test_a_storage_without_a_rate_is_left_out_and_named(tmp_path):
    net = one_home()
    pandapower().create_storage(net, 2, 0, max_e_mwh=0.1, name="Cellar")
    street = Imported(with_profile(net), tmp_path)
    assert not street.scenario.homes[0].battery.usable
    assert "max_p_mw or min_p_mw: Cellar" in street.said


def test_profiles_that_are_shared_or_on_scaling_multiply(tmp_path):
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    net = one_home()
    pandapower().create_load(net, 1, 0.5, scaling=0.5)
    shared = DFData(pd.DataFrame({"all": EVENING}, HOURS))
    ConstControl(net, "load", "p_mw", [0, 1], "all", shared, scale_factor=0.01)
    ConstControl(net, "load", "scaling", 0, "all", shared)
    ConstControl(net, "ext_grid", "vm_pu", 0, "all", shared)
    street = Imported(net, tmp_path)
    np.testing.assert_allclose(street.homes["bus-2"], 10 * EVENING**2, atol=1e-4)
    np.testing.assert_allclose(street.homes["bus-1"], 5 * EVENING, atol=1e-4)
    assert "Left out: the profile for vm_pu of ext_grid" in street.said


def test_asymmetric_elements_and_motors_are_added_up(tmp_path):
    pp = pandapower()
    net = one_home(0)
    pp.create_asymmetric_load(net, 2, p_a_mw=0.004, p_b_mw=0.002, scaling=0.5)
    pp.create_asymmetric_sgen(net, 2, p_c_mw=0.001)
    pp.create_motor(net, 2, 0.009, 0.8, efficiency_percent=90, loading_percent=50)
    street = Imported(with_profile(net, "asymmetric_load", "p_a_mw"), tmp_path)
    np.testing.assert_allclose(street.homes["bus-2"], 2 * EVENING + 1 - 1 + 5, atol=1e-4)
    assert set(pd.read_csv(street.folder / "solar.csv")["bus-2"]) == {1}
    assert "stands on the phases of its load" in street.said


def test_a_tap_controller_is_kept_and_works(tmp_path):
    from pandapower.control import DiscreteTapControl

    net = one_home(200, 60, metres=100)
    net.ext_grid["vm_pu"] = 0.97
    DiscreteTapControl(net, 0, 0.99, 1.02)
    pandapower().runpp(net, run_control=True, numba=False)
    right = net.res_bus["vm_pu"][2]
    net.trafo["tap_pos"] = 0
    street = Imported(with_profile(with_profile(net), variable="q_mvar"), tmp_path)
    assert "DiscreteTapControl" in street.said
    assert street.run("none").powerflow["min_voltage_pu"][18] == pytest.approx(right, abs=1e-4)
    with pytest.raises(tieline.InputError, match="DiscreteTapControl"):
        street.scenario.replace(
            control={"aim": "bills"}, tariff={"import": 0.3}, limits={"cable_percent": 90}
        )


def test_a_time_zone_is_kept_where_the_file_has_it_and_asked_for_where_not(tmp_path):
    local = pd.date_range("2024-03-30", periods=48, freq="h", tz="Europe/London") + pd.Timedelta(
        "1D"
    )
    net = with_profile(one_home(), index=local.tz_convert("America/New_York"))
    assert "--timezone" in Imported(net, tmp_path).said
    street = Imported(net, tmp_path, "America/New_York")
    assert street.homes.index[0] == "2024-03-30T20:00:00-04:00"

    net = one_home()
    net.load["profile"] = "day"
    net.profiles = {"load": pd.DataFrame({"time": local, "day": EVENING})}
    street = Imported(net, tmp_path)
    assert street.scenario.file.data.timezone == "Europe/London"
    assert street.homes.index[1] == "2024-03-31T02:00:00+01:00"
    assert street.run("none").summary["powerflow"]["notes"] == []


def test_the_networks_names_are_kept_as_text(tmp_path):
    net = one_home(metres=2000)
    net.bus.loc[2, "name"] = "=cmd|<b>"
    street = Imported(with_profile(net), tmp_path)
    row = pd.read_csv(street.folder / "names.csv").iloc[0].tolist()
    assert row == ["bus-2", "trafo-0", "'=cmd|<b>", "Bakery", "Mill Lane"]
    results = tieline.run(street.scenario, "none", transport="memory", out=tmp_path / "out")
    assert results.summary["powerflow"]["min_voltage_pu"]["place"] == "=cmd|<b>"
    assert "'=cmd|<b>" in results.buses["name"].tolist()
    assert "|<b>" not in (tmp_path / "out" / "report.html").read_text()


def test_a_shape_that_many_elements_share_is_saved_once(tmp_path):
    net = one_home(1)
    pandapower().create_loads(net, [2] * 300, 0.001)
    net.load["profile"] = "day"
    net.profiles = {"load": pd.DataFrame({"time": HOURS, "day": EVENING})}
    street = Imported(net, tmp_path)
    saved = json.loads(
        json.loads((street.folder / "network.json").read_text())["_object"]["tieline"]
    )
    assert np.shape(saved["shapes"]) == (48, 1)
    assert street.homes["bus-2"].max() == 301
    assert len(pandapower().from_json(str(street.folder / "network.json")).load) == 301


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda net: net.line.__setitem__("to_bus", 99), "names a bus that it does not have"),
        (lambda net: net.line.__setitem__("r_ohm_per_km", np.nan), "lacks a value"),
        (lambda net: net.ext_grid.__setitem__("in_service", False), "no low-voltage bus"),
    ],
)
def test_a_damaged_network_is_refused_with_the_cause(tmp_path, spoil, cause):
    net = with_profile(one_home())
    spoil(net)
    with pytest.raises(tieline.InputError, match=cause):
        Imported(net, tmp_path)
    assert not (tmp_path / "street").exists()
