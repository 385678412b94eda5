"""pandapower networks for the tests, and pandapower's own power flow as their oracle."""

import numpy as np
import pandas as pd
import pytest

HOURS = pd.date_range("2024-03-04", periods=48, freq="h")
EVENING = 0.35 + 0.65 * np.exp(-(((np.arange(48) % 24 - 18) / 2) ** 2))


def pandapower():
    return pytest.importorskip("pandapower")


def one_home(kw=100.0, kvar=0.0, metres=20):
    """Bus 2 behind a transformer of 250 kVA."""
    pp = pandapower()
    net = pp.create_empty_network()
    high, low, home = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "0.25 MVA 20/0.4 kV", name="Mill Lane")
    pp.create_line(net, low, home, metres / 1000, "NAYY 4x150 SE", parallel=2)
    pp.create_load(net, home, kw / 1000, kvar / 1000, name="Bakery")
    return net


def with_profile(net, table="load", variable="p_mw", shape=EVENING, index=HOURS):
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    rows = net[table].index
    frame = pd.DataFrame(np.outer(shape, net[table][variable].astype(float)), index, rows)
    ConstControl(net, table, variable, rows, rows, data_source=DFData(frame))
    return net


def random_network(seed):
    """A meshed street with taps, switches of each kind, shunts, and buses that are cut off."""
    pp = pandapower()
    random = np.random.default_rng(seed)
    net = pp.create_empty_network(f_hz=float(random.choice([50, 60])))
    top, high = pp.create_buses(net, 2, 20, index=[40, 7])
    pp.create_ext_grid(net, top, vm_pu=random.uniform(0.98, 1.03))
    pp.create_line(net, top, high, 3.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    low = pp.create_buses(net, 12, 0.4).tolist()
    for _ in range(1 + seed % 2):
        trafo = pp.create_transformer(net, high, low[0], "0.25 MVA 20/0.4 kV", df=0.9)
        net.trafo.loc[trafo, ["tap_pos", "parallel"]] = seed % 5 - 2, 1 + (seed % 3 == 0)
        net.trafo.loc[trafo, "tap_side"] = "lv" if seed % 4 > 1 else "hv"
    pp.create_switch(net, low[0], low[1], "b")
    for number, bus in enumerate(low[2:], start=2):
        near = low[random.integers(number)]
        km = random.uniform(0.02, 0.1)
        line = pp.create_line(net, near, bus, km, "NAYY 4x50 SE", parallel=1 + number % 2, df=0.8)
        net.line.loc[line, "g_us_per_km"] = random.choice([0, 5])
        pp.create_load(net, bus, *random.uniform(0, 0.01, 2), scaling=random.uniform(0.5, 1))
    for is_closed in (True, False):
        line = pp.create_line(net, low[3 + is_closed], low[9], 0.1, "NAYY 4x50 SE")
        pp.create_switch(net, low[9], line, "l", closed=is_closed)
    net.bus.loc[low[11], "in_service"] = False
    pp.create_sgen(net, low[5], 0.02, -0.005)
    pp.create_shunt(net, low[6], -0.004, p_mw=0.001, step=2, max_step=2, vn_kv=0.42)
    pp.create_motor(net, low[7], 0.005, 0.8, efficiency_percent=90, loading_percent=70)
    pp.create_asymmetric_load(net, low[8], *[0.001] * 3, *[0.0007] * 3)
    return net


def random_phased_network(seed):
    """A street with loads and panels on single phases, behind a transformer of some kind."""
    pp = pandapower()
    random = np.random.default_rng(seed)
    net = pp.create_empty_network()
    high = pp.create_bus(net, 20)
    grid = {"s_sc_max_mva": 1000, "rx_max": 0.1, "r0x0_max": 0.1, "x0x_max": 1.0}
    pp.create_ext_grid(net, high, vm_pu=random.uniform(1, 1.04), **grid)
    low = pp.create_buses(net, 9, 0.4).tolist()
    pp.create_transformer(net, high, low[0], "0.25 MVA 20/0.4 kV", tap_pos=seed % 3 - 1)
    zero_sequence = {
        "vector_group": ("Dyn", "Dyn", "Yzn")[seed % 3],
        "vk0_percent": random.uniform(3, 6),
        "vkr0_percent": random.uniform(0.5, 1.5),
        "mag0_percent": random.uniform(100, 300),
        "mag0_rx": random.uniform(0, 0.3),
        "si0_hv_partial": 0.9,
    }
    net.trafo = net.trafo.assign(**zero_sequence)
    for number, bus in enumerate(low[1:], start=1):
        near = low[random.integers(number)]
        pp.create_line(net, near, bus, random.uniform(0.03, 0.12), "NAYY 4x50 SE")
        phase = random.choice(list("abc"))
        powers = {f"p_{phase}_mw": random.uniform(0, 0.008), f"q_{phase}_mvar": 0.001}
        pp.create_asymmetric_load(net, bus, name=f"home-{number}", **powers)
    net.line["r0_ohm_per_km"] = net.line["r_ohm_per_km"] * random.uniform(2, 5, len(net.line))
    net.line["x0_ohm_per_km"] = net.line["x_ohm_per_km"] * random.uniform(2, 5, len(net.line))
    net.line["c0_nf_per_km"] = net.line["c_nf_per_km"]
    pp.create_load(net, low[3], 0.01, 0.002)
    pp.create_asymmetric_sgen(net, low[7], p_b_mw=0.0046)
    pp.create_asymmetric_load(net, low[8], p_a_mw=0.003, p_c_mw=0.001, q_b_mvar=0.002)
    return net


def voltages_by_phase(net):
    """pandapower's three-phase flow, with a row for each phase."""
    pandapower().runpp_3ph(net, numba=False)
    return net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().T


def lanes(path, homes, ohms=0.06, amperes=100.0):
    """Writes two lanes with a load for each home, the first lane with two of them."""
    pp = pandapower()
    net = pp.create_empty_network()
    grid, busbar = pp.create_bus(net, 20), pp.create_bus(net, 0.4, name="busbar")
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, busbar, "0.25 MVA 20/0.4 kV")
    for lane in (homes[:2], homes[2:]):
        near = busbar
        for home in lane:
            bus = pp.create_bus(net, 0.4, name=f"at {home}")
            cable = 0.1, ohms / 0.1, 0.08, 0, amperes / 1000
            pp.create_line_from_parameters(net, near, bus, *cable, name=f"to {home}")
            pp.create_load(net, bus, 0.0, name=home)
            near = bus
    pp.to_json(net, str(path))
    return net


def extremes_by_pandapower(net, results):
    """The lowest and the highest low voltage, and the fullest cable, with each home at its load."""
    found = []
    only_loads_change = {"bus_pq": True, "trafo": False, "gen": False}
    for _, rows in results.households.groupby("step"):
        demand_mw = rows.set_index("household")["demand_kw"] / 1000
        net.load["p_mw"] = net.load["name"].map(demand_mw).fillna(net.load["p_mw"])
        pandapower().runpp(net, numba=False, recycle=only_loads_change if found else None)
        voltages = net.res_bus["vm_pu"][net.bus["vn_kv"] < 1]
        found.append((voltages.min(), voltages.max(), net.res_line["loading_percent"].max()))
    low, high, percent = np.transpose(found)
    return low.min(), high.max(), percent.max()
