"""Homes on single phases: the flow against pandapower's, the verdict, and the limits held."""

from collections import Counter

import numpy as np
import pytest

import tieline
from gridmodel.network.circuit import CONNECTIONS
from tests.support.networks import (
    HOURS,
    one_home,
    pandapower,
    random_phased_network,
    voltages_by_phase,
)
from tieline.inputs.grids.network import PowerNetwork
from tieline.inputs.grids.pandapower_file import PandapowerFile
from tieline.results.verdict import flow_warnings, on_the_flow
from tieline.simulation.feeders import lanes_file

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
HOMES = [f"home-{number}" for number in range(1, 9)]


def network_of(net):
    return PowerNetwork(PandapowerFile(pandapower().to_json(net), "net"))


def flow_of(net, notes):
    network = network_of(net)
    return network.solve(*network.background([], HOURS[:1], notes).at([0], network.circuit.points))


def ieee_feeder():
    from pandapower.networks import ieee_european_lv_asymmetric

    return ieee_european_lv_asymmetric("on_peak_566")


@pytest.mark.parametrize("seed", [*range(6), "ieee"])
def test_the_flow_is_pandapowers_on_each_phase(seed):
    pandapower()
    net = ieee_feeder() if seed == "ieee" else random_phased_network(seed)
    notes = []
    flow = flow_of(net, notes)
    theirs = voltages_by_phase(net)
    assert np.ptp(theirs, axis=0).max() > 0.01
    np.testing.assert_allclose(flow.voltage_pu[0], theirs.ravel(), atol=3e-4)
    loading = abs(flow.line_percent).reshape(3, -1).max(axis=0)
    np.testing.assert_allclose(loading, net.res_line_3ph["loading_percent"], atol=0.05)
    trafo = net.res_trafo_3ph["loading_percent"]
    np.testing.assert_allclose(flow.transformer_percent[0], trafo, atol=0.5)
    assert notes == []


def test_the_usual_zero_sequence_stands_in_and_is_named():
    net = one_home(kw=0, metres=400)
    pandapower().create_asymmetric_load(net, 2, p_b_mw=0.02)
    notes = []
    flow = flow_of(net, notes)
    assert "4 times their resistance" in notes[0]
    assert "taken as Dyn" in notes[1]
    lines = net.line
    net.line = lines.assign(
        r0_ohm_per_km=4 * lines.r_ohm_per_km, x0_ohm_per_km=4 * lines.x_ohm_per_km, c0_nf_per_km=0
    )
    ideal = {"mag0_percent": 1e6, "mag0_rx": 0, "si0_hv_partial": 0.9, "vector_group": "Dyn"}
    net.trafo = net.trafo.assign(vk0_percent=0, vkr0_percent=0, **ideal)
    net.ext_grid = net.ext_grid.assign(s_sc_max_mva=1e4, rx_max=0.1, r0x0_max=0.1, x0x_max=1)
    np.testing.assert_allclose(flow.voltage_pu[0], voltages_by_phase(net).ravel(), atol=1e-4)


def test_a_home_stands_on_the_phases_that_carry_its_load():
    net = one_home()
    loads = {"one": (0, 5, 0.2), "two": (3, 0, 2), "idle": (0, 0, 0)}
    for name, kw in loads.items():
        pandapower().create_asymmetric_load(net, 2, *np.divide(kw, 1000), name=name)
    network = network_of(net)
    connections = network.points_of([*loads, "Bakery", "bus-2"]) // network.circuit.size
    assert [CONNECTIONS[each] for each in connections] == ["b", "ac", "abc", "abc", "abc"]


