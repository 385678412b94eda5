"""The scenarios of a benchmark: the built-in suite or a user's, drawn anew for each seed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import timedelta
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridmodel.forecast.day import DAY
from tieline.inputs.batteries import Batteries
from tieline.inputs.loading import AnyPath, load_scenario
from tieline.inputs.scenario import Scenario, resolved
from tieline.inputs.scenario_file import ScenarioFile
from tieline.inputs.synthetic_street import write_street
from tieline.inputs.tariffs import NIGHT_TARIFF
from tieline.simulation.feeders import lanes_file
from user_input.errors import InputError
from user_input.names import checked_name, slugs
from user_input.schema import parse

_RING_MICROGRIDS = 8
_STREET_STEPS = 96
_HOMES = [f"home-{number:02}" for number in range(1, 13)]


def _paper(seed: int, folder: Path) -> Scenario:
    return load_scenario(data={"seed": seed + 1}, batteries={"seed": seed + 1})


def _unlike(seed: int, folder: Path) -> Scenario:
    """Returns the paper's grid, with unlike batteries in half of the homes."""
    paper = _paper(seed, folder)
    random = np.random.default_rng([seed, 4])
    count = len(paper.homes)
    capacity_kwh = random.lognormal(0.3, 0.8, count) * (random.permutation(count) % 2)
    rate_kw = capacity_kwh / random.choice([1, 2, 4, 8], count)  # By the hours that it lasts.
    batteries = {
        "household": [home.name for home in paper.homes],
        "capacity_kwh": capacity_kwh,
        "max_charge_kw": rate_kw,
        "max_discharge_kw": rate_kw,
        "charge_efficiency": random.uniform(0.85, 0.98, count),
        "discharge_efficiency": random.uniform(0.85, 0.98, count),
        "initial_soc_kwh": capacity_kwh * random.random(count),
    }
    pd.DataFrame(batteries).to_csv(folder / "batteries.csv", index=False, float_format="%.4f")
    table = Batteries(path=str(folder / "batteries.csv"), model="paper")
    return paper.replace(batteries=table)


def _ring(seed: int, folder: Path) -> Scenario:
    names = [f"mg{number + 1}" for number in range(_RING_MICROGRIDS)]
    return _paper(seed, folder).replace(
        microgrid=[{"name": name, "households": 10} for name in names],
        line=[{"between": [name, names[n - 1]], "efficiency": 0.9} for n, name in enumerate(names)],
    )


def _street(seed: int, folder: Path) -> Scenario:
    write_street(folder / "street.toml", seed + 1)
    return load_scenario(folder / "street.toml", time={"steps": _STREET_STEPS})


def _made_up(seed: int, folder: Path, shares: dict[str, float], **tables: Any) -> Scenario:
    """Returns a day and a night of a few homes, which lower their bills from past readings."""
    usual = {
        "format": 1,
        "time": {"start": "2025-01-13T12:00", "steps": 48},
        "made_up": {"seed": seed + 1, "home_kwh": 3500, **shares},
        "tariff": NIGHT_TARIFF,
        "control": {"present": "measured"},
    }
    path = folder / "scenario.toml"
    return resolved(path, parse(ScenarioFile, usual | tables, path), None)


def _lane(seed: int, folder: Path) -> Scenario:
    """Returns a car in each home, behind a limit that two of them would fill."""
    lane = {"name": "lane", "households": len(_HOMES), "import_limit_kw": 22}
    return _made_up(seed, folder, {"cars": 1}, microgrid=[lane])


def _feeder(seed: int, folder: Path) -> Scenario:
    """Returns two long lanes, on which the voltage fails first."""
    (folder / "network.json").write_text(lanes_file([_HOMES[:5], _HOMES[5:]], ohms=0.035))
    return _made_up(
        seed,
        folder,
        {"cars": 0.75, "heat_pumps": 0.25, "solar": 0.5, "batteries": 0.5},
        microgrid=[{"name": "feeder", "households": _HOMES}],
        powerflow={"path": "network.json"},
        limits={"min_voltage_pu": 0.97},
    )


