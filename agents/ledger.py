"""A household's record of what it did, from which it goes on after a restart."""

import csv
import json
import mmap
import struct
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from datetime import datetime
from functools import lru_cache
from itertools import accumulate, chain
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, Self
from zlib import crc32

import numpy as np

from agents.keeping import Premises, SolvedPlan
from agents.leases.holding import Holding
from agents.policies.interface import HomePlan
from agents.sites.interface import Outcome
from agents.sites.last_plan import LastPlan
from gridmodel import leases
from gridmodel.arrays import Floats, compact
from gridmodel.assets.battery import Battery
from gridmodel.home import Home
from gridmodel.money.account import COLUMNS as ACCOUNT_COLUMNS
from gridmodel.money.account import Account
from gridmodel.settings import Settings
from node_io.files import LineFile, Opener, csv_text, make_private, replace_file
from protocol.masks.numbers import MaskedFields
from user_input.errors import InputError

_LABELS = "step", "time", "microgrid", "household"
_FORMAT = b"tieline2"
_RECENT = 100  # Rows of each home. A live run reads no more, as only the last one counts.
_struct = lru_cache(struct.Struct)  # Many homes share a few.
# What stands before the rows of each kind of plan.
_PLAN_HEAD = struct.Struct("=qq")
_LAST_PLAN_HEAD = struct.Struct("=?qd")
_SOLVED_PLAN_HEAD = struct.Struct("=qqq")


def header(homes: Sequence[Home], settings: Settings) -> str:
    """Returns the first line of a ledger, and of households.csv."""
    return ",".join([*_LABELS, *_number_columns(homes, settings)])


def plans_stamp(settings: Settings) -> bytes:
    """Returns the start of a file of plans, which binds it and its ledger to one run."""
    return _FORMAT + settings.fingerprint.encode()


def _number_columns(homes: Sequence[Home], settings: Settings) -> tuple[str, ...]:
    accounts = ACCOUNT_COLUMNS if any(home.has_account for home in homes) else ()
    tenancy = leases.COLUMNS if settings.leases else ()
    return "net_kw", *Battery.columns, "demand_kw", *accounts, *settings.asset_columns, *tenancy


class Membership(NamedTuple):
    """The `places` of the homes with which one masks, from the step `since` on."""

    since: int
    places: list[int]


class Memo(NamedTuple):
    """What a masking home keeps of its last opening: digests of what it was asked, and its offer.

    The digests are those of the `opening` offer, of the `order` that asked for it, and of the
    `rounds` that have come since.
    """

    step: int
    opening: bytes
    order: bytes
    rounds: bytes
    numbers: Floats | None


class PlanLayout(NamedTuple):
    """A home's part of the file of plans: its step, round and plan, its `Memo` and its `LastPlan`.

    The plan has a row for each asset. A home that bids adds the plan near which its step began, and
    a row that begins with its car's haste, and has a `SolvedPlan`. One with a lease
    adds its `Holding`, with a checksum.
    """

    plan: struct.Struct
    memo: struct.Struct
    last_plan: struct.Struct
    solved_plan: struct.Struct
    holding: struct.Struct

    @classmethod
    def of(cls, home: Home, settings: Settings) -> Self:
        horizon = settings.time.horizon
        rows = len(home.assets) + 2 * settings.control.bids
        memo = last_plan = solved_plan = holding = ""
        if settings.network.masks:
            memo = f"<q32s32s32s{8 * MaskedFields(settings, is_opening=True).width}s?"
        if settings.control.bids:
            last_plan = f"{_LAST_PLAN_HEAD.format}{(2 + len(home.assets)) * horizon}d"
            solved_rows = len(Premises._fields) + 1 + len(home.assets)
            solved_plan = f"{_SOLVED_PLAN_HEAD.format}{solved_rows * horizon}d"
        if settings.leases:
            holding = f"<I{Holding.of_nothing(horizon).numbers().nbytes}s"
        plan = f"{_PLAN_HEAD.format}{rows * horizon}d"
        return cls(*map(_struct, (plan, memo, last_plan, solved_plan, holding)))

    @property
    def size(self) -> int:
        return sum(part.size for part in self)


