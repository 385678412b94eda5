"""Seeded faults against the real roles, in every mode."""

from tieline.inputs.methods import Method
from tieline.simulation.draw import drawn
from tieline.studies.seeds import all_seeds, batch, tried
from tieline.studies.setup import Setup
from tieline.studies.sweep import Point


def outcome(seed: int, sort: str | None = None, method: Method | None = None) -> Point:
    case = drawn(seed, sort, method)
    network = case.scenario.file.network
    return tried(case, seed, method) | {
        "pace_seconds": network.pace_seconds,
        "clock": case.scenario.time.clock,
        "privacy": network.privacy,
        "aim": case.scenario.file.control.aim,
        "encoding": case.scenario.own.encoding or network.precision,
    }


def measure(setup: Setup, point: Point) -> Point:
    return batch(setup, point, outcome)


def study(setup: Setup) -> str:
    about = "Each seed runs 14 steps on 5 homes, or on 17 with masks. Some add a passive one."
    return all_seeds(setup, measure, about, ("aim", "encoding"))
