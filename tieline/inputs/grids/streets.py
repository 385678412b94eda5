"""Makes microgrids of a network's streets: their connections, their limits and their batteries."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats
from gridmodel.network.circuit import FlowSolver
from tieline.inputs.grids.circuits import rating_kva
from tieline.inputs.grids.network import PowerNetwork, household
from tieline.inputs.grids.pandapower_file import names, numbers
from tieline.inputs.grids.profiles import CONNECTED, Profiles
from tieline.inputs.grids.topology import LOW_VOLTAGE_KV
from user_input.errors import InputError
from user_input.names import some

_NEVER_HOMES = ("gen", "ward", "xward")
_EFFICIENCY = 0.95
_TOLERATED_PERCENT = 102.0
_CORRECTIONS = 4
_LEAST_PART = 0.1  # Of its rating, which a transformer's limit keeps whatever the reactive power.


class Street(NamedTuple):
    """The grid that one transformer feeds, or several in parallel.

    `transformers` are their places among all. Each of its `buses` has a connection.
    """

    name: str
    transformers: list[int]
    rating_kva: float
    buses: list[int]


def streets_of(network: PowerNetwork, notes: list[str]) -> list[Street]:
    file = network.file
    trafos = network.wiring.transformers
    street_of = network.topology.street
    storages = file.in_service("storage").get("bus", ())
    connected = np.unique(np.array([*network.profiles.terms["bus"], *storages], dtype=int))
    streets = street_of[network.wiring.nodes(connected)]
    fed = np.where(network.topology.feeds, street_of[trafos.other], -1)
    found = []
    for street in dict.fromkeys(fed[fed >= 0].tolist()):
        places = np.flatnonzero(fed == street)
        rows = trafos.rows.iloc[places]
        if buses := connected[streets == street].tolist():
            rating = round(float(rating_kva(rows).sum()), 6)
            found.append(Street(f"trafo-{rows.index[0]}", places.tolist(), rating, buses))
            if len(rows) > 1:
                notes.append(f"Transformers {list(rows.index)} feed one grid, and count as one.")
    if not found:
        raise InputError(
            "The network has no low-voltage transformer with two windings and a load behind it. "
            "Of SimBench's codes, take one with LV or MVLV in it."
        )
    all_trafos = file["trafo"]
    feeding = trafos.rows.index[network.topology.feeds]
    is_spare = (numbers(all_trafos, "vn_lv_kv") <= LOW_VOLTAGE_KV) & ~all_trafos.index.isin(feeding)
    is_spare &= numbers(all_trafos, "vn_hv_kv") > LOW_VOLTAGE_KV
    if spare := names(all_trafos[is_spare], "trafo").tolist():
        notes.append(
            f"These transformers have no supply or are off, and do not count: {some(spare)}."
        )
    inside = {bus for street in found for bus in street.buses}
    for table in (*CONNECTED, "storage", *_NEVER_HOMES):
        buses = file.in_service(table).get("bus", pd.Series(dtype=int)).tolist()
        if count := sum(table in _NEVER_HOMES or bus not in inside for bus in buses):
            notes.append(f"Left out of the scenario: {count} of the table {table}.")
    return found


def by_street(profiles: Profiles, streets: list[Street], unit: str) -> Floats:
    """Returns the kW or the kvar of each street over time."""
    places = {bus: number for number, street in enumerate(streets) for bus in street.buses}
    return profiles.summed(profiles.terms["bus"].map(places).dropna(), len(streets), unit)


def limits_kw(network: PowerNetwork, streets: list[Street], notes: list[str]) -> Floats:
    """Returns the import limits and the export limits at which the transformers are full.

    A rating is a current. Reactive power takes a part of it, and a low voltage another.
    """
    ratings = np.array([street.rating_kva for street in streets])
    kvar = abs(by_street(network.profiles, streets, "kvar"))
    room = np.sqrt(np.maximum(ratings**2 - kvar.max(axis=0) ** 2, (_LEAST_PART * ratings) ** 2))
    limits = np.array([room, room])
    try_limits = _Trial(network, streets, kvar.argmax(axis=0))
    is_high = try_limits(limits) > _TOLERATED_PERCENT
    for _ in range(_CORRECTIONS if is_high.any() else 0):
        excess = np.nan_to_num(try_limits(limits) / 100, nan=1.0)
        limits = np.where(is_high, np.maximum(limits / excess, _LEAST_PART * ratings), limits)
    limits = np.floor(np.minimum(limits, room) * 10 + 1e-6) / 10
    if (lowest := (limits / ratings).min()) < 1:
        notes.append(
            "A transformer's limits in kW are its rating in kVA, less what the highest reactive "
            f"power, the losses and a low voltage take of that: up to {1 - lowest:.1%}."
        )
    return np.asarray(limits)


class _Trial:
    """Finds how far the transformers are loaded, each at its street's highest reactive power."""

    def __init__(self, network: PowerNetwork, streets: list[Street], rows: np.ndarray) -> None:
        self._streets = streets
        self._solver = FlowSolver(network.wiring.circuit)
        self._nodes = [network.wiring.nodes(street.buses) for street in streets]
        profiles = network.profiles
        row_of = {
            bus: row for street, row in zip(streets, rows, strict=True) for bus in street.buses
        }
        terms = profiles.terms[profiles.terms["bus"].isin(row_of)]
        values = profiles.shapes[
            terms["bus"].map(row_of).to_numpy(int), terms["shape"].to_numpy(int)
        ]
        nodes = network.wiring.nodes(terms["bus"])
        self._kvar = np.bincount(nodes, values * terms["kvar"], network.circuit.size)

    def __call__(self, limits: Floats) -> Floats:
        """Returns the loadings at these limits, with each spread evenly over its street's homes.

        Streets import and export in turns, since all at once would be too much for the grid above.
        """
        signs = np.resize([1.0, -1.0], len(self._streets)) * [[1], [-1]]
        totals = np.where(signs > 0, limits[0], -limits[1])
        kw = np.zeros((2, len(self._kvar)))
        for nodes, total in zip(self._nodes, totals.T, strict=True):
            np.add.at(kw.T, nodes, total / len(nodes))
        percent = self._solver.solve(kw, np.array([self._kvar] * 2)).transformer_percent
        found = np.transpose([percent[:, each.transformers].max(axis=1) for each in self._streets])
        return np.asarray(np.where(signs > 0, found[0], found[1]))


