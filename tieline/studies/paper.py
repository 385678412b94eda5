"""The paper's experiments, on any scenario."""

from collections import defaultdict
from copy import copy
from dataclasses import replace
from time import perf_counter

import numpy as np

from central_entity.coordinators.observed import Solved
from node_io.files import replace_file
from surrogates.interface import Envelope, Surrogate
from tieline.inputs.scenario import Scenario
from tieline.launch.job import Job
from tieline.modes import LEARNED
from tieline.studies.paper_page import publish
from tieline.studies.setup import Setup, sweep
from tieline.studies.sweep import Point
from tieline.training.fitting import can_train, fit_model
from tieline.training.models import load_model
from tieline.training.sampling import gather, training_window

_STEPS = 48
_NOISE_POWERS = (0, 1, 2, 3, 4)
_PAPER = {
    "features": "paper",
    "every": 25,
    "hidden": [10],
    "activation": "sigmoid",
    "final": "cold",
}


def study(setup: Setup) -> str:
    steps = setup.steps or min(setup.scenario.time.end, _STEPS)
    scenario = setup.scenario.replace(**setup.scenario.file.papers_settings)
    setup = replace(setup, scenario=scenario.replace(time={"steps": steps}))
    kinds: list[str] = [mode for mode in LEARNED if can_train(mode)]
    _train(setup, kinds)
    idle = Job(setup.scenario, "none", setup.scratch()).execute().steps
    hardest = setup.scenario.time_of(int(idle["open_loop_cost"].argmax())).isoformat()
    runs = [
        ("none", "own"),
        ("admm-cold", "own"),
        *((k, v) for v in ("paper", "own") for k in kinds),
        ("envelope", "own"),
    ]
    points: list[Point] = [
        {"experiment": "fit", "kinds": kinds},
        *({"experiment": "table", "mode": mode, "variant": variant} for mode, variant in runs),
        *({"experiment": "noise", "start": hardest, "p": p} for p in (*_NOISE_POWERS, None)),
        {"experiment": "iterations", "start": hardest},
    ]
    return publish(setup, sweep(setup, measure, points, "experiments"), hardest)


def measure(setup: Setup, point: Point) -> Point:
    experiments = {"fit": _fit, "table": _table, "noise": _noise, "iterations": _iterations}
    return experiments[point["experiment"]](setup, point)


def _variant(scenario: Scenario, variant: str) -> Scenario:
    """Returns the scenario with a surrogate in the chosen microgrids.

    The paper replaces ADMM in the first microgrid only. Our own variant does so in all.
    """
    if variant == "own":
        return scenario.replace(surrogate={"microgrids": None})
    return scenario.replace(surrogate=_PAPER | {"microgrids": [next(iter(scenario.microgrids))]})


def _train(setup: Setup, kinds: list[str]) -> None:
    gathered = None
    own = _variant(setup.scenario, "own")
    for variant in ("paper", "own"):
        scenario = _variant(setup.scenario, variant)
        for kind in kinds:
            path = setup.state / variant / f"{kind}.npz"
            if variant == "own" and setup.models:
                replace_file(path, load_model(setup.models, kind, scenario).to_bytes())
            elif not path.exists():
                choices: set[str] = {"paper", own.file.surrogate.features}
                gathered = gathered or gather(training_window(own), choices, setup.progress)
                model = fit_model(scenario, gathered, kind, scenario.file.surrogate, setup.progress)
                replace_file(path, model.to_bytes())


def _table(setup: Setup, point: Point) -> Point:
    scenario = _variant(setup.scenario, point["variant"])
    mode = point["mode"]
    model = load_model(setup.state / point["variant"], mode, scenario) if mode in LEARNED else None
    summary = Job(scenario, mode, setup.scratch(), model=model).execute().summary
    return {name: summary[name] for name in ("closed_loop_cost", "fallback_steps")}


def _noise(setup: Setup, point: Point) -> Point:
    noisy = setup.scenario.replace(
        control={"noise_kw": 0 if point["p"] is None else 10.0 ** -point["p"]}
    )
    single = noisy.replace(time={"start": point["start"], "steps": 1})
    return {
        "open": Job(single, "admm", setup.scratch()).execute().steps["open_loop_cost"][0],
        "closed": Job(noisy, "admm", setup.scratch()).execute().cost,
    }


def _iterations(setup: Setup, point: Point) -> Point:
    scenario = setup.scenario.replace(
        time={"start": point["start"], "steps": 1},
        control={"min_iterations": 10, "max_iterations": 10},
    )
    table = Job(scenario, "admm-cold", setup.scratch()).execute().iterations
    return {part: table[f"cost_{part}_exchange"].tolist() for part in ("before", "after")}


def _fit(setup: Setup, point: Point) -> Point:
    """Shows each surrogate what ADMM was asked in the first microgrid, and times both."""
    scenario = setup.scenario
    first = next(iter(setup.scenario.microgrids))
    surrogates: dict[str, Surrogate] = {
        f"{kind} {variant}": load_model(setup.state / variant, kind, _variant(scenario, variant))
        .only(first)
        .surrogate()
        for variant in ("paper", "own")
        for kind in point["kinds"]
    }
    surrogates["envelope own"] = Envelope()
    demands: dict[str, dict[int, float]] = defaultdict(dict)
    seconds: dict[str, list[float]] = defaultdict(list)

    def observe(solved: Solved) -> None:
        step, situation, wanted, power, took = solved
        answers = {"admm-cold own": (power, took)}
        for name, surrogate in surrogates.items():
            # A copy has not yet set up its QP, so each surrogate pays for that itself.
            fresh = replace(situation, fleet=copy(situation.fleet))
            began = perf_counter()
            answers[name] = surrogate.predict(fresh, wanted), perf_counter() - began
        for name, (answer, duration) in answers.items():
            demands[name][step] = float(situation.forecast_kw[0] + answer[0])
            seconds[name].append(duration)

    Job(scenario, "admm-cold", setup.scratch(), observers={first: observe}).execute()
    return {
        "demand_kw": {name: list(found.values()) for name, found in demands.items()},
        "call_ms": {name: 1000 * float(np.mean(found)) for name, found in seconds.items()},
    }
