"""Traffic, time and memory as the homes, the microgrids and the horizon grow."""

import sys
from datetime import datetime
from time import perf_counter

import pandas as pd
import psutil

from tieline.inputs.loading import load_scenario
from tieline.inputs.scenario import Scenario
from tieline.inputs.tariffs import NIGHT_TARIFF
from tieline.launch.job import Job
from tieline.modes import usual_mode
from tieline.results.comparison import formatted, traffic_each
from tieline.results.report.charts import Chart
from tieline.results.report.colours import MODE_COLOURS
from tieline.results.report.page import Section
from tieline.studies.setup import Setup, sweep
from tieline.studies.sweep import Point

_STEPS = 8
_START = datetime(2024, 5, 20, 15)  # Into the evening peak, when batteries have work to do.
_MOST_PROCESSES = 1000
_MIB = 1024**2


def synthetic_grid(
    like: Scenario, homes: int, microgrids: int, horizon: int, steps: int
) -> Scenario:
    """Returns equal microgrids on a ring, with a chord from every other one."""
    names = [f"mg{number + 1}" for number in range(microgrids)]
    ring = [(n, (n + 1) % microgrids) for n in range(microgrids)]
    chords = [(n, (n + 3) % microgrids) for n in range(0, microgrids, 2)]
    pairs = sorted({(min(pair), max(pair)) for pair in ring + chords if pair[0] != pair[1]})
    return load_scenario(
        tariff=NIGHT_TARIFF if like.usual_price else None,
        time={"start": _START, "steps": steps, "horizon": horizon},
        microgrid=[
            {"name": name, "households": homes // microgrids + (n < homes % microgrids)}
            for n, name in enumerate(names)
        ],
        line=[{"between": [names[a], names[b]], "efficiency": 0.9} for a, b in pairs],
        control=like.file.control.model_dump(exclude_unset=True),
        network=like.file.network.model_dump(),
    )


def memory_mib(process: psutil.Process) -> float:
    """Returns the processes' PSS, which shares out their common pages. Off Linux it is RSS.

    RSS counts shared pages in each process, but on macOS all finer measures need root.
    """
    if sys.platform == "linux":
        return float(process.memory_full_info().pss / _MIB)
    return float(process.memory_info().rss / _MIB)


def _memory_of_processes(setup: Setup, scenario: Scenario, mode: str) -> float:
    """Measures the memory of the nodes.

    In a run of its own, which is held back so that no node ends while they are looked at.
    """
    held = scenario.replace(
        time={"steps": 2}, network={"pace_seconds": 2 + len(scenario.homes) / 50, "link": None}
    )
    sizes: list[float] = []

    def sample(task: str, done: int, total: int) -> None:
        if done == 1:
            sizes.extend(map(memory_mib, psutil.Process().children(recursive=True)))

    Job(held, mode, setup.scratch(), "tcp").execute(sample)
    return sum(sizes)


def measure(setup: Setup, point: Point) -> Point:
    me = psutil.Process()
    samples = [0.0]
    idle = me.memory_info().rss
    began = perf_counter()
    scenario = synthetic_grid(
        setup.scenario, point["homes"], point["microgrids"], point["horizon"], setup.steps or _STEPS
    )

    def sample(task: str, done: int, total: int) -> None:
        samples.append((me.memory_info().rss - idle) / _MIB)

    results = Job(scenario, point["mode"], setup.scratch(), point["transport"]).execute(sample)
    seconds = perf_counter() - began
    mib = max(samples)
    if point["transport"] == "tcp":
        mib = _memory_of_processes(setup, scenario, point["mode"])
    return {
        "lines": len(scenario.grid.lines),
        **traffic_each(results.summary),
        "decision_seconds_a_step": results.steps["decision_seconds"].mean(),
        "total_seconds": seconds,
        "ms_a_home_and_step": 1000 * seconds / (point["homes"] * scenario.time.end),
        "memory_mib": mib,
        "kib_a_home": 1024 * mib / point["homes"],
        "degraded_steps": results.summary["degraded_steps"],
    }


def study(setup: Setup) -> str:
    modes = "admm", usual_mode(setup.scenario.beyond_the_paper())
    counts = sorted({n for n in (10, 100, 1000, 10_000) if n < setup.max_homes} | {setup.max_homes})
    usual: Point = {
        "transport": "memory",
        "homes": min(80, setup.max_homes),
        "microgrids": 4,
        "horizon": 6,
    }
    changes: list[Point] = [
        *({"axis": "homes", "homes": n} for n in reversed(counts)),
        *(
            {"axis": "microgrids", "microgrids": m, "homes": 10 * m}
            for m in (32, 16, 8, 4, 2)
            if 10 * m <= max(setup.max_homes, 20)
        ),
        *({"axis": "horizon", "horizon": horizon} for horizon in (48, 24, 6)),
    ]
    together: list[Point] = [
        {"mode": mode} | usual | change for change in changes for mode in modes
    ]
    processes = [
        p | {"transport": "tcp"}
        for p in together
        if p["axis"] == "homes" and p["homes"] <= _MOST_PROCESSES
    ]
    rows = sweep(setup, measure, together, "in memory", forked=False)
    rows += sweep(setup, measure, processes, "as processes", alone=True, forked=False)
    table = pd.DataFrame(rows).sort_values(["axis", "transport", "mode", "homes", "horizon"])

    sections = [
        Section(title, text, _charts(table[table["axis"] == axis], axis, title))
        for axis, title, text in (
            (
                "homes",
                "Homes",
                "Four equal microgrids. Memory is what the run adds to one process, or "
                "the PSS of all nodes (off Linux their RSS, which overstates it).",
            ),
            ("microgrids", "Microgrids", "Ten homes in each, on a ring with chords."),
            ("horizon", "Horizon (steps)", f"{usual['homes']} homes."),
        )
    ]
    sections.append(
        Section(
            "All points",
            "The whole run includes making the homes, starting up and writing results.",
            table=_shown(table),
        )
    )
    grown = (
        table.query("axis == 'homes' and transport == 'memory'")
        .groupby("mode")
        .get_group(modes[-1])
        .tail(2)
        .to_dict("records")
    )
    small = grown[0]
    large = grown[-1]
    finding = (
        f"From {small['homes']:,} to {large['homes']:,} homes, {modes[-1]} takes "
        f"{large['ms_a_home_and_step'] / small['ms_a_home_and_step']:.2f} times the time and "
        f"{large['kib_a_home'] / max(small['kib_a_home'], 1e-9):.2f} times the memory for "
        "each home."
    )
    about = f"Its settings on synthetic homes, for {setup.steps or _STEPS} steps from 15:00."
    return setup.publish(table, about, finding, sections)


def _charts(rows: pd.DataFrame, axis: str, label: str) -> list[Chart]:
    charts = []
    for title, column, unit in (
        ("Traffic", "wire_bytes_each", "Bytes a home and step (B)"),
        ("Messages", "messages_each", "Messages a home and step"),
        ("Time", "decision_seconds_a_step", "Time to decide a step (s)"),
        ("Memory", "memory_mib", "Memory (MiB)"),
    ):
        chart = Chart(title, label, unit, "xy", height=280)
        for (mode, transport), own in rows.groupby(["mode", "transport"]):
            dash = "solid" if transport == "memory" else "dot"
            chart.line(
                f"{mode}, {transport}",
                own[axis],
                own[column],
                MODE_COLOURS[str(mode)],
                dash,
                markers=True,
            )
        charts.append(chart)
    return charts


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return formatted(
        table,
        {
            **{
                name.capitalize(): (name, "{}")
                for name in ("mode", "transport", "homes", "microgrids", "horizon")
            },
            "Messages a home and step": ("messages_each", "{:,.1f}"),
            "Bytes a home and step": ("wire_bytes_each", "{:,.0f}"),
            "Decision (s)": ("decision_seconds_a_step", "{:,.2f}"),
            "Whole run, a home and step (ms)": ("ms_a_home_and_step", "{:,.2f}"),
            "Memory a home (KiB)": ("kib_a_home", "{:,.0f}"),
        },
    )
