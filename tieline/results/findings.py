"""What runs show, in a few sentences."""

import math
from collections import Counter
from collections.abc import Sequence

from tieline.results.comparison import (
    are_comparable,
    baseline,
    payback_steps,
    per_home_and_step,
    standing,
)
from tieline.results.money import leading, money_warnings, on_bills, on_cars, on_overload
from tieline.results.run import Results
from tieline.results.verdict import flow_warnings, on_the_flow

_BEYOND_ADMM = (
    "A share can pass 100 %: each step is planned over a short horizon, so exact plans need not "
    "give the best result of the whole run."
)
_BEYOND_THE_OPTIMUM = (
    "A share can pass 100 %: the optimum keeps the limits, and plans past the end."
)


def finding(runs: Sequence[Results]) -> str:
    if not are_comparable(runs):
        return "These runs are of different scenarios or periods, so each stands for itself."
    base = baseline(runs)
    if base.is_scored_by_bills:
        return " ".join(_on_money(runs))
    base = baseline([run for run in runs if run.traits.has_nodes] or runs)
    parts = [on_bills(base)] if base.usual_price else []
    if base.has_limits:
        parts.append(_on_overload(runs))
    parts += on_the_flow(_least_overloaded(runs))
    if base.summary.get("has_cars"):
        parts.append(on_cars(base))
    parts.append(_on_score(runs))
    if base.traits.controls:
        parts.append(f"The controller knew {base.control.knowledge}.")
    parts += _on_the_past_alone(runs, base)
    return " ".join(parts)


def _on_the_past_alone(runs: Sequence[Results], base: Results) -> list[str]:
    """Says what the best run does that knew less than the baseline."""
    blind = [
        run for run in runs if run.traits.controls and base.knew_future and not run.knew_future
    ]
    if not (blind and base.idle_score):
        return []
    best = _least_overloaded(blind)
    change = 1 - best.score / base.idle_score
    overload = (
        f", with {best.summary['overload_kwh']:,.1f} kWh of overload" if best.has_limits else ""
    )
    return [
        f"Knowing {best.control.knowledge}, {best.mode} {'cuts' if change >= 0 else 'raises'} it "
        f"by {abs(change):.1%}{overload}."
    ]


def lead_of(runs: Sequence[Results]) -> Results:
    """Returns the run to tell of first."""
    return leading(runs) if baseline(runs).is_scored_by_bills else _least_overloaded(runs)


def _on_money(runs: Sequence[Results]) -> list[str]:
    lead = leading(runs)
    best = baseline(runs)
    parts = [on_bills(lead)]
    if lead.has_limits:
        parts.append(" ".join([on_overload(runs, lead), *on_gaps(lead)]))
    parts += on_the_flow(lead)
    if lead.summary.get("has_cars"):
        parts.append(on_cars(lead))
    if standing(best) and best is not lead and best.gain > 0:
        each = per_home_and_step(lead.summary, "household_messages")
        parts.append(
            f"Mode {lead.mode} keeps {lead.gain / best.gain:.1%} of the optimum's saving, with "
            f"{each:,.1f} messages for each household and step."
        )
    if lead.traits.controls:
        parts.append(f"It knew {lead.control.knowledge}.")
    return parts


def on_gaps(run: Results) -> list[str]:
    sentences = []
    if run.estimated_steps:
        sentences.append("This includes an estimate for homes that were not heard.")
    if unmeasured := run.summary.get("unmeasured_steps"):
        sentences.append(f"It leaves out {unmeasured:,} steps of which nothing is known.")
    return sentences


def _least_overloaded(runs: Sequence[Results]) -> Results:
    real = [run for run in runs if run.traits.has_nodes] or runs
    return min(real, key=lambda run: (round(run.summary.get("overload_kwh", 0), 2), run.score))


def _on_overload(runs: Sequence[Results]) -> str:
    best = _least_overloaded(runs)

    def amount(prefix: str) -> str:
        energy, hours, peak = (
            best.summary[f"{prefix}overload_{name}"] for name in ("kwh", "hours", "peak_kw")
        )
        details = f" in {hours:,.4g} h, by up to {peak:,.1f} kW" if hours else ""
        return f"{energy:,.1f} kWh{details}"

    idle = f"Overload with no control: {amount('no_control_')}."
    sentences = [idle]
    if best.traits.controls:
        sentences.append(f"With {best.mode}: {amount('')}.")
    return " ".join([*sentences, *on_gaps(best)])


