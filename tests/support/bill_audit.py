"""Replays a run's files against a street's own tables, with none of Tieline's numerics."""

import numpy as np
import pandas as pd
import pytest

from tests.support.audit import summary, table
from tests.support.streets import HOURS, START, STEP

EFFICIENCY = 0.95
TINY = 1e-7


def in_run(frame, steps):
    return frame.loc[START:].iloc[:steps]


def column(frame, home, steps):
    return in_run(frame, steps)[home].to_numpy() if home in frame else np.zeros(steps)


def tariff_of(street, home, steps):
    """Returns a home's prices of import and of export in each step, and its peak charge."""
    others = (street.tables.get("tariffs") or {}).values()
    tariff = next((each for each in others if home in each["households"]), street.tables["tariff"])
    dynamic = in_run(street.prices, steps)

    def prices(price):
        if not isinstance(price, dict):
            return np.full(steps, price)
        if "path" in price:
            return dynamic.to_numpy() * price.get("factor", 1) + price.get("add", 0)
        begun = ([at for at in sorted(price) if at <= f"{time:%H:%M}"] for time in dynamic.index)
        return np.array([price[(times or sorted(price))[-1]] for times in begun])

    return prices(tariff["import"]), prices(tariff["export"]), tariff.get("peak_per_kw", 0)


def visits_of(street, home, steps):
    """Yields each visit's energy, its highest power in each step, and whether it has ended."""
    edges = np.arange(steps + 1)
    for visit in street.cars[street.cars["household"] == home].sort_values("plug_in").itertuples():
        begins, ends = ((time - START) / STEP for time in (visit.plug_in, visit.plug_out))
        yield visit.energy_kwh, visit.max_kw * np.diff(edges.clip(begins, ends)), ends <= steps


def bill_of(street, home, demand_kw, delivered_kw):
    imports, exports, peak_per_kw = tariff_of(street, home, len(demand_kw))
    energy = HOURS * (imports @ demand_kw.clip(min=0) + exports @ demand_kw.clip(max=0))
    months = in_run(street.prices, len(demand_kw)).index.month
    peaks_kw = pd.Series(demand_kw).groupby(months).max().clip(lower=0).sum()
    wear = street.tables["batteries"]["wear_per_kwh"] * HOURS * delivered_kw.sum()
    return energy + wear + peak_per_kw * peaks_kw


def today_of(street, home, steps):
    """Returns a home's demand under today's rules, and what its battery delivers."""
    demand_kw = column(street.net, home, steps) + column(street.heat, home, steps)
    for energy_kwh, most_kw, _ in visits_of(street, home, steps):
        demand_kw = demand_kw + np.diff(np.minimum(np.cumsum([0, *most_kw]), energy_kwh / HOURS))
    battery = street.batteries.loc[home]
    soc_kwh = battery["initial_soc_kwh"]
    powers = []
    for kw in demand_kw:
        lowest = -min(battery["max_discharge_kw"], soc_kwh * EFFICIENCY / HOURS)
        highest = min(
            battery["max_charge_kw"], (battery["capacity_kwh"] - soc_kwh) / EFFICIENCY / HOURS
        )
        powers.append(power := np.clip(-kw, lowest, highest))
        soc_kwh += HOURS * min(power * EFFICIENCY, power / EFFICIENCY)
    return demand_kw + powers, np.maximum(-np.array(powers), 0)


