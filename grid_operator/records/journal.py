"""The operator's record of facts. The result tables are made from it, and a run resumes from it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, get_args

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.settings import Settings
from node_io.files import LineFile, Opener
from protocol.codec import LAYOUTS, given_of
from protocol.messages import KINDS, LevelRows, LimitRows, Order, VectorRows
from user_input.errors import InputError

FORMAT = 2
STATE = "tieline-state"  # The folder, among the results, that an unfinished run resumes from.


@dataclass(frozen=True)
class Joined:
    """The nodes have come together, at the start or after a break."""

    origin: float | None = None  # On the wall clock, the Unix time of step 0.


@dataclass(frozen=True)
class Decision:
    """What the operator has decided for a step.

    `orders` has the fields of the order by which each microgrid is to end it. The last fields are
    there only in runs that use them.
    """

    step: int
    shares: list[tuple[int, int, float]]
    orders: list[dict[str, Any]]
    open_loop_cost: float
    costs: list[tuple[float, float]]  # Of each iteration, before and after the exchange.
    degraded: bool
    fallbacks: int
    computing_seconds: float
    waiting_seconds: float
    wall_seconds: float
    forecast: list[list[float]] | None = None
    planned_kw: list[float] | None = None  # The mean demand that was expected of the step.
    skipped: bool | None = None  # It could not be decided in its slot, so all is idle.
    unread: int | None = None  # Homes that sit out because their group gave no sum.
    congestion: list[float] | None = None  # Each microgrid's price in the step.
    duals: list[list[float]] | None = None  # The operator's own prices, with a row for each place.
    slack: list[list[float]] | None = None  # How far each microgrid's homes could stray either way.
    # Under leases, for each microgrid of which they are known: its numbers in bookings.csv, and the
    # most that it may lease of each shared limit from the next step on.
    bookings: Sequence[Sequence[float] | None] | None = None
    leased: Sequence[list[list[float]] | None] | None = None

    @property
    def apply(self) -> list[int]:
        """The round whose plans each microgrid applies, or 0 for one that idles."""
        return [order.get("apply", 0) for order in self.orders]

    @property
    def seconds(self) -> float:
        """How long the decision took, with the time on emulated links."""
        return self.computing_seconds + self.waiting_seconds


@dataclass(frozen=True)
class Measurement:
    """The sums of each microgrid once a step is over, of the households that reported them.

    `estimated_kw` is the net consumption of the silent ones, if there are any. Where they were
    added later from their own files instead, `reported` keeps the first count.
    `net_kw` is the demand with no control, and `battery_kw` all that control added.

    Under leases the operator hears no demand, so both are what was booked. The homes' books then
    come when they speak, and `totals` has all that have come so far. The `passive_books` are
    the part of the books that no household has a row for.
    """

    step: int
    households: list[int]
    net_kw: list[float]
    battery_kw: list[float]
    stored_kwh: list[float]
    reported: list[int] | None = None
    faults: int = 0
    surprise: list[float] | None = None
    estimated_kw: list[float] | None = None
    books: list[list[float]] | None = None
    totals: list[list[float]] | None = None
    passive_books: list[list[float]] | None = None

    @property
    def whole_net_kw(self) -> Floats:
        """The net consumption of each microgrid, with the estimate."""
        return np.add(self.net_kw, self.estimated_kw or 0.0)

    def homes_covered(self, sizes: Floats) -> Floats:
        """Returns how many homes `whole_net_kw` stands for, in microgrids of these `sizes`."""
        return np.array(self.households) if self.estimated_kw is None else sizes


@dataclass(frozen=True)
class Traffic:
    """What was counted on the links since the last such entry.

    A row has the microgrid (−1 if unknown), whether the link is a household's, and then a row of a
    tally.
    """

    rows: list[tuple[int, bool, int, int, int, int, int]]


@dataclass(frozen=True)
class Skipped:
    """The steps before `step` that are not yet booked have passed, and nothing is known of them."""

    step: int


@dataclass(frozen=True)
class Checkpoint:
    """All that the tables hold of the steps before `step`, so that older entries can go."""

    step: int
    books: dict[str, Any]


@dataclass(frozen=True)
class Finished:
    """Every step is over, and the nodes have been told."""


Entry: TypeAlias = Joined | Decision | Measurement | Traffic | Skipped | Checkpoint | Finished
_KINDS = {kind.__name__: kind for kind in get_args(Entry)}
_ARRAYS = {
    name
    for name, kind in LAYOUTS[KINDS[Order]].types.items()
    if kind in (Floats, VectorRows, LevelRows, LimitRows)
}
CHECKPOINTS = 21  # A live run's journal reaches back to so many, for the forecast to learn from.


def fields_of(order: Order) -> dict[str, Any]:
    """Returns an order as a decision holds it."""
    given = given_of(order)
    return {
        name: v.tolist() if name in _ARRAYS else v for name, v in given.items() if name != "step"
    }


def order_of(step: int, fields: Mapping[str, Any]) -> Order:
    values: dict[str, Any] = {
        name: np.array(v) if name in _ARRAYS else v for name, v in fields.items()
    }
    return Order(step, **values)


def journal_path(out: Path) -> Path:
    return out / STATE / "journal.jsonl"


def parse_entry(line: str | bytes) -> Entry:
    fields = json.loads(line)
    entry: Entry = _KINDS[fields.pop("kind")](**fields)
    return entry


def is_entry_of(line: bytes, *kinds: type) -> bool:
    """Whether a line is of one of these kinds. That is quicker to tell than to parse it."""
    return line.startswith(tuple(b'{"kind": "%s"' % kind.__name__.encode() for kind in kinds))


def _line(entry: Entry) -> str:
    fields = {name: value for name, value in vars(entry).items() if value is not None}
    return json.dumps({"kind": type(entry).__name__, **fields}) + "\n"


class Journal:
    """The operator's file of entries, which only grows until a checkpoint lets the oldest go.

    A decision is on the disk before anyone acts on it. In a paced run, so is all else.
    """

    def __init__(self, out: Path, settings: Settings, opener: Opener = LineFile) -> None:
        self._file = opener(journal_path(out))
        self._durable = settings.durable
        head = json.dumps({"format": FORMAT, "fingerprint": settings.fingerprint})
        try:
            lines = self._file.lines()
            if not lines:
                self._file.append(head + "\n")
            elif lines[0] != head:
                raise InputError(
                    f"{out} holds a run of another scenario, mode or settings. "
                    "Resume it as it was started, or choose another --out."
                )
            self.entries = [self._parse(n, line) for n, line in enumerate(lines[1:], start=2)]
        except BaseException:
            self.close()
            raise

    def append(self, entry: Entry) -> None:
        self._file.append(_line(entry), sync=self._durable or isinstance(entry, Decision))
        if isinstance(entry, Checkpoint):
            lines = self._file.lines()
            marks = [n for n, line in enumerate(lines) if is_entry_of(line.encode(), Checkpoint)]
            if len(marks) > CHECKPOINTS + 1:
                self._file.replace("\n".join([lines[0], *lines[marks[-CHECKPOINTS - 1] :], ""]))

    def take_entries(self) -> list[Entry]:
        """Returns the `entries` found on opening, and forgets them, since a run may be long."""
        entries = self.entries
        self.entries = []
        return entries

    def close(self) -> None:
        self._file.close()

    def _parse(self, number: int, line: str) -> Entry:
        try:
            return parse_entry(line)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{self._file.path}, line {number}, is damaged, so the run cannot be resumed. "
                "Choose another --out."
            ) from None
