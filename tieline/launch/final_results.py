"""Closes a run's results, finished or not, in one pass over its journal and its ledgers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from agents.leases.tenant import Tenant
from agents.ledger import Ledger, LedgerFiles, header
from agents.sites.simulated import SimulatedHome, SimulatedSite
from grid_operator.records.journal import STATE, Entry, Finished, Journal, Measurement, journal_path
from gridmodel.home import Home
from gridmodel.settings import Settings
from node_io.files import replace_file
from tieline.launch.bundles.formats import OperatorBundle
from tieline.launch.nodes.household import household_at, ledger_path
from tieline.launch.nodes.operator import open_tables
from tieline.launch.true_sums import TrueSums, in_place_of_bookings
from tieline.migrations import upgrade_journal, upgrade_ledger
from tieline.results.folders import remove
from tieline.results.run import Results, amend_summary
from user_input.errors import InputError, RunError

# The homes whose rows each ledger file holds, by the file's slug.
Ledgers: TypeAlias = Mapping[str, Sequence[Home]]
# Returns what is to be added to the summary of a run that is complete.
Additions: TypeAlias = Callable[[], Mapping[str, object]]


@contextmanager
def closed_afterwards(
    bundle: OperatorBundle, out: Path, ledgers: Ledgers | None = None, additions: Additions = dict
) -> Iterator[None]:
    """Readies what is on record for the block, and closes the results however that ends.

    Only a local run has the homes' `ledgers`.
    """
    upgrade_journal(journal_path(out), bundle.settings, bundle.layout.grid)
    for slug, homes in (ledgers or {}).items():
        upgrade_ledger(ledger_path(out / STATE, slug), homes, bundle.settings)
    try:
        yield
        about = additions()
    except BaseException:
        with suppress(RunError, InputError):  # The first failure is the one to tell.
            _close(bundle, out, ledgers, {})
        raise
    _close(bundle, out, ledgers, about)


def _close(
    bundle: OperatorBundle, out: Path, ledgers: Ledgers | None, about: Mapping[str, object]
) -> None:
    if not journal_path(out).exists():
        return
    with closing(Journal(out, bundle.settings)) as journal:
        entries = journal.take_entries()
    keeps_accounts = bundle.settings.keeps_accounts
    if ledgers and bundle.settings.time.is_live and not keeps_accounts:
        replace_file(out / "households.csv", _one_home_after_another(bundle, out))
    elif ledgers:
        entries = _merge_ledgers(bundle, out, ledgers, entries)
    elif bundle.settings.leases:
        entries = in_place_of_bookings(entries, out.glob("households/*.csv"), bundle.layout)
    open_tables(bundle, out, entries, **about).close()
    if keeps_accounts:
        _close_accounts(bundle, Results(out))
    if any(isinstance(entry, Finished) for entry in entries):
        remove(out, [STATE])


def _close_accounts(bundle: OperatorBundle, results: Results) -> None:
    """Writes bills.csv, and says in the summary what the energy outside the bills is worth."""
    summary = results.summary
    steps = summary["steps"]
    today_unmet_kwh = sum(kwh for step, kwh in bundle.today_unmet_kwh.items() if step < steps)
    amend_summary(results, today_unmet_kwh=float(today_unmet_kwh))
    if results.has_homes_rows:
        replace_file(results.folder / "bills.csv", results.bills.to_csv(index=False))
    if results.has_all_homes_rows:
        worths = results.bills[["extra_worth", "unmet_worth"]].sum()
        amend_summary(results, **{str(name): float(worth) for name, worth in worths.items()})
    elif prices := bundle.import_prices[:steps]:
        amend_summary(
            results,
            extra_worth=summary["extra_kwh"] * max(prices[-1], 0.0),
            unmet_worth=max(summary["unmet_kwh"] - today_unmet_kwh, 0.0) * max(*prices, 0.0),
        )


def _one_home_after_another(bundle: OperatorBundle, out: Path) -> Iterator[bytes]:
    """Yields the rows of a live run's ledgers unsorted, since they may not fit the memory."""
    yield f"{header((), bundle.settings)}\n".encode()
    for path in sorted((out / STATE).glob("household*.csv")):
        with path.open("rb") as file:
            yield from (line for line in islice(file, 1, None) if line.endswith(b"\n"))


def fill_up(ledger: Ledger, steps: int, settings: Settings) -> None:
    """Writes the rows of a home that had no orders from its last row on, up to so many steps."""
    if settings.leases and ledger.step < steps and not ledger.home.is_passive:
        tenant = household_at(SimulatedSite(ledger, settings), ledger, settings)
        assert isinstance(tenant, Tenant)
        tenant.go_on_until(steps)
    site = SimulatedHome(ledger.home, ledger.last)
    site.last_plan = ledger.saved_last_plan()
    while ledger.step < steps:
        ledger.append(site.run(ledger.step, None))
    ledger.write()


def _merge_ledgers(
    bundle: OperatorBundle, out: Path, ledgers: Ledgers, entries: list[Entry]
) -> list[Entry]:
    """Writes households.csv, and returns the entries with the homes' own sums.

    A household that never came back has gone without orders. Its rows are written
    for it, as are those of a passive home.
    """
    settings = bundle.settings
    steps = max((entry.step + 1 for entry in entries if isinstance(entry, Measurement)), default=0)
    by_step: list[list[str]] = [[] for _ in range(steps)]
    true_sums = TrueSums(bundle.layout)
    for slug, homes in ledgers.items():
        with closing(LedgerFiles(ledger_path(out / STATE, slug), homes, settings)) as files:
            for ledger in files.ledgers.values():
                fill_up(ledger, steps, settings)
            lines = files.rows.lines()[1:]
            for line, (step, home, outcome) in zip(lines, files.parsed(lines), strict=True):
                if step < steps:
                    by_step[step].append(line)
                    true_sums.add(step, home, outcome)
    rows = [header(next(filter(None, ledgers.values())), settings), *map("\n".join, by_step)]
    replace_file(out / "households.csv", "\n".join(rows) + "\n")
    return list(map(true_sums.corrected, entries))
