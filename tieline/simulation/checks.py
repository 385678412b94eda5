"""What must hold after any faults. It is worked out from the files, as a user would find them."""

import asyncio
import csv
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

from agents.ledger import LedgerFiles
from grid_operator.records.journal import Decision, Journal
from gridmodel.home import Home
from gridmodel.settings import Settings
from protocol.encodings.built_in import ROUNDED
from surrogates.model_file import read_model
from tieline.inputs.loading import BUILT_IN
from tieline.launch.final_results import fill_up
from tieline.launch.nodes.household import ledger_path
from tieline.modes import MODES
from tieline.simulation.clock import VirtualLoop
from tieline.simulation.draw import Case
from tieline.simulation.lease_checks import broken_leases
from tieline.simulation.load_checks import Rows, broken_promises
from tieline.simulation.money_checks import broken_accounts
from tieline.simulation.rush_checks import rushes
from tieline.simulation.trial import Record, Trial
from tieline.simulation.voltage_checks import needless_voltages

_EXACT = 1e-9
Check: TypeAlias = Callable[[Case, Mapping[str, Rows]], Iterable[str]]  # Of the homes' ledgers.


def simulate(case: Case, seed: int, further: Check = lambda *_: ()) -> Record:
    """Runs the trial that a seed draws. The result's `problems` are empty if every check holds."""
    path = BUILT_IN / f"{case.mode}.npz"
    model = read_model(path.read_bytes(), path) if MODES[case.mode].learned else None

    async def run(out: Path) -> Record:
        return await Trial(case, model, seed, out).run()

    with (
        TemporaryDirectory(prefix="tieline-") as folder,
        asyncio.Runner(loop_factory=VirtualLoop) as runner,
    ):
        crashes: list[str] = []
        runner.get_loop().set_exception_handler(lambda _, about: crashes.append(repr(about)))
        record = runner.run(run(Path(folder)))
        record.problems += crashes
        if not record.problems:
            record.problems += _broken_rules(case, record, further)
    return record


def _broken_rules(case: Case, record: Record, further: Check) -> Iterator[str]:
    nodes = record.nodes
    hours = case.scenario.time.hours
    steps = _rows(nodes.out / "steps.csv")
    sums = _rows(nodes.out / "microgrids.csv")
    settings = nodes.bundle.settings
    ledgers = {home.name: _whole_ledger(home, nodes.out, settings) for home in case.scenario.homes}
    with closing(Journal(nodes.out, nodes.bundle.settings)) as journal:
        decided = [entry for entry in journal.take_entries() if isinstance(entry, Decision)]
    decisions = {each.step: each for each in decided}
    if [int(row["step"]) for row in steps] != [*range(settings.time.end)] or len(decisions) < len(
        decided
    ):
        yield "the steps are not each decided and booked once"
        return
    for name, home in nodes.homes.items():
        yield from _broken_limits(home, ledgers[name], hours)
        if MODES[case.mode].plans and not MODES[case.mode].bids_only_its_load:
            yield from rushes(
                home, ledgers[name], nodes.bids[name], nodes.chosen[name], nodes.followed[name]
            )
    yield from further(case, ledgers)
    tables = {"steps": steps, "microgrids": sums, "exchange": _rows(nodes.out / "exchange.csv")}
    if settings.leases:  # Only a home knows that it has asked in vain.
        for step, row in enumerate(steps):
            if not all(step in own for own in nodes.followed.values()):
                row["degraded"] = "1"
        yield from nodes.leases.problems
        yield from broken_leases(case.scenario, ledgers, nodes.followed)
    yield from broken_promises(case, tables, ledgers, decisions, nodes.bids)
    if (nodes.out / "accounts.csv").exists():
        tables["accounts"] = _rows(nodes.out / "accounts.csv")
        yield from broken_accounts(case, tables, ledgers, decisions)
    if MODES[case.mode].holds_feeders:
        yield from needless_voltages(case.scenario, steps, ledgers)
    if record.calm_step is None:
        yield "some node never dialled again"
        return
    # A group of masks waits for three steps before it goes on without a member.
    # Under leases some central entities take longer, so one that was missed is late once more.
    whole_from = record.calm_step + (5 if settings.network.masks else 2 + settings.leases)
    for step, row in enumerate(steps):
        own = [booked for booked in sums if int(booked["step"]) == step]
        if step not in decisions or not own:
            if not settings.time.on_the_wall or row["skipped"] != "1" or step >= whole_from:
                yield f"step {step} is left out"
            continue
        if not any(int(booked["households"]) for booked in own) and not settings.network.masks:
            yield f"step {step} is booked with no household"
        for booked, apply in zip(own, decisions[step].apply, strict=True):
            homes = case.scenario.microgrids[microgrid := booked["microgrid"]]
            rows = [ledgers[home.name][step] for home in homes]
            network = settings.network
            is_rounded = network.masks or "accounts" in tables or network.precision in ROUNDED
            precision = 1e-3 if is_rounded else _EXACT
            is_measured = int(booked["households"]) == len(homes) and not settings.leases
            if is_measured and not _agree(booked, rows, precision):
                yield f"step {step}: the results of {microgrid} differ from its ledgers"
            if row["degraded"] == "0" and not settings.leases:
                yield from _not_applied(record, homes, step, apply)
            live = sum(not record.gone & {home.name, microgrid} for home in homes)
            heard = int(booked["households"])
            is_all = heard >= live if settings.keeps_silence else heard == live
            is_whole = is_all and (record.gone or row["degraded"] == "0")
            if step >= whole_from and not is_whole:
                yield f"step {step}: {microgrid} is not whole again after the last fault"


