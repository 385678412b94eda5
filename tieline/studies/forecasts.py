"""What each kind of knowledge is worth: every forecast, with every view of the present."""

import pandas as pd

from gridmodel.aims import measure_of
from tieline.launch.job import Job
from tieline.results.comparison import formatted, heading
from tieline.results.report.charts import INK, Chart
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.page import Section
from tieline.studies.setup import Setup, sweep
from tieline.studies.sweep import Point
from user_input.errors import InputError

_MODES = ("broadcast", "envelope")
_KNOWLEDGE = [
    ("perfect", "forecast"),
    *((f, p) for f in ("adaptive", "yesterday") for p in ("measured", "own-meter", "forecast")),
]


def measure(setup: Setup, point: Point) -> Point:
    control = {key: point[key] for key in ("forecast", "present")}
    try:
        scenario = setup.scenario.replace(
            time={"start": setup.scenario.time.start}, control=control
        )
    except InputError as error:  # Yesterday may lie before the data.
        return {"left_out": str(error)}
    run = Job(scenario, point["mode"], setup.scratch()).execute()
    names = run.measure.key, run.measure.idle_key, "overload_kwh", "forecast_error_kw"
    return {name: run.summary[name] for name in names} | {"gain": run.gain}


def study(setup: Setup) -> str:
    modes = _MODES[:1] if setup.scenario.beyond_the_paper() else _MODES
    scored = measure_of(setup.scenario.settings(modes[0]))
    points = [{"mode": m, "forecast": f, "present": p} for m in modes for f, p in _KNOWLEDGE]
    found = sweep(setup, measure, points, "forecasts")
    table = pd.DataFrame([row for row in found if "left_out" not in row])
    gain = table.pop("gain")
    table["share_kept"] = gain / gain.groupby(table["mode"]).transform("first")
    label = (table["forecast"] + ", " + table["present"]).replace("perfect, forecast", "perfect")

    costs = Chart(
        scored.name.capitalize(), "Forecast, and what is known of the present", heading(scored)
    )
    for mode, rows in table.groupby("mode"):
        costs.bars(str(mode), label[rows.index], rows[scored.key], MODE_COLOURS[str(mode)])
    costs.line("without Tieline", label, table[scored.idle_key], MODE_COLOURS["none"], "dash")
    errors = Chart("Error by lead", "Steps ahead", "Root mean square for one home (kW)")
    blind = table.query("present == 'forecast' and forecast != 'perfect'")
    for row, dash in zip(blind.to_dict("records"), ("solid", "dash"), strict=False):
        by_lead = row["forecast_error_kw"]
        errors.line(row["forecast"], range(len(by_lead)), by_lead, INK, dash, markers=True)
    errors.layout["yaxis"] = {"rangemode": "tozero"}

    columns = {
        "Mode": ("mode", "{}"),
        "Knowledge": ("label", "{}"),
        heading(scored): (scored.key, "{:,.1f}"),
        "Share of the perfect forecast's gain": ("share_kept", "{:.1%}"),
    } | ({"Overload (kWh)": ("overload_kwh", "{:,.2f}")} if setup.scenario.grid.limits else {})
    section = Section(
        "What knowledge is worth",
        "With own-meter each battery also answers its meter within a step. With measured, a "
        "step's readings are known as it is decided.",
        [costs, errors] if any(blind["forecast_error_kw"]) else [costs],
        formatted(table.assign(label=label), columns),
        sorted({f"Left out: {row['left_out']}" for row in found if "left_out" in row}),
    )
    finding = (
        f"From past readings alone, {_MODES[0]} keeps {blind['share_kept'].iloc[0]:.1%} of what "
        "a perfect forecast gains."
    )
    about = f"{setup.scenario.time.steps} steps, in memory."
    return setup.publish(table.drop(columns="forecast_error_kw"), about, finding, [section])
