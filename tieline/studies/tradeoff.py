"""Cost against messages, bytes and decision time, over the settings that trade one for another."""

from dataclasses import replace
from itertools import product

import pandas as pd

from node_io.files import replace_file
from tieline.launch.job import Job
from tieline.modes import LEARNED, MODES
from tieline.results.comparison import formatted, traffic_each
from tieline.results.report.charts import INK, Chart
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.page import Section
from tieline.studies.setup import Setup, sweep
from tieline.studies.sweep import Point
from tieline.training.fitting import NEEDS_TORCH
from tieline.training.models import load_model, obtain_models

SAME_COST = 1.01  # Costs move by about this much with how power is split among batteries.


def points(trained: list[str]) -> list[Point]:
    """Returns the points: each a mode, and the settings in which it differs from the scenario."""
    limits = [{"max_rounds": r, "max_iterations": i} for r, i in product((1, 2, 4), (2, 4, 10))]
    changes: dict[str, list[Point]] = {
        "admm-cold": [{}, {"cold_tolerance_kw": 1e-2}],
        "admm": [
            {},
            *({"tolerance_kw": tolerance} for tolerance in (1e-4, 1e-2, 3e-2)),
            *limits,
            *({"penalty": penalty} for penalty in (0.25, 2.0)),
            *({"penalty": penalty, "max_rounds": 1} for penalty in (0.25, 2.0)),
            {"precision": "float64"},
        ],
        "envelope": [{}, {"max_rounds": 1}, {"final_tolerance_kw": 1e-3}, {"precision": "float64"}],
        **{mode: [{}] for mode in (*trained, "broadcast", "none")},
    }
    return [{"mode": mode, "changes": each} for mode, found in changes.items() for each in found]


def measure(setup: Setup, point: Point) -> Point:
    control = dict(point["changes"])
    network = {"precision": control.pop("precision")} if "precision" in control else {}
    scenario = setup.scenario.replace(control=control, network=network)
    mode = point["mode"]
    model = load_model(setup.state, mode, scenario) if mode in LEARNED else None
    summary = Job(scenario, mode, setup.scratch(), model=model).execute().summary
    return {
        "closed_loop_cost": summary["closed_loop_cost"],
        **traffic_each(summary),
        "decision_seconds_a_step": summary["decision_seconds"] / summary["steps"],
        "missed_slots": summary["missed_slots"],
    }


def study(setup: Setup) -> str:
    if not setup.scenario.file.network.link:  # With no link, a round would cost no time.
        setup = replace(setup, scenario=setup.scenario.replace(network={"link": "lte"}))
    scenario = setup.scenario
    models = obtain_models(
        scenario, LEARNED, setup.models, setup.state, True, False, setup.progress
    )
    for mode, model in models.items():
        replace_file(setup.state / f"{mode}.npz", model.to_bytes())
    table = pd.DataFrame(sweep(setup, measure, points(list(models)), "tradeoff"))
    table["changes"] = [
        " ".join(f"{k}={v}" for k, v in c.items()) or "defaults" for c in table["changes"]
    ]
    table["on_front"] = on_front(table["wire_bytes_each"], table["closed_loop_cost"])

    verdicts = _against_admm(table)
    size = "wire_bytes_each", "Wire bytes a household and step, all links (B)"
    charts = [
        _front(table, "household_messages_each", "Messages a household and step", floor=2),
        _front(table, *size),
        _front(table, "decision_seconds_a_step", "Time to decide a step (s)"),
    ]
    if (close_up := _front(table, *size, close=True)).traces != charts[1].traces:
        charts.append(close_up)
    rule = f"The ADMM setting with the fewest bytes that costs at most {SAME_COST:g} times as much."
    remarks = [] if len(models) == len(LEARNED) else [f"nn is left out. {NEEDS_TORCH}"]
    sections = [
        Section("Each surrogate against the best ADMM", rule, table=verdicts, remarks=remarks),
        Section(
            "The front", "Hover over a point for its settings. Mode none is not shown.", charts
        ),
        Section("All points", "Traffic is for one household and step.", table=_shown(table)),
    ]
    link = scenario.file.network.link
    envelope = verdicts.set_index("Mode").loc["envelope"]
    assert link
    about = f"{scenario.time.steps} steps, in memory, on emulated links of {link.delay_ms:g} ms."
    finding = (
        f"envelope takes {envelope['Messages']} messages a household and step, and the best ADMM "
        f"of the same cost {envelope['Its messages']}."
        if envelope["Its messages"] != "–"
        else f"envelope takes {envelope['Messages']} messages a household and step, and "
        "no ADMM setting reaches its cost."
    )
    return setup.publish(table, about, finding, sections)


