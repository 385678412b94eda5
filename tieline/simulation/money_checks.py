"""What must hold of cars, heat pumps and bills after any faults, from the homes' own ledgers."""

from collections.abc import Iterator, Mapping

import numpy as np

from grid_operator.records.journal import Decision
from gridmodel.assets.heat_pump import HEAT, HeatPump
from gridmodel.connection import NEGLIGIBLE_KW
from gridmodel.home import Home
from gridmodel.ladder import HARMLESS_RUNGS
from tieline.inputs.scenario import Scenario
from tieline.simulation.load_checks import Rows

_EXACT = 1e-6
_BOOKED = 5e-3  # What the wire and the masks may round money by.


def broken_accounts(
    scenario: Scenario,
    tables: Mapping[str, Rows],
    ledgers: Mapping[str, Rows],
    decisions: Mapping[int, Decision],
) -> Iterator[str]:
    levels = [
        np.min(order.get("place_levels", order.get("level", 0.0)))
        for decision in decisions.values()
        for order in decision.orders
    ]
    limit_came_first = min(levels, default=0.0) < -HARMLESS_RUNGS
    for home in scenario.homes:
        rows = ledgers[home.name]
        yield from _cold_house(home, rows, scenario.time.hours)
        if (limit_kw := home.battery.max_import_kw) is not None:
            yield from _blown_fuse(home, rows, limit_kw)
        elif not limit_came_first and sum(float(row["unmet_kwh"]) for row in rows) > _EXACT:
            yield f"the car of {home.name} leaves short, though no limit asked for that"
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
