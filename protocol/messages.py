"""Every message of the wire protocol. docs/protocol.md specifies them, and a test holds it to that.

A parent asks and its children answer. The parent of a household is its central entity, and the
parent of a central entity is the grid operator. Last fields that are at their defaults are left
off the wire, so a run pays only for those that it uses.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NewType, TypeAlias, TypeVar

from gridmodel.arrays import Floats

VERSION = 1
SET_UP = -1  # The step under which joining and leaving are counted.
OPENING_ROUND = 1  # That of the plans which come with the reports, where homes minimise bills.

# The vectors of a round stay out of NumPy, which would cost a household more than it saves.
Numbers: TypeAlias = Sequence[float]
# Rows of (step, kind, messages, payload bytes, wire bytes).
Tally: TypeAlias = tuple[tuple[int, int, int, int, int], ...]
Matrix = NewType("Matrix", Floats)  # A table.
BookRow = NewType("BookRow", Floats)  # The numbers of `Books`, for the step before.
Rungs = NewType("Rungs", Floats)  # The swing in kW, and then the rungs of a `Ladder`.
PlaceRows = NewType("PlaceRows", Floats)  # Each place's demand, swing, rungs and silent homes.
BandRows = NewType("BandRows", Floats)  # Each place's level, and then its price if there is one.
Message: TypeAlias = tuple[Any, ...]
_Kind = TypeVar("_Kind", bound=type[Message])

DROPPED = 127  # No message has this kind: the meter files what it threw away under it.
KINDS: dict[type[Message], int] = {}
KIND_NAMES = {DROPPED: "dropped", 20: "estimate"}  # No message has 20, but stored journals do.
DOWNWARD: set[int] = set()


def _message(code: int, downward: bool = False) -> Callable[[_Kind], _Kind]:
    """Gives a message its number on the wire. One that goes `downward` is sent by a parent."""

    def listed(kind: _Kind) -> _Kind:
        KINDS[kind] = code
        KIND_NAMES[code] = kind.__name__.lower()
        if downward:
            DOWNWARD.add(code)
        return kind

    return listed


class Ratings(NamedTuple):
    """A battery's rates, and the parts of its energy that it keeps."""

    max_charge_kw: float
    max_discharge_kw: float
    retention: float
    charge_efficiency: float
    discharge_efficiency: float


class BatteryExtent(NamedTuple):
    """What it takes to plan a battery from afar, beyond its ratings and its charge."""

    capacity_kwh: float
    min_soc_kwh: float
    max_import_kw: float | None
    max_export_kw: float | None
    one_way: bool


class MeterTrim(NamedTuple):
    """How a battery is to answer its own meter within a step.

    It meets `gain` of whatever its home draws beyond its own forecast plus `shift_kw`.
    """

    shift_kw: float
    gain: float


class MaskCover(NamedTuple):
    """How to mask the replies of one step. Empty `salts` stand for the last that were sent."""

    serial: int
    salts: bytes


@_message(0)
class Hello(NamedTuple):
    """A child's first message on each connection."""

    version: int
    name: str
    fingerprint: str
    ratings: Ratings | None
    extent: BatteryExtent | None = None
    salt: bytes | None = None


@_message(1, downward=True)
class Welcome(NamedTuple):
    """The answer to a hello, and later a sign of life."""


@_message(2, downward=True)
class Refusal(NamedTuple):
    """The parent turns a child away, or ends the run."""

    reason: str


@_message(3, downward=True)
class Step(NamedTuple):
    """The order to apply the plan of round `apply` in `step − 1`, and to report for `step`.

    With `apply` = 0 the battery stays idle.

    On the wall clock it comes as the step before begins, and is answered as that ends. `origin` is
    then the Unix time of step 0.
    """

    step: int
    apply: int
    envelope: bool
    trim: MeterTrim | None = None
    origin: float = 0.0
    cover: MaskCover | None = None


@_message(4)
class Report(NamedTuple):
    """A household's state and forecast as `step` begins.

    `net_kw` and `battery_kw` were measured in the step before.

    `faults` counts what went wrong in it: solves that failed, and a plan that was lost.
    `surprise_kw` is how far the home's own forecast missed it.

    In a run with `books`, `net_kw` is the demand with no control, and `battery_kw` all that control
    added. With `rungs`, `forecast` is the demand that the home plans.
    """

    step: int
    net_kw: float
    battery_kw: float
    stored_kwh: float
    forecast: Floats
    group: int
    least: Floats | None
    most: Floats | None
    faults: int = 0
    surprise_kw: float = 0.0
    books: BookRow | None = None
    rungs: Rungs | None = None


@_message(5, downward=True)
class Signal(NamedTuple):
    """The request for one prox step. `price` is in kW, or with `weighted` in parts of the swing.

    Where homes minimise their bills it is money for a kWh, and it comes from the operator.
    """

    step: int
    round: int
    fresh: bool
    weighted: bool
    price: Numbers


