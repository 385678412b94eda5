"""Algorithm 1's open-loop cost against the proven optimum of the whole coupled problem."""

from importlib.util import find_spec

import numpy as np
import pandas as pd

from tieline.launch.bundles.split import require_planner
from tieline.launch.job import Job
from tieline.results.comparison import formatted
from tieline.results.report.charts import Chart
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.page import Section
from tieline.studies.setup import Setup, sweep
from tieline.studies.sweep import Point
from user_input.errors import InputError

_SAMPLES = 8
_SECONDS = 300.0


def measure(setup: Setup, point: Point) -> Point:
    from tieline.studies.optimum import solve_first_step

    scenario = setup.scenario.replace(time={"start": point["time"], "steps": 1})
    patient = scenario.replace(control={"max_iterations": 200, "min_gain": 1e-6})
    jobs = {
        "admm_cold_cost": Job(scenario, "admm-cold", setup.scratch()),
        "patient_cost": Job(patient, "admm-cold", setup.scratch()),
        "envelope_cost": Job(scenario, "envelope", setup.scratch()),
        "central_cost": Job(scenario, "central", setup.scratch()),
    }
    costs = {name: job.execute().steps["open_loop_cost"][0] for name, job in jobs.items()}
    best = solve_first_step(scenario, _SECONDS)
    return costs | {"optimum": best.cost, "lower_bound": best.lower_bound, "proven": best.proven}


def study(setup: Setup) -> str:
    if find_spec("pyscipopt") is None:
        raise InputError("This study needs SCIP. Install its extra: pip install '.[optimality]'.")
    scenario = setup.scenario
    if scenario.grid.limits or any(
        b.one_way or b.min_soc_kwh or b.has_connection_limits
        for b in (home.battery for home in scenario.homes)
    ):
        raise InputError(
            "This study proves optima of the paper's problem, which has no limits, no reserve and "
            "no datasheet batteries. Take them out of the scenario."
        )
    require_planner(scenario, "central")
    if scenario.homes[0].has_account:
        raise InputError("This study's problem has no tariffs, cars, heat pumps or passive homes.")
    if not scenario.file.control.knows_future:
        raise InputError('This study compares plans for a known future. Set forecast = "perfect".')
    sampled = np.unique(((np.arange(_SAMPLES) + 0.5) * scenario.time.end / _SAMPLES).astype(int))
    starts = [scenario.replace(time={"start": at, "steps": 1}).time_of(0) for at in setup.at]
    times = [time.isoformat() for time in starts or map(scenario.time_of, sampled.tolist())]
    table = pd.DataFrame(sweep(setup, measure, [{"time": time} for time in times], "optimality"))

    def reaching(column: str) -> int:
        return int((table["proven"] & (table[column] <= 1.01 * table["optimum"] + 0.01)).sum())

    chart = Chart("", "Start of the step", "Open-loop cost above the optimum (kW²)")
    when = table["time"].str[:16].str.replace("T", " ")
    columns = {
        "Step": ("time", "{}"),
        "Optimum": ("optimum", "{:,.3f}"),
        "Lower bound": ("lower_bound", "{:,.3f}"),
    }
    for label, column, colour in (
        ("admm-cold", "admm_cold_cost", MODE_COLOURS["admm-cold"]),
        ("admm-cold, up to 200 iterations", "patient_cost", MODE_COLOURS["admm"]),
        ("envelope", "envelope_cost", MODE_COLOURS["envelope"]),
        ("central", "central_cost", MODE_COLOURS["central"]),
    ):
        chart.bars(label, when, table[column] - table["optimum"], colour)
        columns[label] = column, "{:,.3f}"
    text = (
        "In kW². Each step starts from the scenario's initial charge. An optimum is proven when "
        f"it meets its lower bound; SCIP gets {_SECONDS:g} s for that."
    )
    finding = (
        f"SCIP proved {table['proven'].sum()} of {len(table)} optima. Algorithm 1 comes within 1 % "
        f"(plus 0.01 kW²) of {reaching('admm_cold_cost')} of them, and of "
        f"{reaching('patient_cost')} when it may take 200 iterations. The joint plan of "
        f"central comes that near to {reaching('central_cost')}."
    )
    sections = [
        Section("Open-loop cost", text, [chart], formatted(table.assign(time=when), columns))
    ]
    return setup.publish(table, f"Horizon {scenario.time.horizon}.", finding, sections)