class LedgerFiles:
    """The files of the households in one process: their rows, and beside them their last plans.

    The rows are CSV, one for each step that is over. The plans let a household that was killed
    between planning and applying still apply what the grid decided. They are mapped into
    memory, so that saving one in every round costs no system call. A power cut may lose a
    plan, and the household then says so. In a paced run it loses no row, nor a chosen plan.
    """

    def __init__(
        self, path: Path, homes: Sequence[Home], settings: Settings, opener: Opener = LineFile
    ) -> None:
        self._foreign = InputError(
            f"{path} belongs to another run, or is damaged. Choose another --out."
        )
        self.label = lru_cache(maxsize=1)(settings.label)
        self.columns = _number_columns(homes, settings)
        self.unwritten: list[str] = []
        with ExitStack() as files:
            self.rows = files.enter_context(closing(opener(path)))
            make_private(path)
            lines = self.rows.lines(last=_RECENT * len(homes) if settings.time.is_live else None)
            stamp = plans_stamp(settings)
            layouts = [PlanLayout.of(home, settings) for home in homes]
            *offsets, size = accumulate((each.size for each in layouts), initial=len(stamp))
            plans_path = path.with_suffix(".plan")
            if not lines or _is_of_other_assets(plans_path, stamp, size):
                replace_file(plans_path, stamp.ljust(size, b"\0"), sync=settings.durable)
            if not lines:
                self.rows.append(header(homes, settings) + "\n")
            make_private(plans_path)
            self.plans = files.enter_context(self._map(plans_path))
            if len(self.plans) != size or self.plans[: len(stamp)] != stamp:
                raise self._foreign
            self.ledgers = {
                home.name: Ledger(self, offset, layout, home, settings)
                for home, layout, offset in zip(homes, layouts, offsets, strict=True)
            }
            self._replay(line for line in lines if not line.startswith(_LABELS[0]))
            self._files = files.pop_all()

    def close(self) -> None:
        self._files.close()

    def sync_plans(self) -> None:
        self.plans.flush()

    def _map(self, path: Path) -> mmap.mmap:
        try:
            with path.open("r+b") as file:
                return mmap.mmap(file.fileno(), 0)
        except (OSError, ValueError):
            raise self._foreign from None

    def parsed(self, lines: Iterable[str]) -> Iterator[tuple[int, Home, Outcome]]:
        """Yields the step of each row, whose it is, and what it says."""
        for step, _, _, name, *numbers in csv.reader(lines):
            ledger = self.ledgers[name]
            yield int(step), ledger.home, ledger.outcome_of(numbers)

    def _replay(self, lines: Iterable[str]) -> None:
        rows: dict[str, list[list[str]]] = {name: [] for name in self.ledgers}
        try:
            for row in csv.reader(lines):
                rows[row[len(_LABELS) - 1]].append(row)
            for name, own in rows.items():
                self.ledgers[name].restore(own)
        except (LookupError, ValueError):
            raise self._foreign from None


def _is_of_other_assets(path: Path, stamp: bytes, size: int) -> bool:
    """Whether the plans are of this run, but were made before a home's devices changed."""
    content = path.read_bytes() if path.exists() else b""
    return content.startswith(stamp) and len(content) != size