def audit(folder, street, with_floor=True):
    """Checks every device and every bill, and returns the overload at the microgrids' own sums."""
    about, rows, bills = summary(folder), table(folder, "households"), table(folder, "bills")
    steps = about["steps"]
    assert sorted(bills["household"]) == sorted(street.net.columns)
    for booked in bills.itertuples():
        home = booked.household
        own = rows[rows["household"] == home]
        assert own["step"].tolist() == list(range(steps))
        own = {name: own[name].to_numpy() for name in own}
        delivered_kw = audited_battery(own, street.batteries.loc[home])
        audit_heat(own, column(street.heat, home, steps), street.tables["heat"])
        floor_kw = street.tables["cars"].get("min_kw", 0) * with_floor
        unmet_kwh = audited_car(own, visits_of(street, home, steps), floor_kw)
        assert own["curtailed_kw"].min() >= 0
        assert (own["curtailed_kw"] <= column(street.sun, home, steps) + TINY).all()
        parts = (
            own["charge_kw"] - delivered_kw + own["car_kw"] + own["heat_kw"] + own["curtailed_kw"]
        )
        assert own["net_kw"] == pytest.approx(column(street.net, home, steps))
        assert own["demand_kw"] == pytest.approx(own["net_kw"] + parts, abs=TINY)
        expected = {
            "bill": bill_of(street, home, own["demand_kw"], delivered_kw),
            "today_bill": bill_of(street, home, *today_of(street, home, steps)),
            "import_kwh": HOURS * own["demand_kw"].clip(min=0).sum(),
            "export_kwh": -HOURS * own["demand_kw"].clip(max=0).sum(),
            "curtailed_kwh": HOURS * own["curtailed_kw"].sum(),
            "unmet_kwh": unmet_kwh,
        }
        assert {name: getattr(booked, name) for name in expected} == pytest.approx(
            expected, abs=1e-6
        )
        assert own["bill"].sum() == pytest.approx(booked.bill)
    for name in ("bill", "today_bill", "unmet_kwh", "curtailed_kwh"):
        assert about[name] == pytest.approx(bills[name].sum(), abs=1e-6)
    sums = table(folder, "microgrids").set_index(["step", "microgrid"]).sort_index()
    for name in ("net_kw", "demand_kw"):
        expected = rows.groupby(["step", "microgrid"])[name].sum().to_numpy()
        assert sums[name].to_numpy() == pytest.approx(expected, abs=1e-6)


def audited_battery(own, battery):
    """Checks a battery, and returns what it delivered."""
    charge, discharge, soc = own["charge_kw"], own["discharge_kw"], own["soc_kwh"]
    after = soc + HOURS * (EFFICIENCY * charge - discharge)
    assert soc == pytest.approx([battery["initial_soc_kwh"], *after[:-1]], abs=TINY)
    assert -TINY <= after.min() <= after.max() <= battery["capacity_kwh"] + TINY
    assert 0 <= charge.min() <= charge.max() <= battery["max_charge_kw"] + TINY
    assert 0 <= discharge.min() <= EFFICIENCY * discharge.max() + TINY
    assert EFFICIENCY * discharge.max() <= battery["max_discharge_kw"] + TINY
    assert not (charge * discharge).any()
    return EFFICIENCY * discharge


def audit_heat(own, thermostat_kw, pump):
    assert 0 <= own["heat_kw"].min() <= own["heat_kw"].max() <= pump["max_kw"] * thermostat_kw.any()
    stored_kwh = 0.0
    for ahead_kw in own["heat_kw"] - thermostat_kw:
        stored_kwh = stored_kwh * (1 - pump["loss_per_hour"]) ** HOURS + HOURS * ahead_kw
        assert -TINY <= stored_kwh <= pump["store_kwh"] + TINY


def audited_car(own, visits, floor_kw):
    """Checks a car, and returns what it left without. In a shared step the first visit is first."""
    left_kw = own["car_kw"].copy()
    unmet_kwh = 0.0
    for needs_kwh, most_kw, has_ended in visits:
        for step, highest_kw in enumerate(most_kw):
            taken_kw = min(left_kw[step], highest_kw, needs_kwh / HOURS)
            least_kw = min(floor_kw, highest_kw, needs_kwh / HOURS)
            assert taken_kw < TINY or taken_kw > least_kw - TINY
            left_kw[step] -= taken_kw
            needs_kwh -= taken_kw * HOURS
        unmet_kwh += needs_kwh * has_ended
    assert abs(left_kw).max() < TINY
    return unmet_kwh
