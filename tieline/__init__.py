"""Distributed control of coupled microgrids, with every message and byte counted.

What this module exports is the public API. It is imported on first use, so that a household's
process never loads pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gridmodel.errors import InputError, RunError
from tieline.version import __version__

if TYPE_CHECKING:
    from agents.policies.own import Policy
    from central_entity.coordinators.interface import Coordinator
    from central_entity.fleet import Fleet
    from gridmodel.aims import Flatness, Measure
    from gridmodel.forecast.interface import Forecaster
    from protocol.encodings.interface import Encoding
    from surrogates.interface import Situation, Surrogate
    from tieline.api import Comparison, compare, run
    from tieline.inputs.loading import load_scenario
    from tieline.inputs.methods import Method
    from tieline.inputs.scenario import Scenario
    from tieline.results.run import Results
    from tieline.studies.benchmark.runs import Benchmark, benchmark
    from tieline.training.fitting import train

__all__ = [
    "Benchmark",
    "Comparison",
    "Coordinator",
    "Encoding",
    "Flatness",
    "Fleet",
    "Forecaster",
    "InputError",
    "Measure",
    "Method",
    "Policy",
    "Results",
    "RunError",
    "Scenario",
    "Situation",
    "Surrogate",
    "__version__",
    "benchmark",
    "compare",
    "load_scenario",
    "run",
    "train",
]

_MODULES = {
    "Benchmark": "tieline.studies.benchmark.runs",
    "Comparison": "tieline.api",
    "Coordinator": "central_entity.coordinators.interface",
    "Encoding": "protocol.encodings.interface",
    "Flatness": "gridmodel.aims",
    "Fleet": "central_entity.fleet",
    "Forecaster": "gridmodel.forecast.interface",
    "Measure": "gridmodel.aims",
    "Method": "tieline.inputs.methods",
    "Policy": "agents.policies.own",
    "Results": "tieline.results.run",
    "Scenario": "tieline.inputs.scenario",
    "Situation": "surrogates.interface",
    "Surrogate": "surrogates.interface",
    "benchmark": "tieline.studies.benchmark.runs",
    "compare": "tieline.api",
    "load_scenario": "tieline.inputs.loading",
    "run": "tieline.api",
    "train": "tieline.training.fitting",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'tieline' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
