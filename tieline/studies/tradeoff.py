"""Cost against messages, bytes and decision time, over the settings that trade one for another."""

from dataclasses import replace
from itertools import product

import pandas as pd

from gridmodel.aims import Measure, measure_of
from node_io.files import replace_file
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.split import check_mode
from tieline.launch.job import Job
from tieline.modes import LEARNED, LEASE, MODES, NO_CONTROL, usual_mode
from tieline.results.comparison import formatted, heading, traffic_each
from tieline.results.report.charts import INK, Chart
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.page import Section
from tieline.studies.setup import Setup, sweep
from tieline.studies.sweep import Point
from tieline.training.fitting import NEEDS_TORCH
from tieline.training.models import load_model, obtain_models
from user_input.errors import InputError

SAME_COST = 1.01  # Costs move by about this much with how power is split among batteries.
_HARMS = "overload_kwh", "unmet_kwh"
_WORTHS = 0.01, 0.1, 0.3, 1.0, 3.0  # Of a message, in usual prices of a kWh.


def points(
    trained: list[str], has_surrogates: bool = True, usual_price: float = 0.0
) -> list[Point]:
    """Returns the points: each a mode, and the settings in which it differs from the scenario.

    Leases are among them if there is a `usual_price` to set the worth of a message by.
    """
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
    if not has_surrogates:
        rounds = ({"max_rounds": count} for count in (2, 3, 5, 10))
        changes = {"admm": [{}, {"tolerance_kw": 3e-2}, *rounds], "broadcast": [{}], "none": [{}]}
    if usual_price:
        worths = ({"message_worth": float(f"{part * usual_price:.2g}")} for part in _WORTHS)
        changes[LEASE.name] = [{}, *worths]
        changes["broadcast"] = [{}, {"keep_plans": False}]
    return [{"mode": mode, "changes": each} for mode, found in changes.items() for each in found]


def measure(setup: Setup, point: Point) -> Point:
    control = dict(point["changes"])
    network = {"precision": control.pop("precision")} if "precision" in control else {}
    scenario = setup.scenario.replace(control=control, network=network)
    mode = point["mode"]
    model = load_model(setup.state, mode, scenario) if mode in LEARNED else None
    run = Job(scenario, mode, setup.scratch(), model=model).execute()
    summary = run.summary
    return {
        "score": run.score,
        # Zero is no natural end for money, so there the margin is a part of the gain.
        "same_score": run.score + (SAME_COST - 1) * (run.score if run.measure.unit else run.gain),
        **traffic_each(summary),
        "decision_seconds_a_step": summary["decision_seconds"] / summary["steps"],
        "missed_slots": summary["missed_slots"],
        "home_mb_a_month": summary["home_bytes_a_month"] / 1e6,
        **{name: summary[name] for name in _HARMS if run.is_scored_by_bills},
        **({"saving": run.saving} if run.is_scored_by_bills else {}),
    }


def study(setup: Setup) -> str:
    if not setup.scenario.file.network.link:  # With no link, a round would cost no time.
        setup = replace(setup, scenario=setup.scenario.replace(network={"link": "lte"}))
    scenario = setup.scenario
    lean = usual_mode(scenario.beyond_the_paper())
    learned = LEARNED if MODES[lean].surrogate else ()
    scored = measure_of(scenario.settings(lean))
    models = obtain_models(
        scenario, learned, setup.models, setup.state, True, False, setup.progress
    )
    for mode, model in models.items():
        replace_file(setup.state / f"{mode}.npz", model.to_bytes())
    tried = points(list(models), bool(learned), scenario.usual_price * _can_lease(scenario))
    table = pd.DataFrame(sweep(setup, measure, tried, "tradeoff"))
    table["changes"] = [
        " ".join(f"{k}={v}" for k, v in c.items()) or "defaults" for c in table["changes"]
    ]
    table["on_front"] = on_front(table["wire_bytes_each"], table["score"])

    verdicts = _against_admm(table, lean, scored)
    size = "wire_bytes_each", "Wire bytes a household and step, all links (B)"
    charts = [
        _front(table, scored, "household_messages_each", "Messages a household and step", floor=2),
        _front(table, scored, *size),
        _front(table, scored, "decision_seconds_a_step", "Time to decide a step (s)"),
    ]
    if (close_up := _front(table, scored, *size, close=True)).traces != charts[1].traces:
        charts.append(close_up)
    rule = f"The ADMM setting with the fewest bytes that is within {SAME_COST - 1:.0%} of it."
    remarks = [] if len(models) == len(learned) else [f"nn is left out. {NEEDS_TORCH}"]
    sections = [
        *([_saving_against_messages(table)] if "saving" in table else []),
        Section("Each lean mode against the best ADMM", rule, table=verdicts, remarks=remarks),
        Section(
            "The front", "Hover over a point for its settings. Mode none is not shown.", charts
        ),
        Section(
            "All points", "Traffic is for one household and step.", table=_shown(table, scored)
        ),
    ]
    link = scenario.file.network.link
    own = verdicts.set_index("Mode").loc[lean]
    assert link
    about = f"{scenario.time.steps} steps, in memory, on emulated links of {link.delay_ms:g} ms."
    finding = (
        f"{lean} takes {own['Messages']} messages a household and step, and the best ADMM "
        f"of the same cost {own['Its messages']}."
        if own["Its messages"] != "–"
        else f"{lean} takes {own['Messages']} messages a household and step, and "
        "no ADMM setting reaches its cost."
    )
    if "saving" in table:
        finding = _on_savings(table)
    table = table.drop(columns="same_score").rename(columns={"score": scored.key})
    return setup.publish(table, about, finding, sections)