@_message(6)
class Plan(NamedTuple):
    """A household's answer to a signal."""

    step: int
    round: int
    power: Numbers


@_message(7, downward=True)
class Finish(NamedTuple):
    """The run is over."""


@_message(8)
class Ready(NamedTuple):
    """A central entity has its households, or has waited long enough for them."""


class Estimate(NamedTuple):
    """What a microgrid's silent households draw in all.

    `net_kw` is for the step before, and `doubt` is the standard deviation of the `forecast`.
    """

    net_kw: float
    forecast: Floats
    doubt: Floats


@_message(9)
class Summary(NamedTuple):
    """The sums of a microgrid's reports, and the mean of their forecasts.

    `surprise` adds up squares. `stores` has the batteries, for an operator that plans them.
    `unread` counts households that answered, but whose group gave no sum. The last three fields
    are an `Estimate`, where only some households were heard.
    """

    step: int
    households: int
    net_kw: float
    battery_kw: float
    stored_kwh: float
    forecast: Floats
    waited_seconds: float
    tally: Tally
    faults: int = 0
    surprise: float = 0.0
    stores: Matrix | None = None
    unread: int = 0
    books: BookRow | None = None
    rungs: Rungs | None = None
    places: PlaceRows | None = None
    silent_kw: float = 0.0
    silent_forecast: Floats | None = None
    silent_doubt: Floats | None = None


@_message(10, downward=True)
class Target(NamedTuple):
    """The request to track a reference.

    Unless the answer must be `exact`, a surrogate may give it.
    """

    step: int
    round: int
    exact: bool
    reference: Floats


@_message(11)
class Answer(NamedTuple):
    """A microgrid's mean demand for a target. `apply` is the round whose plans stand behind it."""

    step: int
    round: int
    demand: Floats
    apply: int
    degraded: bool
    fallback: bool
    waited_seconds: float


@_message(12)
class Busy(NamedTuple):
    """A central entity is still working on its answer."""


@_message(13)
class Farewell(NamedTuple):
    """A central entity's answer to a finish, with the traffic that it has not yet told."""

    tally: Tally


@_message(14, downward=True)
class Probe(NamedTuple):
    """The question whether a child is still there, when a second connection claims its name."""


@_message(15)
class Alive(NamedTuple):
    """The answer to a probe."""


@_message(16, downward=True)
class Price(NamedTuple):
    """The order to plan `step − 1` against this price and apply that, and to report for `step`.

    The price has no unit: a battery aims at −price times its swing.
    """

    step: int
    price: Floats
    trim: MeterTrim | None = None
    origin: float = 0.0
    cover: MaskCover | None = None


@_message(17, downward=True)
class Setpoint(NamedTuple):
    """The order to follow this plan in `step − 1`, and to report for `step`."""

    step: int
    power: Floats
    trim: MeterTrim | None = None
    origin: float = 0.0


@_message(18, downward=True)
class Setpoints(NamedTuple):
    """A setpoint for each household of a microgrid, in the order of its bundle."""

    step: int
    powers: Matrix
    trim: MeterTrim | None = None
    origin: float = 0.0


@_message(19)
class Masked(NamedTuple):
    """A report, in round 0, or a plan, as masked words. With none, the household sits out."""

    step: int
    round: int
    serial: int
    words: bytes


@_message(21)
class Offer(NamedTuple):
    """The answer to a signal where homes minimise their bills: the planned demand, and the ladder.

    A central entity sends the mean demand and the sum of the ladders. So many homes have `dropped`
    out since the step began.
    """

    step: int
    round: int
    demand: Floats
    rungs: Rungs
    dropped: int = 0
    waited_seconds: float = 0.0
    places: PlaceRows | None = None


@_message(22, downward=True)
class Band(NamedTuple):
    """The order to apply the plan of round `apply` in `step − 1`, at a `level` of its ladder.

    A home that answers its own meter stays within `below` and `above` times its swing of that. It
    then plans from `step` on, at the congestion `price` and near its last plan. With no price it
    starts afresh.
    """

    step: int
    apply: int
    price: Floats | None
    level: float = 0.0
    below: float = 0.0
    above: float = 0.0
    origin: float = 0.0
    cover: MaskCover | None = None


@_message(23, downward=True)
class Bands(NamedTuple):
    """A band for each place of a microgrid, where voltages and cables are held."""

    step: int
    apply: int
    rows: BandRows
    below: float = 0.0
    above: float = 0.0
    origin: float = 0.0


@_message(24, downward=True)
class Signals(NamedTuple):
    """A signal's price for each place of a microgrid."""

    step: int
    round: int
    prices: Matrix


# What ends one step and begins the next, as a central entity gets it, and a household.
Turn: TypeAlias = Step | Price | Setpoints | Band | Bands
HomeTurn: TypeAlias = Step | Price | Setpoint | Band
CoveredTurn: TypeAlias = Step | Price | Band  # Those that can be answered under masks.
