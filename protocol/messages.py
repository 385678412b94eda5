"""Every message of the wire protocol. docs/protocol.md specifies them, and a test holds it to that.

A parent asks and its children answer. The parent of a household is its central entity, and the
parent of a central entity is the grid operator.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from gridmodel.arrays import Floats

VERSION = 1
SET_UP = -1  # The step under which joining and leaving are counted.

# The vectors of a round stay out of NumPy, which would cost a household more than it saves.
Numbers: TypeAlias = Sequence[float]
# Rows of (step, kind, messages, payload bytes, wire bytes).
Tally: TypeAlias = tuple[tuple[int, int, int, int, int], ...]


class Ratings(NamedTuple):
    max_charge_kw: float
    max_discharge_kw: float
    retention: float
    charge_efficiency: float
    discharge_efficiency: float


class Hello(NamedTuple):
    version: int
    name: str
    fingerprint: str
    ratings: Ratings | None


class Welcome(NamedTuple):
    pass


class Refusal(NamedTuple):
    reason: str


class Step(NamedTuple):
    """Apply the plan of round `apply` (0: stay idle) in the step before, and begin `step`."""

    step: int
    apply: int
    envelope: bool


class Report(NamedTuple):
    """`net_kw` and `battery_kw` were measured in the step before."""

    step: int
    net_kw: float
    battery_kw: float
    stored_kwh: float
    forecast: Floats
    group: int
    least: Floats | None
    most: Floats | None


class Signal(NamedTuple):
    step: int
    round: int
    fresh: bool
    weighted: bool
    price: Numbers


class Plan(NamedTuple):
    step: int
    round: int
    power: Numbers


class Finish(NamedTuple):
    pass


class Ready(NamedTuple):
    """A central entity has its households, or has waited long enough for them."""


class Summary(NamedTuple):
    """The sums of a microgrid's reports, and the mean of their forecasts."""

    step: int
    households: int
    net_kw: float
    battery_kw: float
    stored_kwh: float
    forecast: Floats
    waited_seconds: float
    tally: Tally


class Target(NamedTuple):
    """Track this reference. Unless the answer must be `exact`, a surrogate may give it."""

    step: int
    round: int
    exact: bool
    reference: Floats


class Answer(NamedTuple):
    """`apply` is the household round whose plans stand behind this mean demand."""

    step: int
    round: int
    demand: Floats
    apply: int
    degraded: bool
    fallback: bool
    waited_seconds: float


class Busy(NamedTuple):
    """A central entity is still working on its answer."""


class Farewell(NamedTuple):
    tally: Tally


Message: TypeAlias = (
    Hello
    | Welcome
    | Refusal
    | Step
    | Report
    | Signal
    | Plan
    | Finish
    | Ready
    | Summary
    | Target
    | Answer
    | Busy
    | Farewell
)

KINDS: dict[type[Message], int] = {
    Hello: 0,
    Welcome: 1,
    Refusal: 2,
    Step: 3,
    Report: 4,
    Signal: 5,
    Plan: 6,
    Finish: 7,
    Ready: 8,
    Summary: 9,
    Target: 10,
    Answer: 11,
    Busy: 12,
    Farewell: 13,
}
DROPPED = 127  # No message has this kind: the meter files what it threw away under it.
KIND_NAMES = {code: kind.__name__.lower() for kind, code in KINDS.items()} | {DROPPED: "dropped"}
DOWNWARD = frozenset(KINDS[kind] for kind in (Welcome, Refusal, Step, Signal, Finish, Target))
