"""What one seed stands for: a small grid, a mode, its settings, and a few faults."""

from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

from protocol.encodings.built_in import ROUNDED
from tieline.inputs.loading import load_scenario
from tieline.inputs.methods import Method
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.split import OPERATOR, check_mode
from tieline.modes import LEASE, MODES, SELFISH
from tieline.simulation.encodings import Differences
from tieline.simulation.equipped import equipped_tables
from tieline.simulation.feeders import on_a_feeder
from user_input.errors import InputError
from user_input.own_code import name_of

STEPS = 14
_NETWORK = {"timeout_seconds": 5, "join_seconds": 10, "give_up_seconds": 200}
_MICROGRIDS = {"mg1": 3, "mg2": 2}
_MASKED_MICROGRIDS = {"mg1": 9, "mg2": 8}
_LONGEST_PACE = 300
# How often a trial has only batteries, also has cars and tariffs, or lets its homes bid.
_SORTS = {"batteries": 0.6, "equipped": 0.1, "bills": 0.3}
_WIRES = {"float32": 0.7, "differences": 0.15, "int8": 0.1, "float16": 0.05}
_LEASED = 0.25  # Of the trials that could be.
_ATTEMPTS = 50
_OF_ANY_NODE = ("kill", "power cut", "torn write", "freeze", "late start")
_OF_A_LINK = ("cut", "half-open", "delay")
_AT_MOST_ONCE = ("silence", "slow homes", "all homes killed", "gone for good")


@dataclass(frozen=True)
class Fault:
    """A thing that goes wrong in a trial.

    It strikes `wait` seconds after so many `frames` of its step, and lasts `seconds`.
    """

    kind: str
    node: str
    step: int
    frames: int
    wait: float
    seconds: float

    def __str__(self) -> str:
        return f"{self.kind} of {self.node} in step {self.step} for {self.seconds:.1f} s"


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    mode: str
    faults: list[Fault]
    last_faulty_step: int = 7  # Whatever still lasts then is healed, to show the recovery.


def drawn(seed: int, sort: str | None = None, method: Method | None = None) -> Case:
    """Returns a seed's case. Unless a `sort` or a `method` is given, the seed draws those too."""
    for_wire = Random(f"wire {seed}")
    case = _with_method(seed, sort, method) if method else _plain_case(seed, sort)
    if not sort and not method:
        (wire,) = for_wire.choices(list(_WIRES), list(_WIRES.values()))
        case = replace(case, scenario=_on_wire(case.scenario, wire))
    if not (case.scenario.own.encoding or MODES[case.mode].leases):
        return case
    homes = [home.name for home in case.scenario.homes if not home.is_passive]
    children = [*case.scenario.microgrids, *homes]
    losses = [
        Fault("lost message", for_wire.choice(children), step, for_wire.randrange(30), 0.0, 20.0)
        for step in for_wire.sample(range(5), 2)
    ]
    return replace(case, faults=case.faults + losses)


def _on_wire(scenario: Scenario, wire: str) -> Scenario:
    if wire == "differences" and not scenario.file.network.masks:
        return replace(scenario, own=replace(scenario.own, encoding=name_of(Differences)))
    if wire not in ROUNDED:
        return scenario
    network = scenario.file.network.model_copy(update={"precision": wire})
    return replace(scenario, file=scenario.file.model_copy(update={"network": network}))


def _with_method(seed: int, sort: str | None, method: Method) -> Case:
    """Draws cases until the method can run in one."""
    for attempt in range(_ATTEMPTS):
        try:
            case = _plain_case(seed * _ATTEMPTS + attempt, sort, method)
            check_mode(case.scenario, case.mode, needs_nodes=True)
        except InputError as error:
            refusal = error
        else:
            return case
    raise InputError(f"{method.name} can run in none of the simulation's grids. {refusal}")


