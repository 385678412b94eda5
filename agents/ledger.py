"""A household's record of what it did, from which it goes on after a restart."""

import csv
import json
import mmap
import struct
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.drivers.interface import Outcome
from gridmodel.arrays import Floats
from gridmodel.errors import InputError
from gridmodel.forecast.learning import history_steps
from gridmodel.home import Home
from gridmodel.settings import Settings
from node_io.files import LineFile, Opener, csv_text, replace_file
from protocol.masks.report import report_width

HEADER = "step,time,microgrid,household,net_kw,charge_kw,discharge_kw,soc_kwh,demand_kw"
_FORMAT = b"tieline1"


class Membership(NamedTuple):
    """The `places` of the homes with which one masks, from the step `since` on."""

    since: int
    places: list[int]


class Memo(NamedTuple):
    """What a masking home keeps of its last report: digests of what it was asked, and its answer.

    The digests are those of the `report`, of the `turn` that asked for it, and of the `signals`
    that have come since.
    """

    step: int
    report: bytes
    turn: bytes
    signals: bytes
    numbers: Floats | None


class LedgerFiles:
    """The files of the households in one process: their rows, and beside them their last plans.

    The rows are CSV, one for each step that is over. The plans let a household that was killed
    between planning and applying still apply what the grid decided. They are mapped into
    memory, so that saving one in every round costs no system call. A power cut may lose a
    plan, and the household then says so. In a paced run it cannot lose a row.
    """

    def __init__(
        self, path: Path, homes: Sequence[Home], settings: Settings, opener: Opener = LineFile
    ) -> None:
        self._foreign = InputError(
            f"{path} belongs to another run, or is damaged. Choose another --out."
        )
        self.label = lru_cache(maxsize=1)(settings.label)
        with ExitStack() as files:
            self.rows = files.enter_context(closing(opener(path)))
            kept = len(homes) * (history_steps(settings.time.seconds) + 2)
            lines = self.rows.lines(last=kept if settings.time.is_live else None)
            self.record = struct.Struct(f"<qq{settings.time.horizon}d")  # Step, round and plan.
            memo_layout = f"<q32s32s32s{8 * report_width(settings)}s?"
            self.memo = struct.Struct(memo_layout if settings.masks_version > 1 else "")
            stamp = _FORMAT + settings.fingerprint.encode()
            size = self.record.size + self.memo.size
            blank = stamp + bytes(size * len(homes))
            plans_path = path.with_suffix(".plan")
            if not lines:
                replace_file(plans_path, blank, sync=settings.durable)
                self.rows.append(HEADER + "\n")
            self.plans = files.enter_context(self._map(plans_path))
            if len(self.plans) != len(blank) or self.plans[: len(stamp)] != stamp:
                raise self._foreign
            self.ledgers = {
                home.name: Ledger(self, at, home, settings)
                for at, home in zip(range(len(stamp), len(blank), size), homes, strict=True)
            }
            self._replay(line for line in lines if line != HEADER)
            self._files = files.pop_all()

    def close(self) -> None:
        self._files.close()

    def _map(self, path: Path) -> mmap.mmap:
        try:
            with path.open("r+b") as file:
                return mmap.mmap(file.fileno(), 0)
        except (OSError, ValueError):
            raise self._foreign from None

    def _replay(self, lines: Iterable[str]) -> None:
        try:
            for row in csv.reader(lines):
                self.ledgers[row[3]].restore(int(row[0]), row[1], Outcome(*map(float, row[4:])))
        except (KeyError, IndexError, TypeError, ValueError):
            raise self._foreign from None


class Ledger:
    """One household's rows. `step` is the first that is not over, and `last` the one before.

    A step that a device could not measure has no row. `origin` is as the operator told it.
    """

    def __init__(self, files: LedgerFiles, offset: int, home: Home, settings: Settings) -> None:
        self.name = home.name
        self.step = 0
        self.origin = 0.0
        self.last: Outcome | None = None
        kept = history_steps(settings.time.seconds) if settings.control.learns else 0
        self._readings: deque[tuple[int, float]] = deque(maxlen=kept)
        self._files = files
        self._offset = offset
        self._settings = settings
        self._memo_offset = offset + files.record.size
        # Takes the step, the round and the plan's numbers.
        self.save_plan = partial(files.record.pack_into, files.plans, offset)
        self._names = csv_text([(home.microgrid, home.name)]).rstrip("\n")

    def append(self, outcome: Outcome | None, is_last: bool = True) -> None:
        """Of several rows at once, only the last waits for the disk."""
        if outcome:
            label = self._files.label(self.step, self.origin)
            numbers = ",".join(map(str, outcome))
            row = f"{self.step},{label},{self._names},{numbers}\n"
            self._files.rows.append(row, sync=self._settings.durable and is_last)
        self.step = self.step + 1
        self.last = outcome

    def restore(self, step: int, began: str, outcome: Outcome) -> None:
        time = self._settings.time
        if time.on_the_wall and not self.origin:
            self.origin = datetime.fromisoformat(began).timestamp() - step * time.seconds
        self.step = step + 1
        self.last = outcome
        self._readings.append((step, outcome.net_kw))

    def take_readings(self) -> Iterable[tuple[int, float]]:
        """The steps and readings that were on record at the start, to learn from again."""
        readings = self._readings
        self._readings = deque(maxlen=0)
        return readings

    def saved_membership(self) -> Membership | None:
        """Returns with whom this home last masked, if that has ever changed."""
        path = self._members_path()
        if not path.exists():
            return None
        content = path.read_bytes()
        if content.startswith(b"{"):
            return Membership(**json.loads(content))
        return Membership(0, list(content))  # The release 2d32ef3 wrote a byte for each place.

    def save_membership(self, membership: Membership) -> None:
        replace_file(self._members_path(), json.dumps(membership._asdict()), sync=True)

    def saved_memo(self) -> Memo | None:
        """Returns the memo last saved. Runs whose masks are not bound to it keep none."""
        if not self._files.memo.size:
            return None
        found = self._files.memo.unpack_from(self._files.plans, self._memo_offset)
        step, report, turn, signals, numbers, has_numbers = found
        return Memo(step, report, turn, signals, np.frombuffer(numbers) if has_numbers else None)

    def save_memo(self, memo: Memo) -> None:
        if self._files.memo.size:
            numbers = b"" if memo.numbers is None else memo.numbers.tobytes()
            fields = memo.step, memo.report, memo.turn, memo.signals, numbers, bool(numbers)
            self._files.memo.pack_into(self._files.plans, self._memo_offset, *fields)

    def _members_path(self) -> Path:
        return self._files.rows.path.with_suffix(f".{self._offset}.members")

    def saved_plan(self) -> tuple[int, list[float]]:
        """The round and the plan last saved in this step. Round 0 if there is none."""
        step, round_, *plan = self._files.record.unpack_from(self._files.plans, self._offset)
        return (round_, plan) if step == self.step else (0, [0.0] * len(plan))
