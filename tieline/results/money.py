"""What runs with tariffs or cars show, in a few sentences: bills, overload, and cars."""

from collections.abc import Sequence

import pandas as pd

from tieline.results.run import Results
from tieline.results.verdict import flow_excess

_NEGLIGIBLE_KWH = 0.005
_NEGLIGIBLE_MONEY = 0.005
_TOLD_PART = 0.02  # Energy that is left at the end is told if it is worth this part of the saving.


def leading(runs: Sequence[Results]) -> Results:
    """Returns the run to tell of first: the cheapest real one of those that do the least harm."""

    def rank(run: Results) -> tuple[bool, float, float, float]:
        harm_kwh = run.summary["overload_kwh"] + run.summary["unmet_kwh"]
        return not run.traits.has_nodes, flow_excess(run), round(harm_kwh), run.score

    return min(runs, key=rank)


def on_bills(run: Results) -> str:
    bill = run.summary["bill"]
    today = run.summary["today_bill"]
    sentence = f"Bills with {run.mode}: {bill:,.2f}, against {today:,.2f} today."
    if run.unmet_worth > _NEGLIGIBLE_MONEY:
        return f"{sentence} {_on_going_without(run)}"
    if abs(bill - today) < _NEGLIGIBLE_MONEY:
        return f"Bills with {run.mode}: {bill:,.2f}, the same as today."
    part = f" ({abs(bill - today) / today:.1%})" if today > 0 else ""
    sentence += f" That is {abs(bill - today):,.2f}{part} {'less' if bill < today else 'more'}."
    extra_kwh = run.summary["extra_kwh"]
    if abs(run.extra_worth) > _TOLD_PART * abs(bill - today):
        sentence += (
            f" Cars and stores end with {abs(extra_kwh):,.0f} kWh "
            f"{'more' if extra_kwh > 0 else 'less'}, worth about {abs(run.extra_worth):,.2f}."
        )
    return f"{sentence} {_on_losers(run.bills)}" if run.has_all_homes_rows else sentence


def _on_losers(bills: pd.DataFrame) -> str:
    rises = bills["bill"] - bills["today_bill"]
    sentence = "No home pays more."
    if paying := int((rises > _NEGLIGIBLE_MONEY).sum()):
        who = "1 home pays" if paying == 1 else f"{paying:,} homes pay"
        sentence = f"{who} more, by at most {rises.max():,.2f}."
    losses = -bills["saving"]
    if losses.max() <= max(rises.max(), 0) + _NEGLIGIBLE_MONEY:
        return sentence
    losing = int((losses > _NEGLIGIBLE_MONEY).sum())
    who = "1 home loses" if losing == 1 else f"{losing:,} homes lose"
    return f"{sentence} With what is left in store, {who} up to {losses.max():,.2f}."


def _on_going_without(run: Results) -> str:
    lacking_kwh = run.summary["unmet_kwh"] - run.summary.get("today_unmet_kwh", 0.0)
    outcome = "nothing is saved"
    if run.saving > _NEGLIGIBLE_MONEY:
        outcome = f"the saving is {run.saving:,.2f}"
    return (
        f"But cars got {lacking_kwh:,.1f} kWh less, worth {run.unmet_worth:,.2f}. "
        f"With that and what is left in store, {outcome}."
    )


def on_overload(runs: Sequence[Results], lead: Results) -> str:
    """Compares the overload of the leading run with today's, and with that of the worst."""
    if lead.booked_steps:
        return (
            f"Overload, by what the homes had booked: {lead.summary['overload_kwh']:,.1f} kWh. "
            "What they drew is in their own files."
        )
    worst = max(runs, key=lambda run: run.summary["overload_kwh"])
    today_kwh = lead.summary["today_overload_kwh"]
    parts = [f"{lead.summary['overload_kwh']:,.1f} kWh with {lead.mode}", f"{today_kwh:,.1f} today"]
    if worst is not lead and worst.summary["overload_kwh"] > today_kwh + _NEGLIGIBLE_KWH:
        parts.append(f"{worst.summary['overload_kwh']:,.1f} with {worst.mode}")
    return f"Overload: {', '.join(parts[:-1])} and {parts[-1]}."


def on_cars(run: Results) -> str:
    if (unmet_kwh := run.summary["unmet_kwh"]) > _NEGLIGIBLE_KWH:
        return f"Cars left without {unmet_kwh:,.2f} kWh that they needed."
    if run.estimated_steps or run.summary.get("unmeasured_steps"):
        return "Every car that was heard of was charged."
    return "Every car was charged."


def money_warnings(run: Results, label: str) -> list[str]:
    found = []
    if (unmet_kwh := run.summary["unmet_kwh"]) > _NEGLIGIBLE_KWH:
        found.append(f"{label}: cars left without {unmet_kwh:,.2f} kWh. bills.csv says whose.")
    if run.booked_steps:
        found.append(
            f"{label}: the demand is as booked, and each bill is as the home last told it."
        )
    elif run.usual_price and (run.estimated_steps or run.summary.get("unmeasured_steps")):
        found.append(f"{label}: the bills leave out each home's steps in which it was not heard.")
    return found
