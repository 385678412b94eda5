"""Whether Tieline is ever worse than today's rules, on seeded streets with and without faults."""

from tieline.inputs.methods import Method
from tieline.simulation.ordinary import drawn, is_a_week, tariff_of, today_kw
from tieline.simulation.promise_checks import worse_than_today
from tieline.studies.seeds import all_seeds, batch, tried
from tieline.studies.setup import Setup
from tieline.studies.sweep import Point


def outcome(seed: int, method: Method | None = None) -> Point:
    case = drawn(seed, method)
    scenario = case.scenario
    is_passed = today_kw(scenario).max() > scenario.grid.allowed_kw[1][0]
    limit = "passed today" if is_passed else "kept today"
    return tried(case, seed, method, worse_than_today) | {
        "tariff": tariff_of(seed),
        "limit": "none" if is_a_week(seed) else limit,
        "present": scenario.file.control.present,
    }


def measure(setup: Setup, point: Point) -> Point:
    return batch(setup, point, outcome)


def study(setup: Setup) -> str:
    about = "A seed is a day of up to ten homes behind a limit, or a week of three with none."
    return all_seeds(setup, measure, about, ("tariff", "limit"))
