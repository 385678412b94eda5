"""The table that sets runs side by side."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridmodel.aims import Measure
from tieline.modes import ADMM
from tieline.results.run import Results
from tieline.results.verdict import verdict_of

_COPIED = (
    *("messages", "payload_bytes", "wire_bytes", "household_messages", "household_wire_bytes"),
    *("estimated_ip_bytes", "wall_seconds", "missed_slots", "degraded_steps", "fallback_steps"),
    *("line_loss_kwh", "vanished_kwh", "steps", "households"),
)
_OVERLOADS = "overload_kwh", "overload_hours", "overload_peak_kw"
_SAVING = (
    "The saving against today also counts what is left in store at the end, and takes off what "
    "cars went without. "
)


def baseline(runs: Sequence[Results]) -> Results:
    """Returns the run that the others are measured by: the optimum or ADMM, or else the best."""
    return min(runs, key=lambda run: (-standing(run), 0 if standing(run) else run.score))


def standing(run: Results) -> int:
    """Returns how fit a run is to be the baseline. With 0, no share of its gain is worked out."""
    return 0 if run.is_scored_by_bills and run.traits.has_nodes else run.traits.baseline


def are_comparable(runs: Sequence[Results]) -> bool:
    """Whether the runs' costs are of the same homes and steps, and are worked out alike."""

    def basis(run: Results) -> tuple[object, ...]:
        settings = run.summary["settings"]
        time = settings["time"]
        rules = time["step_minutes"], time["horizon"], settings["control"]["losses"], run.measure
        scenario = run.summary.get("stands_beside") or settings["scenario"]
        return scenario, run.summary["steps"], *rules

    return len(set(map(basis, runs))) == 1


def per_home_and_step(summary: dict[str, Any], name: str) -> float:
    return float(summary[name] / home_steps(summary))


def home_steps(summary: dict[str, Any]) -> int:
    """Returns the steps times the homes that take part."""
    homes = summary["households"] - summary.get("passive_households", 0)
    return int(max(homes, 1) * max(summary["steps"], 1))


def comparison_table(runs: Sequence[Results]) -> pd.DataFrame:
    """Returns a row for each run. Columns that end in `_each` are for one household and step."""
    base = baseline(runs)
    rows = []
    has_estimates = any(run.estimated_steps for run in runs)
    for run in runs:
        summary = run.summary
        steps = max(run.summary["steps"], 1)
        is_alike = are_comparable([run, base])
        rows.append(
            {
                "mode": run.mode,
                "closed_loop_cost": run.cost,
                "cost_ratio": run.score / base.score if base.score and is_alike else math.nan,
                "share_of_gain": run.gain / base.gain
                if base.gain > 0 and standing(base) and is_alike
                else math.nan,
                **traffic_each(summary),
                **{
                    f"{part}_seconds_a_step": summary[f"{part}_seconds"] / steps
                    for part in ("decision", "computing", "waiting")
                },
                "payback_steps": payback_steps(run, runs),
                **{name: summary[name] for name in _COPIED},
                **{name: summary[name] for name in _OVERLOADS if run.has_limits},
                **({"estimated_steps": run.estimated_steps} if has_estimates else {}),
                **{name: summary[name] for name in _money_columns(run)},
                run.measure.key: run.score,
                **_month_column(run),
                **_flow_columns(run),
                **({"saving": run.saving} if run.usual_price else {}),
            }
        )
    return pd.DataFrame(rows)


def _money_columns(run: Results) -> list[str]:
    bills = ["bill", "today_bill"] if run.usual_price else []
    return [name for name in (*bills, "unmet_kwh", "curtailed_kwh") if name in run.summary]


def _month_column(run: Results) -> dict[str, float]:
    """Returns what a home's link carries in a month, if the run has links and has worked it out."""
    home_bytes = run.summary.get("home_bytes_a_month")
    return {"home_mb_a_month": home_bytes / 1e6} if home_bytes and run.traits.has_nodes else {}


def _flow_columns(run: Results) -> dict[str, float]:
    if (verdict := verdict_of(run)) is None:
        return {}
    extremes = {key: found["value"] for key, found in verdict.extremes.items()}
    return extremes | {"flow_holds": int(verdict.holds)}