class Ledger:
    """A household's rows. `step` is the first that is not over, and `last` the one before.

    A step that a device could not measure has no row. `origin` is as the operator told it.
    """

    def __init__(
        self, files: LedgerFiles, offset: int, layout: PlanLayout, home: Home, settings: Settings
    ) -> None:
        self.home = home
        self.name = home.name
        self.step = 0
        self.origin = 0.0
        self.last: Outcome | None = None
        self._files = files
        self._offset = offset
        self._settings = settings
        self._layout = layout
        self._memo_offset = offset + layout.plan.size
        self._last_plan_offset = self._memo_offset + layout.memo.size
        self._solved_plan_offset = self._last_plan_offset + layout.last_plan.size
        self._holding_offset = self._solved_plan_offset + layout.solved_plan.size
        columns = files.columns
        self._width = len(columns)
        self._has_only_a_battery = columns[-1] == "demand_kw"
        self._account_places = [columns.index(name) for name in Account._fields if home.has_account]
        self._demand_place = columns.index("demand_kw")
        self._places = {name: [*map(columns.index, a.columns)] for name, a in home.assets.items()}
        self._blank_records = {name: (0.0,) * len(own) for name, own in self._places.items()}
        # Where each of a row's numbers is among those of an outcome, which begin with a 0.
        places = [0, self._demand_place, *self._account_places, *chain(*self._places.values())]
        sources = {place: source for source, place in enumerate(places, start=1)}
        self._in_order = itemgetter(*(sources.get(place, 0) for place in range(self._width)))
        self._names = csv_text([(home.microgrid, home.name)]).rstrip("\n")

    def append(self, outcome: Outcome | None) -> None:
        """Ends a step, with a row if it was measured. That is on record after the next `write`."""
        if outcome:
            label = self._files.label(self.step, self.origin)
            numbers = ",".join(map(str, self._numbers_of(outcome)))
            self._files.unwritten.append(f"{self.step},{label},{self._names},{numbers}\n")
        self.step += 1
        self.last = outcome

    def write(self, sync: bool = True) -> None:
        """Writes the new rows of all homes that share its file, at once."""
        if rows := self._files.unwritten:
            text = "".join(rows)
            rows.clear()
            self._files.rows.append(text, sync=sync and self._settings.durable)

    def restore(self, rows: Sequence[Sequence[str]]) -> None:
        """Takes in the rows that were on record at the start."""
        if not rows:
            return
        if set(map(len, rows)) != {len(_LABELS) + self._width}:
            raise ValueError("a row has other columns")
        first_step, began, *_ = rows[0]
        time = self._settings.time
        if time.on_the_wall:
            self.origin = datetime.fromisoformat(began).timestamp() - int(first_step) * time.seconds
        self.step = int(rows[-1][0]) + 1
        self.last = self.outcome_of(rows[-1][len(_LABELS) :])

    def outcome_of(self, cells: Sequence[str]) -> Outcome:
        number_at = list(map(float, cells)).__getitem__
        records = {name: tuple(map(number_at, own)) for name, own in self._places.items()}
        account = Account(*map(number_at, self._account_places)) if self._account_places else None
        return Outcome(number_at(0), records, number_at(self._demand_place), account)

    def _numbers_of(self, outcome: Outcome) -> list[float]:
        """Returns a row's numbers. The columns of an asset that this home lacks are 0."""
        if self._has_only_a_battery:
            return [outcome.net_kw, *outcome.records[Battery.name], outcome.demand_kw]
        numbers = [0.0, outcome.net_kw, outcome.demand_kw, *(outcome.account or ())]
        for name, nothing in self._blank_records.items():
            numbers += outcome.records.get(name, nothing)
        in_order = list(self._in_order(numbers))
        in_order[self._width - len(outcome.tenancy) :] = outcome.tenancy
        return in_order

    def save_plan(self, step: int, round_: int, rows: Iterable[Sequence[float]]) -> None:
        """Saves a plan, or its first rows if the home does not plan all its assets."""
        self._save(self._offset, _PLAN_HEAD.pack(step, round_), rows)

    def forget_plan(self) -> None:
        self._files.plans[self._offset : self._memo_offset] = bytes(self._layout.plan.size)

    def save_last_plan(self, plan: LastPlan) -> None:
        head = _LAST_PLAN_HEAD.pack(True, plan.step, plan.cars_leave_by)
        rows = plan.demand_kw, plan.congestion, *plan.parts.values()
        self._save(self._last_plan_offset, head, rows)
        if self._settings.durable:
            self._files.sync_plans()

    def saved_last_plan(self) -> LastPlan | None:
        found = self._layout.last_plan.unpack_from(self._files.plans, self._last_plan_offset)
        if not found or not found[0]:
            return None
        _, step, cars_leave_by, *numbers = found
        rows = np.reshape(numbers, (-1, self._settings.time.horizon)).tolist()
        demand_kw, congestion, *powers = rows
        parts = dict(zip(self.home.assets, powers, strict=True))
        return LastPlan(step, cars_leave_by, demand_kw, congestion, parts)

    def save_solved_plan(self, solved: SolvedPlan) -> None:
        head = _SOLVED_PLAN_HEAD.pack(solved.step, solved.solves, solved.steps)
        rows = *solved.premises, solved.doubt_kw, *solved.plan.parts.values()
        self._save(self._solved_plan_offset, head, rows)

    def saved_solved_plan(self) -> SolvedPlan | None:
        found = self._layout.solved_plan.unpack_from(self._files.plans, self._solved_plan_offset)
        step, solves, steps, *numbers = found
        if not steps:
            return None
        rows = np.reshape(numbers, (-1, self._settings.time.horizon))
        *premises, doubt_kw = map(compact, rows[: -len(self.home.assets)])
        plan = HomePlan.of(dict(zip(self.home.assets, rows[len(premises) + 1 :], strict=True)))
        return SolvedPlan(step, solves, steps, Premises(*premises), doubt_kw, plan)

    def save_holding(self, holding: Holding, sync: bool = True) -> None:
        content = holding.numbers().tobytes()
        offset = self._holding_offset
        self._layout.holding.pack_into(self._files.plans, offset, crc32(content), content)
        if sync and self._settings.durable:
            self._files.sync_plans()

    def saved_holding(self) -> Holding:
        """Returns what the home holds. One that has lost its record holds nothing."""
        checksum, content = self._layout.holding.unpack_from(
            self._files.plans, self._holding_offset
        )
        if checksum != crc32(content):
            return Holding.of_nothing(self._settings.time.horizon)
        return Holding.of(np.frombuffer(content).copy())

    def saved_membership(self) -> Membership | None:
        """Returns with whom this home last masked, if that has ever changed."""
        path = self._members_path()
        if not path.exists():
            return None
        return Membership(**json.loads(path.read_bytes()))

    def save_membership(self, membership: Membership) -> None:
        replace_file(self._members_path(), json.dumps(membership._asdict()), sync=True)

    def saved_memo(self) -> Memo:
        found = self._layout.memo.unpack_from(self._files.plans, self._memo_offset)
        step, opening, order, rounds, numbers, has_numbers = found
        return Memo(step, opening, order, rounds, np.frombuffer(numbers) if has_numbers else None)

    def save_memo(self, memo: Memo) -> None:
        numbers = b"" if memo.numbers is None else memo.numbers.tobytes()
        fields = memo.step, memo.opening, memo.order, memo.rounds, numbers, bool(numbers)
        self._layout.memo.pack_into(self._files.plans, self._memo_offset, *fields)

    def _save(self, offset: int, head: bytes, rows: Iterable[Sequence[float]]) -> None:
        numbers = array("d")
        for row in rows:
            numbers.extend(row)
        content = head + numbers.tobytes()
        self._files.plans[offset : offset + len(content)] = content

    def _members_path(self) -> Path:
        return self._files.rows.path.with_suffix(f".{self._offset}.members")

    def last_saved_plan(self) -> tuple[int, int, Floats]:
        """Returns the step, the round and the rows of the last plan. Without one all are 0."""
        step, round_, *plan = self._layout.plan.unpack_from(self._files.plans, self._offset)
        return step, round_, np.reshape(plan, (-1, self._settings.time.horizon))