def _whole_ledger(home: Home, out: Path, settings: Settings) -> Rows:
    """Returns a home's rows, with those of the steps in which it had no household."""
    path = ledger_path(out / "households", home.name)
    with closing(LedgerFiles(path, [home], settings)) as files:
        fill_up(files.ledgers[home.name], settings.time.end, settings)
    return _rows(path)


def _not_applied(record: Record, homes: list[Home], step: int, apply: int) -> Iterator[str]:
    for home in (home for home in homes if not home.is_passive):
        asked = record.nodes.followed[home.name].get(step)
        planned = record.nodes.planned.get((home.name, step, apply), asked)
        if (asked is None) != (not apply) or abs((asked or 0) - (planned or 0)) > 1e-5:
            yield f"step {step} is not marked degraded, yet {home.name} did not apply it"


def _broken_limits(home: Home, rows: Rows, hours: float) -> Iterator[str]:
    battery = home.battery
    soc = home.battery.initial_soc_kwh
    for step, row in enumerate(rows):
        charge = float(row["charge_kw"])
        discharge = float(row["discharge_kw"])
        follows = int(row["step"]) == step and abs(float(row["soc_kwh"]) - soc) < _EXACT
        soc = battery.retention * soc + hours * (battery.charge_efficiency * charge - discharge)
        rates = charge and charge / battery.max_charge_kw
        rates += discharge and discharge / battery.max_discharge_kw
        fits = min(charge, discharge, soc, battery.capacity_kwh - soc, 1 - rates) > -_EXACT
        is_below_reserve = discharge > _EXACT and soc < battery.min_soc_kwh - _EXACT
        power = battery.power(charge, discharge)
        low, high = battery.power_range(float(row["demand_kw"]) - power)
        fits &= min(low, 0) - _EXACT <= power <= max(high, 0) + _EXACT and not is_below_reserve
        fits &= not (battery.one_way and charge and discharge)
        if not follows or not fits:
            yield f"step {step}: {home.name} breaks {'a limit' if follows else 'its own record'}"


def _agree(booked: dict[str, str], rows: Rows, precision: float) -> bool:
    return all(
        abs(float(booked[name]) - sum(float(row[name]) for row in rows)) < precision
        for name in ("net_kw", "demand_kw")
    )


def _rows(path: Path) -> Rows:
    """Reads a table's rows, without a torn last line."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return list(csv.DictReader(lines))