SUITE: dict[str, Callable[[int, Path], Scenario]] = {
    "paper": _paper,
    "unlike": _unlike,
    "ring": _ring,
    "street": _street,
    "lane": _lane,
    "feeder": _feeder,
}


class Draws(NamedTuple):
    """A scenario for each seed, and what a reader must know of how they were drawn."""

    label: str
    scenarios: list[Scenario]
    notes: list[str]


def drawn(given: Scenario | AnyPath, seeds: int, steps: int | None, folder: Path) -> Draws:
    """Draws a scenario of the suite, or a user's, for so many seeds. `folder` takes its files."""
    time = {} if steps is None else {"steps": steps}
    if isinstance(given, str) and given in SUITE:
        places = [folder / given / str(seed) for seed in range(seeds)]
        for place in places:
            place.mkdir(parents=True)
        found = [SUITE[given](seed, place) for seed, place in enumerate(places)]
        return Draws(given, [each.replace(time=time) if time else each for each in found], [])
    if not isinstance(given, Scenario) and not Path(given).exists():
        raise InputError(f"{given} is no scenario file, nor one of the suite: {', '.join(SUITE)}.")
    scenario = given.replace(time=time) if isinstance(given, Scenario) else None
    scenario = scenario or load_scenario(str(given), time=time)
    label = _label(scenario.path)
    if scenario.time.is_live:
        raise InputError(
            f'{label}: a benchmark replays many runs, so it needs clock = "replay" and a last step.'
        )
    if scenario.readings is None:
        return Draws(label, [_with_new_homes(scenario, seed) for seed in range(seeds)], [])
    return _windows(label, scenario, seeds)


def _label(path: Path) -> str:
    """Names a scenario by its file, or by its folder if the file has the usual name."""
    name = path.resolve().parent.name if path.stem == "scenario" else path.stem
    with suppress(ValueError):
        return checked_name(name)
    return slugs([name])[0]


def _with_new_homes(scenario: Scenario, seed: int) -> Scenario:
    file = scenario.file
    batteries = {} if file.batteries.path else {"seed": file.batteries.seed + seed}
    made_up = {"seed": file.made_up.seed + seed}
    return scenario.replace(
        data={"seed": file.data.seed + seed}, batteries=batteries, made_up=made_up
    )


def _windows(label: str, scenario: Scenario, seeds: int) -> Draws:
    """Picks a window of the data for each seed. Seed 0 has the scenario's own."""
    found = [scenario, *islice(_other_windows(scenario), seeds - 1)]
    if len(found) < seeds:
        raise InputError(
            f"{label}: each seed needs a window of {scenario.time.steps:,} steps that begins on "
            f"another day, and the data holds {len(found)}. Take fewer --seeds or --steps."
        )
    starts = sorted(each.time_of(0) for each in found)
    length = scenario.time_of(scenario.time.end) - scenario.time_of(0)
    overlap = any(later - earlier < length for earlier, later in pairwise(starts))
    days = ", ".join(f"{each.time_of(0):%Y-%m-%d}" for each in found)
    notes = [f"{label}: the seeds' windows begin on {days}."]
    if overlap:
        notes.append(f"{label}: the windows overlap, so the intervals are too narrow.")
    return Draws(label, found, notes)


def _other_windows(scenario: Scenario) -> Iterator[Scenario]:
    """Yields the scenario moved by whole days, first to where no two windows overlap.

    Later ones come before earlier ones, which have less history. One that the data, the cars or the
    prices do not cover is passed over.
    """
    assert scenario.readings
    first, last = scenario.readings.period()
    span = (last - first) // DAY
    length = -(-scenario.time.end * scenario.time.seconds // DAY)
    shifts = [*range(1, span + 1), *range(-1, -span - 1, -1)]
    apart = [days for days in shifts if not days % length]
    start = scenario.time_of(0)
    if scenario.readings.clock.zone:  # It keeps its time of day when the clocks change.
        start = start.replace(tzinfo=None)
    for days in dict.fromkeys(chain(apart, shifts)):
        with suppress(InputError):
            yield scenario.replace(time={"start": start + timedelta(days=days)})
