"""Gathers samples of the lower-level map from an ADMM run."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from central_entity.coordinators.observed import Observer, Solved
from gridmodel.arrays import Floats
from surrogates.features import features
from surrogates.model_file import Gathering
from surrogates.samples import Samples
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.split import require_planner
from tieline.launch.job import Job
from tieline.launch.progress import Progress
from user_input.errors import InputError

_FEWEST_STEPS = 16


class Sample(NamedTuple):
    """The record of an ADMM solve, with the inputs and the base of each choice of features."""

    power: Floats
    seen: dict[str, tuple[Floats, Floats]]


@dataclass(frozen=True)
class Gathered:
    solves: dict[str, list[Sample]]  # For each microgrid.
    gathering: Gathering

    def samples(self, microgrid: str, choice: str) -> Samples:
        solves = self.solves[microgrid]
        inputs, bases = (np.array([s.seen[choice][part] for s in solves]) for part in (0, 1))
        return Samples(inputs, np.array([solve.power for solve in solves]) - bases)


def training_window(scenario: Scenario) -> Scenario:
    """Returns the days before the start. The last horizon ends where the scenario begins."""
    require_planner(scenario, "rbf")
    time = scenario.time
    days = scenario.file.surrogate.training_days
    count = int(days * 86_400 // time.seconds)
    if count - time.horizon < _FEWEST_STEPS:
        raise InputError(
            f"{scenario.path}: surrogate.training_days gives fewer than {_FEWEST_STEPS} steps "
            "to learn from. Raise it."
        )
    tables: dict[str, Any] = {
        "time": {
            "start": scenario.time_of(-count),
            "steps": count - time.horizon,
            "clock": "replay",
        },
        "control": {"forecast": "perfect", "present": "forecast", "noise_kw": 0},
        "network": {"link": None, "operator_link": None, "pace_seconds": 0, "privacy": "none"},
    }
    if scenario.readings:  # The same homes, whichever the gaps of that window would leave.
        tables["data"] = {"long_gaps": "error"}
        tables["microgrid"] = [
            {"name": name, "households": [home.name for home in homes]}
            for name, homes in scenario.microgrids.items()
        ]
    try:
        return scenario.replace(**tables)
    except InputError as error:
        raise InputError(
            f"Training needs the {days:g} days before the start (surrogate.training_days). {error}"
        ) from None


def gather(window: Scenario, choices: set[str], progress: Progress) -> Gathered:
    replaced = filter(window.file.surrogate.replaces, window.microgrids)
    solves: dict[str, list[Sample]] = {name: [] for name in replaced}

    def observer(own: list[Sample]) -> Observer:
        def observe(solved: Solved) -> None:
            _, situation, wanted, power, _ = solved
            seen = {
                choice: features(choice, situation, wanted) for choice in {*choices, "envelope"}
            }
            if np.isfinite(seen["envelope"][1]).all():
                own.append(Sample(power, seen))

        return observe

    with TemporaryDirectory(prefix="tieline-") as folder:
        observers = {name: observer(own) for name, own in solves.items()}
        job = Job(window, "admm", Path(folder), observers=observers)
        summary = job.execute(progress, "gathering samples").summary
    label = window.settings("admm").label
    time = window.time
    traffic = {name: summary[name] for name in ("steps", "messages", "wire_bytes")}
    return Gathered(
        solves, Gathering(start=label(0), end=label(time.end + time.horizon), **traffic)
    )
