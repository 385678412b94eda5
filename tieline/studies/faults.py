"""Seeded faults against the real roles. Each seed either holds every check, or is named."""

import pandas as pd

from tieline import logs
from tieline.inputs.methods import Method
from tieline.results.report.page import Section
from tieline.simulation.checks import simulate
from tieline.simulation.draw import drawn
from tieline.studies.setup import Setup, sweep
from tieline.studies.sweep import Point
from user_input.errors import RunError

_BATCH = 50


def outcome(seed: int, sort: str | None = None, method: Method | None = None) -> Point:
    case = drawn(seed, sort, method)
    try:
        record = simulate(case, seed)
        problems = record.problems
        digest = record.digest
    except Exception as error:  # A role that crashes is a finding like any other.
        problems = [repr(error)]
        digest = ""
    return {
        "seed": seed,
        "mode": method.name if method else case.mode,
        "pace_seconds": case.scenario.file.network.pace_seconds,
        "clock": case.scenario.time.clock,
        "privacy": case.scenario.file.network.privacy,
        "kinds": [fault.kind for fault in case.faults],
        "faults": "; ".join(map(str, case.faults)),
        "problem": "; ".join(problems[:3]),
        "digest": digest,
        "aim": case.scenario.file.control.aim,
        "encoding": case.scenario.own.encoding or case.scenario.file.network.precision,
    }


def measure(setup: Setup, point: Point) -> Point:
    logs.options = logs.LogOptions("info" if len(setup.seeds) == 1 else "error")
    seeds = range(point["first"], point["end"])
    return {"rows": [outcome(seed, method=setup.method) for seed in seeds]}


def study(setup: Setup) -> str:
    seeds = setup.seeds
    batches = [{"first": n, "end": min(n + _BATCH, seeds.stop)} for n in seeds[::_BATCH]]
    found = sweep(setup, measure, batches, "batches of seeds")
    table = pd.DataFrame([row for batch in found for row in batch["rows"]])
    failed = table[table["problem"] != ""]

    def counts(rows: pd.DataFrame, by: str, label: str) -> pd.DataFrame:
        held = rows["problem"].eq("").groupby(rows[by].to_numpy())
        return pd.DataFrame({"Seeds": held.size(), "Held": held.sum()}).reset_index(names=label)

    sections = [
        Section(
            "By mode",
            "Each seed runs 14 steps on 5 homes, or on 17 with masks. Some add a passive one.",
            table=counts(table, "mode", "Mode"),
        ),
        Section("By aim", "", table=counts(table, "aim", "Aim")),
        Section("By encoding", "", table=counts(table, "encoding", "Encoding")),
        Section(
            "By fault",
            "A seed has up to five faults, and counts for each.",
            table=counts(table.explode("kinds", ignore_index=True), "kinds", "Fault"),
        ),
    ]
    finding = f"{len(table) - len(failed):,} of {len(table):,} seeds hold every check."
    if len(failed):
        shown = failed[["seed", "mode", "faults", "problem"]].rename(columns=str.capitalize)
        sections.insert(0, Section("Failures", "Each replays with --seed.", table=shown))
    setup.publish(table.drop(columns="kinds"), "", finding, sections, on_scenario=False)
    if len(failed):
        lines = [f"Seed {row.seed}: {row.problem}" for row in failed.head(10).itertuples()]
        advice = "Replay one with its log: tieline study faults --seed N --out DIR"
        raise RunError("\n".join([finding, *lines, advice]))
    return finding
