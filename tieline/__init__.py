"""Distributed control of coupled microgrids, with every message and byte counted.

What this module exports is the public API. It is imported on first use, so that a household's
process never loads pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tieline.version import __version__
from user_input.errors import InputError, RunError

if TYPE_CHECKING:
    from agents.policies.own import Agent, Policy
    from central_entity.coordinators.interface import Coordinator
    from central_entity.fleet import Fleet
    from gridmodel.aims import Aim, Bills, Flatness, Measure
    from gridmodel.assets.interface import Ahead, Asset, Now, Rates, Room
    from gridmodel.assets.storage import add_store
    from gridmodel.forecast.interface import Forecaster
    from gridmodel.program import Program
    from protocol.encodings.interface import Encoding
    from surrogates.interface import Situation, Surrogate
    from tieline.api import Comparison, compare, run
    from tieline.inputs.loading import load_scenario
    from tieline.inputs.methods import Method
    from tieline.inputs.scenario import Scenario
    from tieline.learning import gym_env, parallel_env
    from tieline.results.run import Results
    from tieline.studies.benchmark.runs import Benchmark, benchmark
    from tieline.training.fitting import train

__all__ = [
    "Agent",
    "Ahead",
    "Aim",
    "Asset",
    "Benchmark",
    "Bills",
    "Comparison",
    "Coordinator",
    "Encoding",
    "Flatness",
    "Fleet",
    "Forecaster",
    "InputError",
    "Measure",
    "Method",
    "Now",
    "Policy",
    "Program",
    "Rates",
    "Results",
    "Room",
    "RunError",
    "Scenario",
    "Situation",
    "Surrogate",
    "__version__",
    "add_store",
    "benchmark",
    "compare",
    "gym_env",
    "load_scenario",
    "parallel_env",
    "run",
    "train",
]

_EXPORTS = {
    "agents.policies.own": ("Agent", "Policy"),
    "central_entity.coordinators.interface": ("Coordinator",),
    "central_entity.fleet": ("Fleet",),
    "gridmodel.aims": ("Aim", "Bills", "Flatness", "Measure"),
    "gridmodel.assets.interface": ("Ahead", "Asset", "Now", "Rates", "Room"),
    "gridmodel.assets.storage": ("add_store",),
    "gridmodel.forecast.interface": ("Forecaster",),
    "gridmodel.program": ("Program",),
    "protocol.encodings.interface": ("Encoding",),
    "surrogates.interface": ("Situation", "Surrogate"),
    "tieline.api": ("Comparison", "compare", "run"),
    "tieline.inputs.loading": ("load_scenario",),
    "tieline.inputs.methods": ("Method",),
    "tieline.inputs.scenario": ("Scenario",),
    "tieline.learning": ("gym_env", "parallel_env"),
    "tieline.results.run": ("Results",),
    "tieline.studies.benchmark.runs": ("Benchmark", "benchmark"),
    "tieline.training.fitting": ("train",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'tieline' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
