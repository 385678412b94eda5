"""Closes a run's results, finished or not: the summary, and one table of all households."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from agents.drivers.replayed import ReplayedHome
from agents.ledger import HEADER, LedgerFiles
from grid_operator.records.journal import STATE, Entry, Finished, Journal, Measurement, journal_path
from gridmodel.errors import InputError, RunError
from gridmodel.home import Home
from node_io.files import replace_file
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.formats import OperatorBundle
from tieline.launch.bundles.split import household_slugs
from tieline.launch.local.in_memory import SHARED_LEDGER
from tieline.launch.nodes.household import ledger_path
from tieline.launch.nodes.operator import open_tables
from tieline.results.folders import remove


@contextmanager
def closed_afterwards(
    bundle: OperatorBundle, out: Path, scenario: Scenario | None = None
) -> Iterator[None]:
    """With the `scenario`, the households' files are at hand, as they are in a local run."""
    try:
        yield
    except BaseException:
        with suppress(RunError, InputError):  # The first failure is the one to tell.
            _close(bundle, out, scenario)
        raise
    _close(bundle, out, scenario)


def _close(bundle: OperatorBundle, out: Path, scenario: Scenario | None) -> None:
    if not journal_path(out).exists():
        return
    with closing(Journal(out, bundle.settings)) as journal:
        entries = journal.take_entries()
    if scenario and scenario.time.is_live:
        _join_ledgers(out)
    elif scenario:
        steps = sum(isinstance(entry, Measurement) for entry in entries)
        _merge_ledgers(scenario, bundle, out, steps)
        entries = _with_absent_homes(entries, scenario, out)
    tables = open_tables(bundle, out, entries)
    tables.close()
    if any(isinstance(entry, Finished) for entry in entries):
        remove(out, [STATE])


def _join_ledgers(out: Path) -> None:
    """One after another, since those of a live run may not fit the memory."""

    def lines() -> Iterator[bytes]:
        yield f"{HEADER}\n".encode()
        for path in sorted((out / STATE).glob("household*.csv")):
            with path.open("rb") as file:
                yield from (line for line in islice(file, 1, None) if line.endswith(b"\n"))

    replace_file(out / "households.csv", lines())


def _merge_ledgers(scenario: Scenario, bundle: OperatorBundle, out: Path, steps: int) -> None:
    """A household that never came back had an idle battery. Its rows are written for it."""
    groups: list[tuple[str, list[Home]]] = [(SHARED_LEDGER, scenario.homes)]
    if bundle.about["transport"] == "tcp":
        slugs = household_slugs(scenario)
        groups = [(slugs[home.name], [home]) for home in scenario.homes]
    by_step: list[list[str]] = [[] for _ in range(steps)]
    for slug, homes in groups:
        with closing(LedgerFiles(ledger_path(out / STATE, slug), homes, bundle.settings)) as files:
            for home in homes:
                ledger = files.ledgers[home.name]
                device = ReplayedHome(home, scenario.time.hours, ledger.last)
                while ledger.step < steps:
                    ledger.append(device.release(ledger.step))
            for line in files.rows.lines()[1:]:
                if (step := int(line[: line.index(",")])) < steps:
                    by_step[step].append(line)
    replace_file(out / "households.csv", "\n".join([HEADER, *map("\n".join, by_step), ""]))


def _with_absent_homes(entries: list[Entry], scenario: Scenario, out: Path) -> list[Entry]:
    """The operator could only estimate a silent home's demand. Its own file has the truth."""
    sizes = [len(homes) for homes in scenario.microgrids.values()]
    if all(entry.households == sizes for entry in entries if isinstance(entry, Measurement)):
        return entries
    rows = pd.read_csv(out / "households.csv", dtype=str, keep_default_na=False)
    batteries = {home.name: home.battery for home in scenario.homes}
    numbers = rows[["step", "net_kw", "demand_kw", "soc_kwh", "charge_kw", "discharge_kw"]].astype(
        float
    )
    numbers["stored"] = [
        batteries[name].next_soc(soc, charge, discharge, scenario.time.hours)
        for name, (soc, charge, discharge) in zip(
            rows["household"], numbers.to_numpy()[:, 3:], strict=True
        )
    ]
    place = rows["microgrid"].map({name: n for n, name in enumerate(scenario.microgrids)})
    grouped = numbers.groupby(["step", place])[["net_kw", "demand_kw", "stored"]].sum()
    sums = grouped.to_numpy().reshape(-1, len(sizes), 3)

    def completed(entry: Measurement) -> Measurement:
        net, demand, stored = np.transpose(sums[entry.step])
        return replace(
            entry,
            households=sizes,
            net_kw=net.tolist(),
            battery_kw=(demand - net).tolist(),
            stored_kwh=stored.tolist(),
            reported=entry.households,
            estimated_kw=None,
        )

    return [
        completed(e) if isinstance(e, Measurement) and e.households != sizes else e for e in entries
    ]
