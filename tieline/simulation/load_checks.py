"""Checks a run against the true load at its transformers, silent homes included.

The true load comes from the scenario's readings and the homes' own ledgers, and never from the
operator's sums. The arithmetic of lines and limits is done here again for the same reason.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from grid_operator.records.journal import Decision
from grid_operator.records.table_files import ESTIMATE
from gridmodel.arrays import Floats
from gridmodel.assets.heat_pump import HEAT
from tieline.inputs.scenario import Scenario
from tieline.modes import mode_named
from tieline.simulation.draw import Case

Rows: TypeAlias = list[dict[str, str]]
_PRECISION_KW = 2e-3  # Of masked sums.
_NOUGHT_KW = 1e-6  # An encoding may round so little to 0.
_SOLVER_KW = 0.02  # What a solve that is cut short may miss a limit by.
_RESERVE_KWH = 0.01  # A battery keeps so much above its reserve, to make up for what it will lose.
_FEWEST_STEPS = 4  # A plan may lose in one step to gain in the next, so fewer prove nothing.


@dataclass(frozen=True)
class _Step:
    """A booked step. The arrays have an entry for each microgrid, in kW."""

    number: int
    booked: dict[str, str]
    net: Floats
    demand: Floats
    unavoidable: Floats
    booked_demand: Floats  # What was heard, with the estimate.
    shares: list[tuple[int, int, float]]
    forecast_error_kw: float
    has_estimates: bool
    relieves_a_connection: bool  # Whether a battery had to act for its own home's limit.
    are_spent: bool  # Whether all batteries were down to their reserve.

    @property
    def is_whole(self) -> bool:
        return self.booked["degraded"] == "0"


def broken_promises(
    case: Case,
    tables: Mapping[str, Rows],
    ledgers: Mapping[str, Rows],
    decisions: Mapping[int, Decision],
    bids: Mapping[str, Mapping[int, Floats]],
) -> Iterator[str]:
    """Yields what is wrong. `bids` has each home's last in each step."""
    scenario = case.scenario
    mode = mode_named(case.mode)
    steps = [
        _true_step(scenario, row, tables, ledgers, decisions[int(row["step"])])
        for row in tables["steps"]
        if row["stage_cost"]
    ]
    bid_as_nought = {
        step + int(lead)
        for own in bids.values()
        for step, demand_kw in own.items()
        for lead in np.flatnonzero(abs(demand_kw) < _NOUGHT_KW)
    }
    if mode.leases:
        yield from _needless_overload(scenario, [step for step in steps if step.is_whole])
        return
    yield from _false_books(scenario, steps, bid_as_nought)
    do_bid = scenario.settings(case.mode).control.bids
    if mode.controls and mode.planner_class(do_bid).exchanges:
        yield from _overload_made_worse(scenario, steps)
        helps = _needless_overload if do_bid else _no_help
        yield from helps(scenario, [step for step in steps if step.is_whole])


def _false_books(
    scenario: Scenario, steps: Sequence[_Step], bid_as_nought: set[int]
) -> Iterator[str]:
    """An estimate of 0 counts as none, unless some home had bid just that for the step."""
    for step in steps:
        if not step.has_estimates and step.number not in bid_as_nought:
            yield f"step {step.number}: silent homes are booked without an estimate"
        demand = step.demand if step.is_whole else step.booked_demand
        booked_kw = float(step.booked["overload_kwh"]) / scenario.time.hours
        if abs(booked_kw - _overload_kw(scenario, demand, step.shares)) > _PRECISION_KW:
            yield f"step {step.number}: the overload that is booked is not the transformers'"


def _overload_made_worse(scenario: Scenario, steps: Sequence[_Step]) -> Iterator[str]:
    """Checks that control adds to an overload only by what it could not know.

    That holds in each step in which all did their part, and over the whole run with its faults.
    """
    balance_kw = 0.0
    for step in steps:
        added_kw = _overload_kw(scenario, step.demand, step.shares)
        added_kw -= _overload_kw(scenario, step.net, [])
        unknown_kw = step.forecast_error_kw + abs(step.booked_demand - step.demand).sum()
        unexcused_kw = added_kw - 2 * unknown_kw - _SOLVER_KW
        if step.is_whole and unexcused_kw > 0:
            yield f"step {step.number}: control adds {added_kw:.2f} kW to the overload"
        balance_kw += unexcused_kw
    if balance_kw > 0:
        yield "over the whole run, control makes the overload worse"


def _needless_overload(scenario: Scenario, steps: Sequence[_Step]) -> Iterator[str]:
    """Checks that with a known present, only load that no home can put off causes an overload."""
    for step in steps if scenario.file.control.knows_present else ():
        could_not_help = _overload_kw(scenario, step.unavoidable, [])
        if _overload_kw(scenario, step.demand, step.shares) > could_not_help + _SOLVER_KW:
            yield f"step {step.number}: an overload is left that the homes could have prevented"


