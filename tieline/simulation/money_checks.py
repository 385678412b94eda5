"""What must hold of cars, heat pumps and bills after any faults, from the homes' own ledgers."""

from collections.abc import Iterator, Mapping
from math import ceil

import numpy as np

from grid_operator.records.journal import Decision
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HEAT, HeatPump
from gridmodel.connection import NEGLIGIBLE_KW
from gridmodel.home import Home
from gridmodel.ladder import HARMLESS_RUNGS
from gridmodel.leases import Reason
from tieline.inputs.scenario import Scenario
from tieline.modes import MODES
from tieline.simulation.draw import Case
from tieline.simulation.load_checks import Rows

_EXACT = 1e-6
_BOOKED = 5e-3  # What the wire and the masks may round money by.


def broken_accounts(
    case: Case,
    tables: Mapping[str, Rows],
    ledgers: Mapping[str, Rows],
    decisions: Mapping[int, Decision],
) -> Iterator[str]:
    scenario = case.scenario
    has_leases = MODES[case.mode].leases
    levels = [
        np.min(order.get("place_levels", order.get("level", 0.0)))
        for decision in decisions.values()
        for order in decision.orders
    ]
    limit_came_first = min(levels, default=0.0) < -HARMLESS_RUNGS or _scheme_has_acted(decisions)
    for home in scenario.homes:
        rows = ledgers[home.name]
        if has_leases:
            limit_came_first = _was_refused(home, rows)
        yield from _cold_house(home, rows, scenario.time.hours)
        if (limit_kw := home.battery.max_import_kw) is not None:
            yield from _blown_fuse(home, rows, limit_kw)
        elif not limit_came_first and sum(float(row["unmet_kwh"]) for row in rows) > _EXACT:
            yield f"the car of {home.name} leaves short, though no limit asked for that"
    yield from (_false_totals if has_leases else _false_bills)(scenario, tables, ledgers)


def _scheme_has_acted(decisions: Mapping[int, Decision]) -> bool:
    """Whether a utility's scheme has set a cap or a share, which takes no heed of cars."""
    orders = (order for decision in decisions.values() for order in decision.orders)
    return any("device_kw" in order or "import_share" in order for order in orders)


def _was_refused(home: Home, rows: Rows) -> bool:
    """Whether a home has had too narrow a lease in each stay from which its car left short."""
    car = home.assets.get(Car.name)
    asked = str(Reason.NEED.value), str(Reason.LOAD.value), str(Reason.CALL.value)
    for visit in car.visits if isinstance(car, Car) else ():
        stay = rows[max(int(visit.begins), 0) : max(ceil(visit.ends), 0)]
        is_short = any(float(row["unmet_kwh"]) > _EXACT for row in stay[-1:])
        has_asked = any(row["spoke"] in asked and row["lease_high_kw"] != "inf" for row in stay)
        if is_short and not has_asked:
            return False
    return True


def _false_totals(
    scenario: Scenario, tables: Mapping[str, Rows], ledgers: Mapping[str, Rows]
) -> Iterator[str]:
    """Checks that the bills have all come by the end, whatever was lost on the way."""
    for name, homes in scenario.microgrids.items():
        sums, books = (
            [row for row in tables[table] if row["microgrid"] == name]
            for table in ("microgrids", "accounts")
        )
        # The passive homes' books come step by step, and only while a household is heard.
        steps = [int(row["step"]) for row in sums if int(row["households"])]
        bill = sum(
            float(row["bill"])
            for home in homes
            for step, row in enumerate(ledgers[home.name])
            if step in steps or not home.is_passive
        )
        is_told = tables["steps"][-1]["degraded"] == "0"
        if is_told and abs(sum(float(row["bill"]) for row in books) - bill) > _BOOKED:
            yield f"the bills of {name} do not add up to those of its homes"


def _false_bills(
    scenario: Scenario, tables: Mapping[str, Rows], ledgers: Mapping[str, Rows]
) -> Iterator[str]:
    for sums, booked in zip(tables["microgrids"], tables["accounts"], strict=True):
        homes = scenario.microgrids[booked["microgrid"]]
        step = int(booked["step"])
        bill = sum(float(ledgers[home.name][step]["bill"]) for home in homes)
        if int(sums["households"]) == len(homes) and abs(float(booked["bill"]) - bill) > _BOOKED:
            yield f"step {step}: the bill of {booked['microgrid']} is not that of its homes"


def _blown_fuse(home: Home, rows: Rows, limit_kw: float) -> Iterator[str]:
    for row in rows:
        if float(row["demand_kw"]) > max(limit_kw, float(row["net_kw"])) + NEGLIGIBLE_KW:
            yield f"step {row['step']}: {home.name} passes its own connection"


def _cold_house(home: Home, rows: Rows, hours: float) -> Iterator[str]:
    if not isinstance(pump := home.assets.get(HeatPump.name), HeatPump):
        return
    stored_kwh = 0.0
    for step, row in enumerate(rows):
        stored_kwh *= (1 - pump.loss_per_hour) ** hours
        stored_kwh += hours * (float(row["heat_kw"]) - home.series[HEAT].reading(step))
        if not -_EXACT <= stored_kwh <= pump.store_kwh + _EXACT:
            yield f"step {step}: the heat pump of {home.name} leaves its store's bounds"