def _on_score(runs: Sequence[Results]) -> str:
    base = baseline([run for run in runs if run.traits.has_nodes] or runs)
    name = base.measure.name
    unit = base.measure.unit
    idle = base.idle_score
    base_bytes = base.summary["wire_bytes"]
    if not base.traits.controls or not idle:
        return f"With idle batteries and no exchange the {name} is {idle:,.2f} {unit}."
    gain = (
        f"Mode {base.mode} {'cuts' if base.score <= idle else 'raises'} the {name} by "
        f"{abs(1 - base.score / idle):.1%} against no control"
    )
    alike = [run for run in runs if run.control.knowledge == base.control.knowledge]
    rivals = [
        run for run in alike if run.traits.controls and 0 < run.summary["wire_bytes"] < base_bytes
    ]
    if not rivals or base.score >= idle:
        each = per_home_and_step(base.summary, "household_messages")
        return f"{gain}, with {each:,.1f} messages for each household and step."
    near = [run for run in rivals if idle - run.score >= 0.995 * (idle - base.score)]
    best = (
        min(near, key=lambda r: r.summary["wire_bytes"])
        if near
        else min(rivals, key=lambda r: r.score)
    )
    share = (idle - best.score) / (idle - base.score)
    return (
        f"{gain}, and {best.mode} gets {share:.1%} of that gain "
        f"with {best.summary['wire_bytes'] / base_bytes:.1%} of its bytes."
    )


def labelled(runs: Sequence[Results]) -> dict[str, Results]:
    """Labels the runs by their modes, and by what else tells them apart."""
    is_mixed = len({run.knew_future for run in runs if run.traits.has_nodes}) > 1
    names = [
        f"{run.mode}, past only" if is_mixed and not run.control.knows_present else run.mode
        for run in runs
    ]
    counts = Counter(names)
    return {
        name if counts[name] == 1 else f"{name} ({n}: {run.folder.resolve().name})": run
        for n, (name, run) in enumerate(zip(names, runs, strict=True), start=1)
    }


def warnings(runs: Sequence[Results], labels: Sequence[str]) -> list[str]:
    """Returns what went wrong in these runs."""
    found = []
    for run, label in zip(runs, labels, strict=True):
        summary = run.summary
        if not summary["complete"]:
            found.append(f"{label} is unfinished: it holds {summary['steps']} steps.")
        for name, what in (
            ("degraded_steps", "went on without some node"),
            ("estimated_steps", "have an estimate for silent homes in their figures"),
            ("fallback_steps", "used ADMM because the surrogate answered with nonsense"),
            ("missed_slots", "took longer to decide than a step lasts"),
            ("skipped_steps", "were skipped, with no control"),
        ):
            if summary.get(name):
                found.append(f"{label}: {summary[name]} of {summary['steps']} steps {what}.")
        if "unmet_kwh" in summary:
            found += money_warnings(run, label)
        if unread := summary.get("unread_homes"):
            found.append(
                f"{label}: {unread:,} times a home sat out, as its masks lacked a partner."
            )
        if run.traits.controls and summary.get("overload_hours"):
            found.append(
                f"{label} could not keep the limits for {summary['overload_hours']:.4g} h."
            )
        found += flow_warnings(run, label)
    return list(dict.fromkeys(found))


def on_method(run: Results, label: str) -> str:
    """Says which code a run of a method had."""
    described = dict(run.summary["method"])
    mode = described.pop("mode")
    digests = [f"{module} {digest}" for module, digest in described.pop("sha256").items()]
    changes = [f"{key} = {value}" for key, value in described.pop("changes").items()]
    parts = [f"the {part} {name}" for part, name in described.items()]
    sentence = f"{label} is mode {mode} with {' and '.join(parts + changes) or 'no change'}."
    return f"{sentence} SHA-256 of its code: {', '.join(digests)}." if digests else sentence


def remarks(runs: Sequence[Results], labels: Sequence[str]) -> list[str]:
    """Returns what else a reader must know beside the table."""
    found = []
    for run, label in zip(runs, labels, strict=True):
        summary = run.summary
        if run.is_own:
            found.append(on_method(run, label))
        payback = payback_steps(run, runs)
        if not math.isnan(payback):
            when = (
                "never earns back"
                if math.isinf(payback)
                else f"earns back after {payback:,.0f} steps"
            )
            size = summary["model"]["gathering"]["wire_bytes"] / 1e6
            found.append(f"Against admm, {label} {when} the {size:,.1f} MB that its samples cost.")
    base_run = baseline(runs)
    base = base_run.summary
    alike = [run for run in runs if are_comparable([run, base_run])]
    if standing(base_run) and any(run.gain > base_run.gain for run in alike):
        found.append(_BEYOND_ADMM if base_run.traits.has_nodes else _BEYOND_THE_OPTIMUM)
    if base["line_loss_kwh"] or base["vanished_kwh"]:
        vanished = (
            f", and the paper's loss model made {base['vanished_kwh']:,.1f} kWh of demand vanish"
        )
        lost = f"Under {base['mode']} the lines lost {base['line_loss_kwh']:,.1f} kWh"
        found.append(f"{lost}{vanished if base['vanished_kwh'] else ''}.")
    return found
