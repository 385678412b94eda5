"""Checks that a home without orders draws no more than the last plan that the grid has heard."""

from collections.abc import Container, Iterator, Mapping

from gridmodel.arrays import Floats
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HEAT
from gridmodel.home import Home
from tieline.simulation.load_checks import Rows

_NEGLIGIBLE_KW = 0.02


def rushes(
    home: Home,
    rows: Rows,
    bids: Mapping[int, Floats],
    chosen: Container[int],
    ordered: Container[int],
) -> Iterator[str]:
    """Yields what is wrong. `bids` has the home's last in each step.

    In the `chosen` steps the grid took its plan, and in the `ordered` ones it was carried out too.
    The home's own load and heat may turn out as they will.
    """
    last = None
    for step, row in enumerate(rows):
        if step in chosen:
            last = step
        if step not in ordered and last is not None and last in bids:
            now = home.now(step)
            planned_kw = bids[last][step - last :][:1].clip(min=0).sum()
            own_kw = max(now.net_kw + now.series.get(HEAT, 0.0), 0.0)
            unplanned_kw = float(row["demand_kw"]) - planned_kw - own_kw
            if unplanned_kw > _for_its_car_kw(home, rows, step, last) + _NEGLIGIBLE_KW:
                yield f"step {step}: {home.name} has no order, and draws more than it had planned"


def _for_its_car_kw(home: Home, rows: Rows, step: int, planned_in: int) -> float:
    """Returns what a car may add: a new one all it can, and any other its floor or an even pace."""
    car = home.assets.get(Car.name)
    if not isinstance(car, Car):
        return 0.0
    allowed_kw = 0.0
    for visit in (each for each in car.visits if each.begins < step + 1 and each.ends > step):
        needs_kwh = visit.energy_kwh - float(rows[step - 1]["car_charged_kwh"])
        even_kw = needs_kwh / home.hours / max(visit.ends - step, 1.0)
        allowed_kw += visit.max_kw if visit.begins >= planned_in + 1 else max(car.min_kw, even_kw)
    return allowed_kw