def _plain_case(seed: int, sort: str | None, method: Method | None = None) -> Case:
    random = Random(seed)
    for_money = Random(f"money {seed}")
    (drawn_sort,) = for_money.choices(list(_SORTS), list(_SORTS.values()))
    is_flat = sort == "flat bids" or (not sort and seed % 4 == 1)
    sort = ("feeder", "bills")[seed % 2] if sort == "flat bids" else sort
    is_on_a_feeder = sort == "feeder" or (not sort and drawn_sort == "bills" and seed % 3 == 0)
    sort = "bills" if is_on_a_feeder else sort or drawn_sort
    modes = [
        name
        for name, mode in MODES.items()
        if mode.built_in and mode.has_nodes and (mode.for_bids if sort == "bills" else mode.planner)
        if not (mode.leases or mode.is_rival)
    ]
    mode = method.base if method else modes[seed % len(modes)]
    pace = random.choice((0, 0, 3, _LONGEST_PACE, _LONGEST_PACE))
    kinds = random.choices(_OF_ANY_NODE + _OF_A_LINK, k=random.randint(1, 3))
    if random.random() < 0.5:
        kinds[0] = random.choice(_AT_MOST_ONCE)
    rounds = 40 if "slow homes" in kinds else 3  # Enough for a solve to outlast all patience.
    masks = random.random() < 0.25 and not (MODES[mode].sees_homes or is_on_a_feeder)
    can_lease = sort == "bills" and not (method or is_flat or masks)
    if can_lease and Random(f"lease {seed}").random() < _LEASED:
        mode = LEASE.name
    tables = _tables(random, pace, rounds, masks)
    for_rivals = Random(f"rival {seed}")
    if not method and mode == SELFISH.name and "clock" not in tables["time"]:
        mode = for_rivals.choice([name for name, row in MODES.items() if row.is_selfish])
    for_limits = Random(f"limits {seed}")
    tables["control"]["losses"] = for_limits.choice(("physical", "paper"))
    if sort != "batteries" and for_limits.random() < 0.3:
        tables["connection"] = {"max_import_kw": round(for_limits.uniform(1.5, 3.5), 2)}
    if sort == "bills":
        tables["control"] |= {"coordination": "bids"} if is_flat else {"aim": "bills"}
        shared = {"import_limit_kw": for_money.uniform(0.5, 1.0) * (18 if masks else 6)}
        tables["limits"] = for_money.choice(({}, shared, shared))
    with TemporaryDirectory(prefix="tieline-") as folder:
        is_equipped = sort != "batteries" and not MODES[mode].learned
        tables = equipped_tables(for_money, tables, Path(folder)) if is_equipped else tables
        tables = on_a_feeder(for_money, tables, Path(folder)) if is_on_a_feeder else tables
        scenario = load_scenario(**tables)
        scenario = method.applied_to(scenario) if method else scenario
    homes = [home.name for home in scenario.homes if not home.is_passive]
    faults = []
    for kind in kinds:
        roles = [homes, list(_MICROGRIDS), [OPERATOR]]
        if kind == "slow homes":
            roles = roles[1:2]
        elif kind not in _OF_ANY_NODE:
            roles = roles[:2]
        seconds = random.choice((random.uniform(0, 2), random.uniform(0, 20)))
        if kind in ("silence", "slow homes") or (kind in _AT_MOST_ONCE and random.random() < 0.5):
            seconds = 3.0 * (_NETWORK["give_up_seconds"] + pace)
        frames = int(random.expovariate(1 / random.choice((8, 40))))
        wait = random.choice((0, random.uniform(0, pace)))
        node = random.choice(random.choice(roles))
        faults.append(Fault(kind, node, random.randrange(5), frames, wait, seconds))
    return Case(scenario, mode, faults)


def _tables(random: Random, pace: float, rounds: int, masks: bool) -> dict[str, Any]:
    forecast = random.choice(("perfect", "yesterday", "adaptive"))
    present = random.choice(("forecast", "own-meter", "measured"))
    limits = random.choice(({}, {"import_limit_kw": 1.2, "export_limit_kw": 1.0}))
    real = {"model": "datasheet", "min_soc_kwh": 0.2, "max_export_kw": 0.8}
    time = {"start": f"2024-05-20T{random.randint(6, 18):02}:00", "steps": STEPS, "horizon": 6}
    if pace == _LONGEST_PACE and random.random() < 0.7:
        time |= {"clock": "wall", "step_minutes": pace / 60}
    sizes = _MASKED_MICROGRIDS if masks else _MICROGRIDS
    return {
        "time": time,
        "data": {"seed": random.randrange(1000)},
        "batteries": random.choice(({}, real)),
        "microgrid": [{"name": name, "households": n, **limits} for name, n in sizes.items()],
        "line": [
            {
                "between": list(_MICROGRIDS),
                "efficiency": 0.9,
                "capacity_kw": 0.5 if limits else None,
            }
        ],
        "control": {
            "aim": "flat",
            "max_rounds": rounds,
            "max_iterations": 2,
            "forecast": forecast,
            "present": present,
        },
        "network": _NETWORK | {"pace_seconds": pace, "privacy": "sums" if masks else "none"},
    }