def test_a_seed_deals_homes_evenly_whatever_their_order():
    network = PowerNetwork(PandapowerFile(lanes_file([HOMES[:3], HOMES[3:]], 0.1), "net"))
    assert network.circuit.phases == 1
    deals = [network.dealt(seed).points_of(HOMES) for seed in range(4)]
    assert len(set(map(tuple, deals))) == 4
    assert Counter(deals[0] // network.circuit.size) == {1: 3, 2: 3, 3: 2}
    assert network.dealt(0).points_of(HOMES[::-1]).tolist() == deals[0].tolist()[::-1]


def street_on(net, folder, limits):
    """Eight homes, whose cars all come at once and stay for the night."""
    pandapower().to_json(net, str(folder / "net.json"))
    rows = [",".join(["time", *HOMES]), *(f"{hour}" + ",0.5" * len(HOMES) for hour in HOURS)]
    (folder / "homes.csv").write_text("\n".join(rows))
    visits = [f"{home},2024-03-04 18:00,2024-03-05 07:00,14,7.4" for home in HOMES]
    (folder / "cars.csv").write_text(
        "\n".join(["household,plug_in,plug_out,energy_kwh,max_kw", *visits])
    )
    (folder / "s.toml").write_text(f"""format = 1
        time = {{ start = 2024-03-04T16:00:00, step_minutes = 60, steps = 16, horizon = 15 }}
        data = {{ path = "homes.csv", unit = "kW", columns = "homes" }}
        batteries = {{ capacity_kwh = 0 }}
        cars = {{ path = "cars.csv" }}
        tariff = {{ import = 0.3, export = 0.05 }}
        control = {{ present = "measured" }}
        powerflow = {{ path = "net.json" }}
        limits = {{ {limits} }}
        microgrid = [{{ name = "street", households = 8 }}]
    """)
    return tieline.load_scenario(folder / "s.toml")


def extremes_by_pandapower(net, results):
    loads = net.asymmetric_load
    columns = ["p_a_mw", "p_b_mw", "p_c_mw"]
    is_on = loads.loc[:7, columns].to_numpy() > 0
    demand = results.households.pivot(index="step", columns="household", values="demand_kw")
    found = []
    for kw in np.unique(demand[HOMES].to_numpy().round(3), axis=0):
        loads.loc[:7, columns] = is_on * kw[:, None] / 1000
        found.append((voltages_by_phase(net).min(), net.res_line_3ph["loading_percent"].max()))
    lowest, fullest = np.transpose(found)
    return lowest.min(), fullest.max()


def weak_street():
    net = random_phased_network(4)
    net.asymmetric_sgen["in_service"] = False  # At a home's bus, it would be on that one's meter.
    return net


def test_the_verdict_names_the_phase(tmp_path):
    net = weak_street()
    results = tieline.run(
        street_on(net, tmp_path, "min_voltage_pu = 0.97"), "none", transport="memory"
    )
    found = results.summary["powerflow"]["min_voltage_pu"]
    assert found["value"] == pytest.approx(extremes_by_pandapower(net, results)[0], abs=3e-4)
    weakest = "abc"[voltages_by_phase(net).min(axis=1).argmin()]
    assert f", phase {weakest}, on 2024-03-04 18:00" in on_the_flow(results)[0]
    assert set(results.buses["phases"].dropna()) == set("abc")


@pytest.mark.parametrize("mode", ["broadcast", "admm", "lease", "optimum"])
def test_voltages_and_cables_are_held_on_each_phase(tmp_path, mode):
    net = weak_street()
    scenario = street_on(net, tmp_path, "min_voltage_pu = 0.97, cable_percent = 50")
    results = tieline.run(scenario, mode, transport="memory")
    flow = results.summary["powerflow"]
    assert flow["no_control_min_voltage_pu"]["value"] < 0.95
    assert flow["no_control_line_percent"]["value"] > 60
    lowest, fullest = extremes_by_pandapower(net, results)
    assert lowest > 0.968
    assert fullest < 51
    assert results.summary["unmet_kwh"] < 0.01


def test_dealt_homes_are_judged_and_held_by_their_phases(tmp_path):
    net = weak_street()
    net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]] = 0.001
    net.asymmetric_load[["q_a_mvar", "q_b_mvar", "q_c_mvar"]] = 0.0
    net.ext_grid["vm_pu"] -= 0.03
    balanced = street_on(net, tmp_path, "min_voltage_pu = 0.97")
    dealt = balanced.replace(powerflow={"single_phases": True, "seed": 1})
    even, uneven = (
        tieline.run(each, "broadcast", transport="memory").summary["powerflow"]
        for each in (balanced, dealt)
    )
    idle = "no_control_min_voltage_pu"
    assert "phase" not in even[idle]
    assert uneven[idle]["value"] < even[idle]["value"] - 0.01
    assert uneven[idle]["value"] < 0.96 < 0.969 < uneven["min_voltage_pu"]["value"]
    assert all(place.point >= dealt.grid.feeder.circuit.size for place in dealt.grid.feeder.places)


def test_a_network_that_the_flow_by_phase_cannot_solve_gets_no_verdict(tmp_path):
    net = weak_street()
    pandapower().create_gen(net, 4, 0.001)
    results = tieline.run(street_on(net, tmp_path, ""), "none", transport="memory")
    (warning,) = flow_warnings(results, "none")
    assert "single phases, and the table gen" in warning