def traffic_each(summary: dict[str, Any]) -> dict[str, float]:
    names = (
        "household_rounds",
        "household_messages",
        "household_wire_bytes",
        "messages",
        "wire_bytes",
    )
    return {f"{name}_each": per_home_and_step(summary, name) for name in names}


def payback_steps(run: Results, runs: Sequence[Results]) -> float:
    """Returns after how many steps the bytes saved against `admm` repay those of training."""
    summary = run.summary
    if not summary.get("model"):
        return math.nan
    gathering = summary["model"]["gathering"]
    alike = (other for other in runs if are_comparable([run, other]))
    admm = next((other.summary for other in alike if other.traits is ADMM), gathering)
    saved = admm["wire_bytes"] / max(admm["steps"], 1) - summary["wire_bytes"] / max(
        summary["steps"], 1
    )
    return math.ceil(gathering["wire_bytes"] / saved) if saved > 0 else math.inf


def shown(table: pd.DataFrame, measure: Measure, brief: bool = False) -> pd.DataFrame:
    """Returns the columns that a reader wants first, as text."""
    columns = {
        "Mode": ("mode", "{}"),
        "Bills": ("bill", "{:,.2f}"),
        "Saving": ("saving", "{:z,.2f}"),
        "Cars short (kWh)": ("unmet_kwh", "{:,.2f}"),
        "Overload (kWh)": ("overload_kwh", "{:,.2f}"),
        "Overload (h)": ("overload_hours", "{:,.2f}"),
        "Overload, peak (kW)": ("overload_peak_kw", "{:,.1f}"),
        "Transformer (%)": ("transformer_percent", "{:.0f}"),
        "Lowest (p.u.)": ("min_voltage_pu", "{:.3f}"),
        "Highest (p.u.)": ("max_voltage_pu", "{:.3f}"),
        "Cable (%)": ("line_percent", "{:.0f}"),
        "Steps with estimates": ("estimated_steps", "{:,}"),
        heading(measure): (measure.key, "{:,.2f}"),
        "Share of gain": ("share_of_gain", "{:z.1%}"),
        "Rounds": ("household_rounds_each", "{:,.2f}"),
        "Messages": ("household_messages_each", "{:,.2f}"),
        "Bytes": ("household_wire_bytes_each", "{:,.0f}"),
        "MB a month": ("home_mb_a_month", "{:,.2f}"),
        "Messages, all links": ("messages_each", "{:,.2f}"),
        "Bytes, all links": ("wire_bytes_each", "{:,.0f}"),
        "Decision (s)": ("decision_seconds_a_step", "{:,.3f}"),
    }
    left_out = ["Rounds", "Messages, all links"] if brief else []
    left_out += ["MB a month"] * (brief and "bill" not in table)
    if "bill" in table:  # Money takes their room.
        left_out += ["Rounds", "Messages, all links", "Overload (h)"] + ["Bytes, all links"] * brief
        left_out += ["Overload, peak (kW)"] * brief
    if "flow_holds" in table:  # So do the voltages.
        left_out += ["Overload (h)", "Overload, peak (kW)"] + ["Decision (s)"] * brief
    filled = table.dropna(axis="columns", how="all")
    return formatted(
        table, {k: v for k, v in columns.items() if v[0] in filled and k not in left_out}
    )


def formatted(table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """Returns a table as text. `columns` gives each heading its column and its format."""
    return pd.DataFrame(
        {
            label: ["–" if pd.isna(value) else form.format(value) for value in table[name]]
            for label, (name, form) in columns.items()
        }
    )


def heading(measure: Measure) -> str:
    name = measure.name.capitalize()
    return f"{name} ({measure.unit})" if measure.unit else name


def caption(measure: Measure) -> str:
    """Returns the words that explain the table of `shown`."""
    saving = _SAVING if measure.key == "bill" else ""
    return (
        f"{heading(measure)}: {measure.meaning}. {saving}Rounds, messages and wire bytes are for "
        "one household and step, set-up included. “All links” adds those between the central "
        "entities and the operator, and the decision time is for one step. The month is that of "
        "one home's link, with TCP/IP's headers, encryption and keep-alives."
    )
