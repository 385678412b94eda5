"""What Tieline promises against today's rules, checked on the homes' own ledgers."""

from collections.abc import Iterator, Mapping

import numpy as np

from tieline.simulation.draw import Case
from tieline.simulation.load_checks import Rows
from tieline.simulation.ordinary import STREET, today_kw

MOST_LOSS = 0.40  # In a week, at prices of about 0.30 a kWh.
_NEGLIGIBLE = 1e-3


def worse_than_today(case: Case, ledgers: Mapping[str, Rows]) -> Iterator[str]:
    scenario = case.scenario
    limit_kw = scenario.grid.allowed_kw[1][0]
    keeps_limit = today_kw(scenario).max() <= limit_kw
    for home in scenario.microgrids[STREET]:
        rows = ledgers[home.name]
        if keeps_limit and (unmet_kwh := _sum(rows, "unmet_kwh")) > _NEGLIGIBLE:
            yield f"the car of {home.name} is {unmet_kwh:.3f} kWh short, and would not be today"
        if limit_kw == np.inf and (loss := _loss(rows)) > MOST_LOSS:
            yield f"{home.name} pays {loss:.2f} more than today"


def _loss(rows: Rows) -> float:
    left_in_store = float(rows[-1]["extra_kwh"]) * max(float(rows[-1]["import_price"]), 0.0)
    return _sum(rows, "bill") - _sum(rows, "today_bill") - left_in_store


def _sum(rows: Rows, column: str) -> float:
    return sum(float(row[column]) for row in rows)