def on_front(effort: "pd.Series[float]", cost: "pd.Series[float]") -> list[bool]:
    """Finds the points that no other beats on one count while matching it on the other."""
    return [
        not (((effort <= e) & (cost < c)) | ((effort < e) & (cost <= c))).any()
        for e, c in zip(effort, cost, strict=True)
    ]


def _against_admm(table: pd.DataFrame) -> pd.DataFrame:
    modes = table["mode"].map(MODES.__getitem__)
    admm = table[modes.map(lambda mode: mode.baseline > 0)].sort_values("wire_bytes_each")
    rows = []
    guessing = modes.map(lambda mode: mode.surrogate is not None)
    for own in table[guessing & (table["changes"] == "defaults")].to_dict("records"):
        equals = admm[admm["closed_loop_cost"] <= SAME_COST * own["closed_loop_cost"]].to_dict(
            "records"
        )
        row = {"Mode": own["mode"], "Cost (kW²)": f"{own['closed_loop_cost']:,.1f}"}
        row["Best ADMM"] = (
            f"{equals[0]['mode']}, {equals[0]['changes']}" if equals else "none as cheap"
        )
        for label, column, form in (
            ("messages", "household_messages_each", ".1f"),
            ("bytes", "wire_bytes_each", ",.0f"),
            ("seconds", "decision_seconds_a_step", ".2f"),
        ):
            row[label.capitalize()] = format(own[column], form)
            row[f"Its {label}"] = format(equals[0][column], form) if equals else "–"
        rows.append(row)
    return pd.DataFrame(rows)


def _front(
    table: pd.DataFrame, column: str, label: str, floor: int = 0, close: bool = False
) -> Chart:
    shown = table[table["mode"].map(lambda name: MODES[name].controls)]
    if close:
        shown = shown[shown["closed_loop_cost"] <= 1.05 * shown["closed_loop_cost"].min()]
    cost = shown["closed_loop_cost"]
    chart = Chart(
        "Within 5 % of the lowest cost" if close else label.split(" (")[0],
        label,
        "Closed-loop cost (kW²)",
        "x",
    )
    front = shown[on_front(shown[column], cost)].sort_values(column)
    chart.add(
        "front",
        [*front[column], shown[column].max()],
        [*front["closed_loop_cost"], cost.min()],
        mode="lines",
        line={"color": INK, "width": 1, "shape": "hv"},
    )
    for mode in MODES:
        if len(rows := shown[shown["mode"] == mode]):
            chart.points(
                mode, rows[column], rows["closed_loop_cost"], MODE_COLOURS[mode], rows["changes"]
            )
    if floor:
        chart.line(
            f"floor of {floor}",
            [floor, floor],
            [cost.min(), cost.max()],
            MODE_COLOURS["none"],
            "dot",
        )
    return chart


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return formatted(
        table.assign(on_front=table["on_front"].map({True: "yes", False: ""})),
        {
            "Mode": ("mode", "{}"),
            "Settings": ("changes", "{}"),
            "Cost (kW²)": ("closed_loop_cost", "{:,.1f}"),
            "Messages": ("household_messages_each", "{:,.2f}"),
            "Bytes, all links": ("wire_bytes_each", "{:,.0f}"),
            "Decision (s)": ("decision_seconds_a_step", "{:,.2f}"),
            "On the front of bytes": ("on_front", "{}"),
        },
    )