def _no_help(scenario: Scenario, steps: Sequence[_Step]) -> Iterator[str]:
    """Checks that the batteries act, and with a perfect forecast lower the overload or the cost.

    No gain is asked where they have to keep their own homes within their connections.
    """
    if len(steps) < _FEWEST_STEPS or _must_idle(scenario, steps):
        return
    sizes = np.array([len(homes) for homes in scenario.microgrids.values()])

    def totals(demands: list[Floats]) -> Floats:
        overload = cost = 0.0
        for step, demand in zip(steps, demands, strict=True):
            target = float(step.booked["reference_kw"]) * sizes
            overload += _overload_kw(scenario, demand, step.shares)
            cost += np.square(_carried(scenario, demand, step.shares) - target).sum()
        return np.array([overload, cost])

    gains = totals([step.net for step in steps]) - totals([step.demand for step in steps])
    is_free = not any(step.relieves_a_connection for step in steps)
    must_gain = scenario.file.control.knows_future and is_free
    if not ((gains if must_gain else abs(gains)) > 1e-6).any():
        yield "the batteries do not help"


def _must_idle(scenario: Scenario, steps: Sequence[_Step]) -> bool:
    """Whether no battery had charge to give, and the forecast erred by more than the room left."""
    room_kw = max((scenario.grid.allowed_kw[1] - step.net).max() for step in steps)
    error_kw = max(step.forecast_error_kw for step in steps)
    return all(step.are_spent for step in steps) and bool(room_kw <= error_kw)


def _true_step(
    scenario: Scenario,
    booked: dict[str, str],
    tables: Mapping[str, Rows],
    ledgers: Mapping[str, Rows],
    decision: Decision,
) -> _Step:
    number = int(booked["step"])
    names = list(scenario.microgrids)
    groups = scenario.microgrids.values()
    sizes = np.array([len(homes) for homes in groups])
    net, demand, unavoidable = np.zeros((3, len(names)))
    for home in scenario.homes:
        place = names.index(home.microgrid)
        own_kw = float(ledgers[home.name][number]["demand_kw"])
        now = home.now(number)
        demand[place] += own_kw
        net[place] += own_kw if home.is_passive else home.uncontrolled.reading(number)
        # With no car, no battery and no export of its own, a home draws this.
        unavoidable[place] += (
            own_kw if home.is_passive else max(now.net_kw + now.series.get(HEAT, 0.0), 0.0)
        )

    sums = [row for row in tables["microgrids"] if int(row["step"]) == number]
    heard = np.array([int(row["households"]) for row in sums])
    estimates = np.array([float(row.get(ESTIMATE, 0)) for row in sums])
    has_basis = heard.any() and number > 0
    forecast = np.array(decision.forecast)[:, 0] * sizes if decision.forecast else net
    error_kw = forecast - net
    if decision.slack and decision.planned_kw and not scenario.file.control.knows_present:
        error_kw = sizes * decision.planned_kw - demand
    return _Step(
        number=number,
        booked=booked,
        net=net,
        demand=demand,
        unavoidable=unavoidable,
        booked_demand=np.array([float(row["demand_kw"]) for row in sums]) + estimates,
        shares=[
            (names.index(row["source"]), names.index(row["target"]), float(row["share"]))
            for row in tables["exchange"]
            if int(row["step"]) == number and row["source"] != row["target"]
        ],
        forecast_error_kw=float(abs(error_kw).sum()),
        relieves_a_connection=any(
            not low <= 0 <= high
            for low, high in (
                h.battery.power_range(h.uncontrolled.reading(number)) for h in scenario.homes
            )
        ),
        are_spent=all(
            float(ledgers[home.name][number]["soc_kwh"]) <= home.battery.min_soc_kwh + _RESERVE_KWH
            for home in scenario.homes
        ),
        has_estimates=not has_basis or bool(((heard == sizes) | (estimates != 0)).all()),
    )


def _carried(scenario: Scenario, demand: Floats, shares: list[tuple[int, int, float]]) -> Floats:
    """Returns what each transformer carries, given one line."""
    carried = demand.copy()
    for source, target, share in shares:
        (line,) = scenario.grid.lines
        moved_kw = share * demand[source]
        is_served = moved_kw > 0 and scenario.grid.losses == "physical"  # It takes its losses too.
        carried[source] -= moved_kw
        carried[target] += moved_kw / line.efficiency if is_served else moved_kw * line.efficiency
    return carried


def _overload_kw(scenario: Scenario, demand: Floats, shares: list[tuple[int, int, float]]) -> float:
    if not (limits := scenario.grid.limits):
        return 0.0
    carried = _carried(scenario, demand, shares)
    (capacity_kw,) = limits.capacity_kw or (None,)
    beyond = [
        *(carried - np.array(limits.import_kw, dtype=float)),
        *(-carried - np.array(limits.export_kw, dtype=float)),
        *(abs(share * demand[source]) - (capacity_kw or np.inf) for source, _, share in shares),
    ]
    if (substation := scenario.grid.substation) and substation.import_kw:
        beyond.append(carried.sum() - substation.import_kw)
    return float(np.nansum(np.clip(beyond, 0, None)))  # No limit has become NaN.