def batteries(
    network: PowerNetwork, buses: list[int], hours: float, notes: list[str]
) -> pd.DataFrame:
    """Returns a row for each connection, with the sum of its storages."""
    rows = network.file.in_service("storage")
    rows = rows[rows["bus"].isin(buses)] if len(rows) else pd.DataFrame(columns=["bus"])
    capacity = 1000 * numbers(rows, "max_e_mwh", 0)

    def given(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.where(values > 0)

    # SimBench's bounds and p_mw describe a solar plant with its battery. Its rating is sn_mva.
    rated = given(numbers(rows, "sn_mva")).fillna(given(numbers(rows, "p_mw").abs()))
    up = 1000 * given(numbers(rows, "max_p_mw")).fillna(rated)
    down = 1000 * given(-numbers(rows, "min_p_mw")).fillna(rated)
    if empty := names(rows[capacity <= 0], "storage").tolist():
        notes.append(f"Left out of the scenario, as they have no max_e_mwh: {some(empty)}.")
    has_no_rate = up.isna() & down.isna() & (capacity > 0)
    if unrated := names(rows[has_no_rate], "storage").tolist():
        notes.append(
            "Left out of the scenario, as they have no rate in sn_mva, max_p_mw or min_p_mw: "
            f"{some(unrated)}. Give them their sizes in the table of batteries."
        )
    capacity = capacity.mask(has_no_rate, 0.0)
    efficiency = given(numbers(rows, "efficiency_percent")).fillna(_EFFICIENCY)
    efficiency = efficiency.where(efficiency <= 1, efficiency / 100)
    retention = (1 - numbers(rows, "self-discharge_percent_per_day", 0) / 100) ** (hours / 24)
    sizes = {
        "capacity_kwh": capacity,
        "max_charge_kw": up.fillna(down).fillna(0) * (capacity > 0),
        "max_discharge_kw": down.fillna(up).fillna(0) * (capacity > 0),
        "initial_soc_kwh": capacity * numbers(rows, "soc_percent", 50) / 100,
        "min_soc_kwh": 1000 * numbers(rows, "min_e_mwh", 0) * (capacity > 0),
    }
    fractions = dict.fromkeys(("charge_efficiency", "discharge_efficiency"), efficiency)
    sums = pd.DataFrame(sizes).groupby(rows["bus"]).sum().reindex(buses, fill_value=0.0)
    means = pd.DataFrame(fractions | {"retention": retention}).groupby(rows["bus"]).mean()
    table = sums.round(4).join(means).fillna(1.0)
    return table.set_axis(pd.Index(map(household, buses), name="household"))