def _can_lease(scenario: Scenario) -> bool:
    try:
        check_mode(scenario, LEASE.name)
    except InputError:
        return False
    return True


def _on_savings(table: pd.DataFrame) -> str:
    usual = table[(table["changes"] == "defaults") & (table["mode"] != NO_CONTROL.name)]
    parts = [
        f"{row['mode']} saves {row['saving']:,.2f} with {row['household_messages_each']:,.2f}"
        for row in usual.to_dict("records")
    ]
    return f"Against today's bills, and in messages a household and step: {'; '.join(parts)}."


def _saving_against_messages(table: pd.DataFrame) -> Section:
    chart = Chart("", "Messages a household and step", "Saving against today", "x")
    for mode, rows in table[table["mode"] != NO_CONTROL.name].groupby("mode", sort=False):
        messages = rows["household_messages_each"]
        chart.points(str(mode), messages, rows["saving"], MODE_COLOURS[str(mode)], rows["changes"])
    about = (
        "Higher and further left is better. admm is tried with fewer rounds, and lease with "
        "several worths of a message. Hover over a point for its settings."
    )
    return Section("Saving against messages", about, [chart])


def on_front(effort: "pd.Series[float]", cost: "pd.Series[float]") -> list[bool]:
    """Finds the points that no other beats on one count while matching it on the other."""
    return [
        not (((effort <= e) & (cost < c)) | ((effort < e) & (cost <= c))).any()
        for e, c in zip(effort, cost, strict=True)
    ]


def _against_admm(table: pd.DataFrame, lean: str, scored: Measure) -> pd.DataFrame:
    modes = table["mode"].map(MODES.__getitem__)
    admm = table[modes.map(lambda mode: mode.baseline > 0)].sort_values("wire_bytes_each")
    rows = []
    guessing = modes.map(lambda mode: bool(mode.surrogate or mode.leases) or mode.name == lean)
    for own in table[guessing & (table["changes"] == "defaults")].to_dict("records"):
        equals = admm[admm["score"] <= own["same_score"]].to_dict("records")
        row = {"Mode": own["mode"], heading(scored): f"{own['score']:,.1f}"}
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
    table: pd.DataFrame,
    scored: Measure,
    column: str,
    label: str,
    floor: int = 0,
    close: bool = False,
) -> Chart:
    shown = table[table["mode"].map(lambda name: MODES[name].controls)]
    if close:
        shown = shown[shown["score"] <= 1.05 * shown["score"].min()]
    cost = shown["score"]
    chart = Chart(
        "Within 5 % of the lowest cost" if close else label.split(" (")[0],
        label,
        heading(scored),
        "x",
    )
    front = shown[on_front(shown[column], cost)].sort_values(column)
    chart.add(
        "front",
        [*front[column], shown[column].max()],
        [*front["score"], cost.min()],
        mode="lines",
        line={"color": INK, "width": 1, "shape": "hv"},
    )
    for mode in MODES:
        if len(rows := shown[shown["mode"] == mode]):
            chart.points(mode, rows[column], rows["score"], MODE_COLOURS[mode], rows["changes"])
    if floor:
        chart.line(
            f"floor of {floor}",
            [floor, floor],
            [cost.min(), cost.max()],
            MODE_COLOURS["none"],
            "dot",
        )
    return chart


def _shown(table: pd.DataFrame, scored: Measure) -> pd.DataFrame:
    columns = {
        "Mode": ("mode", "{}"),
        "Settings": ("changes", "{}"),
        heading(scored): ("score", "{:,.1f}"),
        "Saving": ("saving", "{:z,.1f}"),
        "Overload (kWh)": ("overload_kwh", "{:,.1f}"),
        "Cars short (kWh)": ("unmet_kwh", "{:,.1f}"),
        "Messages": ("household_messages_each", "{:,.2f}"),
        "Bytes, all links": ("wire_bytes_each", "{:,.0f}"),
        "MB a month": ("home_mb_a_month", "{:,.2f}"),
        "Decision (s)": ("decision_seconds_a_step", "{:,.2f}"),
        "On the front of bytes": ("on_front", "{}"),
    }
    return formatted(
        table.assign(on_front=table["on_front"].map({True: "yes", False: ""})),
        {label: column for label, column in columns.items() if column[0] in table},
    )
