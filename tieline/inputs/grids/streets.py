"""Finds the low-voltage grids in a network, with their connections, ratings and batteries."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridmodel.errors import InputError
from tieline.inputs.grids.network import Net

_LOW_VOLTAGE_KV = 1.0
_EFFICIENCY = 0.95
_ELEMENTS = ("load", "sgen", "storage")


class Street(NamedTuple):
    """The grid that one transformer feeds, or several in parallel.

    Each of its `buses` has a connection.
    """

    name: str
    rating_kw: float
    buses: list[int]


def household(bus: int) -> str:
    return f"bus-{bus}"


def in_service(net: Net, table: str) -> Any:
    return net[table][net[table]["in_service"].astype(bool)]


def streets_of(net: Net, notes: list[str]) -> list[Street]:
    from pandapower import topology

    opened = net.switch.query("et == 't' and not closed")["element"]
    trafos = (
        in_service(net, "trafo")
        .drop(opened, errors="ignore")
        .query(f"vn_lv_kv <= {_LOW_VOLTAGE_KV}")
    )
    connected = {int(bus) for table in _ELEMENTS for bus in in_service(net, table)["bus"]}
    graph = topology.create_nxgraph(net, include_trafos=False, include_trafo3ws=False)
    found = []
    for buses in topology.connected_components(graph):
        feeding = trafos[trafos["lv_bus"].isin(buses)]
        if len(feeding) and connected & buses:
            rating = 1000 * (feeding["sn_mva"] * feeding["parallel"] * feeding["df"]).sum()
            found.append(
                (int(feeding.index[0]), round(float(rating), 6), sorted(connected & buses))
            )
            if len(feeding) > 1:
                notes.append(f"Transformers {list(feeding.index)} feed one grid, and count as one.")
    if not found:
        raise InputError(
            "The network has no low-voltage transformer with a load behind it. Of SimBench's "
            "codes, take one with LV or MVLV in it."
        )
    inside = [bus for _, _, buses in found for bus in buses]
    for table in (*_ELEMENTS, "gen", "motor", "asymmetric_load", "asymmetric_sgen", "ward"):
        rows = in_service(net, table)
        if count := (~rows["bus"].isin(inside if table in _ELEMENTS else [])).sum():
            notes.append(f"Left out of the scenario: {count} of the table {table}.")
    return [Street(f"trafo-{number}", rating, buses) for number, rating, buses in sorted(found)]


def batteries(net: Net, buses: list[int], hours: float) -> pd.DataFrame:
    """Returns a row for each connection, with the sum of its storages."""
    rows = in_service(net, "storage")

    def column(name: str, default: float = np.nan) -> "pd.Series[float]":
        values = rows[name] if name in rows else pd.Series(np.nan, rows.index)
        return pd.Series(values, dtype=float).fillna(default)

    capacity = 1000 * column("max_e_mwh", 0)
    # SimBench's bounds and p_mw describe a solar plant with its battery. Its rating is sn_mva.
    rated = column("sn_mva").fillna(column("p_mw").abs())
    up, down = (
        1000 * bound.where(bound > 0).fillna(rated).fillna(0)
        for bound in (column("max_p_mw"), -column("min_p_mw"))
    )
    efficiency = column("efficiency_percent", _EFFICIENCY)
    efficiency = efficiency.where(efficiency <= 1, efficiency / 100)
    retention = (1 - column("self-discharge_percent_per_day", 0) / 100) ** (hours / 24)
    sizes = {
        "capacity_kwh": capacity,
        "max_charge_kw": up,
        "max_discharge_kw": down,
        "initial_soc_kwh": capacity * column("soc_percent", 50) / 100,
        "min_soc_kwh": 1000 * column("min_e_mwh", 0),
    }
    fractions = dict.fromkeys(("charge_efficiency", "discharge_efficiency"), efficiency)
    sums = pd.DataFrame(sizes).groupby(rows["bus"]).sum().reindex(buses, fill_value=0.0)
    means = pd.DataFrame(fractions | {"retention": retention}).groupby(rows["bus"]).mean()
    table = sums.round(4).join(means).fillna(1.0)
    return table.set_axis(pd.Index(map(household, buses), name="household"))
