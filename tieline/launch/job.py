"""Takes one mode from an empty or interrupted folder to closed results."""

import gc
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, TypeAlias

from central_entity.coordinators.observed import Observer
from grid_operator.records.journal import STATE
from node_io.files import replace_file
from surrogates.model_file import Model
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.own_parts import require_importable
from tieline.launch.bundles.split import (
    check_mode,
    operator_bundle,
    parts_of,
    require_readings,
    split,
)
from tieline.launch.final_results import Additions, Ledgers, closed_afterwards
from tieline.launch.local.in_memory import SHARED_LEDGER, run_in_memory
from tieline.launch.local.processes import free_addresses, run_processes
from tieline.launch.nodes.open_files import allow_connections
from tieline.launch.optimum.plan import with_all_known
from tieline.launch.optimum.replay import run_optimum
from tieline.launch.progress import Progress, silently
from tieline.migrations import current_identity
from tieline.modes import MODES
from tieline.results.folders import (
    FLOW_FILES,
    RESULT_FILES,
    RUN_FILES,
    locked,
    refuse_to_overwrite,
    remove,
)
from tieline.results.run import Results
from tieline.version import __version__
from user_input.errors import InputError

Transport: TypeAlias = Literal["tcp", "memory"]
_PASSIVE_LEDGER = "households.passive"
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Has Python look for cycles less often. A run makes many objects, but few cycles."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@dataclass(frozen=True)
class Job:
    """A run of a scenario in a mode. `additions` go into its summary once it is complete."""

    scenario: Scenario
    mode: str
    out: Path
    transport: Transport = "memory"
    resume: bool = False
    overwrite: bool = False
    model: Model | None = None
    additions: Additions = dict
    observers: Mapping[str, Observer] = field(default_factory=dict)

    @cached_property
    def _as_run(self) -> Scenario:
        return self.scenario if MODES[self.mode].has_nodes else with_all_known(self.scenario)

    @property
    def _transport(self) -> Transport:
        return self.transport if MODES[self.mode].has_nodes else "memory"

    @property
    def name(self) -> str:
        """The name of its method or its mode."""
        return self.scenario.own.name or MODES[self.mode].name

    def check(self) -> None:
        """Refuses what can be refused before anything is written or removed."""
        if self.transport not in ("tcp", "memory"):
            raise InputError(f"Unknown transport {self.transport!r}; choose tcp or memory.")
        check_mode(self._as_run, self.mode)
        require_readings(self.scenario)
        if self.resume and self.overwrite:
            raise InputError("--resume keeps what --overwrite removes. Choose one.")
        if self._transport == "tcp":
            allow_connections(max(map(len, self.scenario.microgrids.values())))
            require_importable(self.scenario, self.mode)
        if self.resume:
            self._check_same_run()
        elif not self.overwrite:
            refuse_to_overwrite(self.out, RUN_FILES, "add --resume or --overwrite")

    def execute(self, progress: Progress = silently, task: str | None = None) -> Results:
        scenario = self.scenario
        out = self.out
        steps = self.scenario.time.end

        def on_step(done: int) -> None:
            progress(task or self.name, done, 0 if scenario.time.is_endless else steps)

        with locked(out) as lock:
            self.check()
            if self.resume and not (out / STATE).exists() and (out / "summary.json").exists():
                return Results(out)
            remove(
                out,
                (
                    "summary.json",
                    "nodes.json",
                    "report.html",
                    "households.csv",
                    "bills.csv",
                    *FLOW_FILES,
                )
                if self.resume
                else RUN_FILES,
            )
            if not MODES[self.mode].has_nodes:  # It is worked out anew, whatever was begun.
                remove(out, RUN_FILES)
            if not (record := out / STATE / "run.json").exists():
                replace_file(record, json.dumps(self._identity() | {"version": __version__}))
            on_step(0)
            if not MODES[self.mode].has_nodes:
                self._run_without_nodes(on_step)
            elif self.transport == "tcp":
                self._run_over_tcp(lock, on_step)
            else:
                self._run_in_memory(on_step)
        return Results(out)

    def _run_over_tcp(self, lock: int, on_step: Callable[[int], None]) -> None:
        with free_addresses(1 + len(self.scenario.microgrids)) as addresses:
            bundles = split(self.scenario, self.mode, self.model, addresses)
            ledgers = {each.slug: [each.home] for group in bundles.households for each in group}
            with closed_afterwards(
                bundles.operator, self.out, self._with_passive(ledgers), self.additions
            ):
                run_processes(bundles, self.out, lock, on_step)

    @_collecting_seldom()
    def _run_in_memory(self, on_step: Callable[[int], None]) -> None:
        bundles = split(self.scenario, self.mode, self.model, transport="memory")
        homes = [home for home in self.scenario.homes if not home.is_passive]
        ledgers = {SHARED_LEDGER: homes}
        with closed_afterwards(
            bundles.operator, self.out, self._with_passive(ledgers), self.additions
        ):
            run_in_memory(bundles, homes, self.out, on_step, self.observers)

    def _run_without_nodes(self, on_step: Callable[[int], None]) -> None:
        bundle = operator_bundle(self._as_run, self.mode, None, self._transport)
        with closed_afterwards(bundle, self.out, {SHARED_LEDGER: self._as_run.homes}):
            run_optimum(self._as_run, bundle, self.out, on_step)

    def _with_passive(self, ledgers: Ledgers) -> Ledgers:
        """Adds a ledger for the passive homes, whose rows are written as the results are closed."""
        passive = [home for home in self.scenario.homes if home.is_passive]
        return {**ledgers, _PASSIVE_LEDGER: passive} if passive else ledgers

    def _identity(self) -> dict[str, str]:
        settings = self._as_run.settings(self.mode)
        return {
            "fingerprint": settings.fingerprint,
            "transport": self._transport,
            "mode": self.name,
            **parts_of(settings, self.model),
        }

    def _check_same_run(self) -> None:
        found = self._identity_on_record()
        if not found:  # Killed before it wrote anything, or not a run's folder at all.
            refuse_to_overwrite(self.out, RESULT_FILES, "use --overwrite instead of --resume")
        elif any(found.get(key) != value for key, value in self._identity().items()):
            raise InputError(
                f"{self.out} holds another run: of another scenario, mode, number of steps, link, "
                "transport, model or code of your own. Resume it as it was started, or choose "
                "another --out."
            )

    def _identity_on_record(self) -> dict[str, object]:
        found: dict[str, object] = {}
        for path in (self.out / "summary.json", self.out / STATE / "run.json"):
            with suppress(OSError, ValueError, TypeError, RecursionError):
                found |= json.loads(path.read_bytes())
        return current_identity(found, self._as_run.settings(self.mode))
