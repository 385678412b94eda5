"""What the studies of the simulation share: each seed either holds every check, or is named."""

from collections.abc import Callable, Sequence

import pandas as pd

from tieline import logs
from tieline.inputs.methods import Method
from tieline.results.report.page import Section
from tieline.simulation.checks import Check, simulate
from tieline.simulation.draw import Case
from tieline.studies.setup import Setup, sweep
from tieline.studies.sweep import Point
from user_input.errors import RunError

_BATCH = 50


def tried(case: Case, seed: int, method: Method | None, further: Check = lambda *_: ()) -> Point:
    try:
        record = simulate(case, seed, further)
        problems = record.problems
        digest = record.digest
    except Exception as error:  # A role that crashes is a finding like any other.
        problems = [repr(error)]
        digest = ""
    return {
        "seed": seed,
        "mode": method.name if method else case.mode,
        "kinds": [fault.kind for fault in case.faults] or ["none"],
        "faults": "; ".join(map(str, case.faults)),
        "problem": "; ".join(problems[:3]),
        "digest": digest,
    }


def batch(setup: Setup, point: Point, outcome: Callable[..., Point]) -> Point:
    logs.options = logs.LogOptions("info" if len(setup.seeds) == 1 else "error")
    seeds = range(point["first"], point["end"])
    return {"rows": [outcome(seed, method=setup.method) for seed in seeds]}


def all_seeds(
    setup: Setup, measure: Callable[[Setup, Point], Point], about: str, groups: Sequence[str]
) -> str:
    """Runs the seeds, and counts those that hold: by mode, by these columns, and by fault."""
    seeds = setup.seeds
    batches = [{"first": n, "end": min(n + _BATCH, seeds.stop)} for n in seeds[::_BATCH]]
    found = sweep(setup, measure, batches, "batches of seeds")
    table = pd.DataFrame([row for each in found for row in each["rows"]])
    failed = table[table["problem"] != ""]
    by_fault = table.explode("kinds", ignore_index=True).rename(columns={"kinds": "fault"})
    sections = [
        *(_counted(table, name) for name in ("mode", *groups)),
        _counted(by_fault, "fault", "A seed counts for each of its faults."),
    ]
    finding = f"{len(table) - len(failed):,} of {len(table):,} seeds hold every check."
    if len(failed):
        shown = failed[["seed", "mode", "faults", "problem"]].rename(columns=str.capitalize)
        sections.insert(0, Section("Failures", "Each replays with --seed.", table=shown))
    setup.publish(table.drop(columns="kinds"), about, finding, sections, on_scenario=False)
    if len(failed):
        lines = [f"Seed {row.seed}: {row.problem}" for row in failed.head(10).itertuples()]
        advice = f"Replay one with its log: tieline study {setup.name} --seed N --out DIR"
        raise RunError("\n".join([finding, *lines, advice]))
    return finding


def _counted(rows: pd.DataFrame, by: str, text: str = "") -> Section:
    held = rows["problem"].eq("").groupby(rows[by].to_numpy())
    counts = pd.DataFrame({"Seeds": held.size(), "Held": held.sum()})
    return Section(f"By {by}", text, table=counts.reset_index(names=by.capitalize()))
