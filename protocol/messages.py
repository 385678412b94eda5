"""Every message of the wire protocol. docs/protocol.md specifies them, and a test holds it to that.

The parent of a household is its central entity, and the parent of a central entity is the grid
operator. A field that is at its default is left off the wire, so a run pays only for what it uses.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NewType, TypeAlias, TypeVar

from gridmodel.arrays import Floats

VERSION = 2
SET_UP = -1  # The step under which joining and leaving are counted.
OPENING_ROUND = 1  # That of the plan with which a bidding home begins a step.

# The vectors of a round stay out of NumPy, which would cost a household more than it saves.
Numbers: TypeAlias = Sequence[float]
# Rows of (step, heading, messages, payload bytes, wire bytes).
Tally: TypeAlias = tuple[tuple[int, int, int, int, int], ...]
BookRow = NewType("BookRow", Floats)  # The numbers of `Books`, for the step before.
Rungs = NewType("Rungs", Floats)  # The swing, what the wish adds to the plan, and a `Ladder`.
Leeway = NewType("Leeway", Floats)  # A vector that is mostly zeros.
VectorRows = NewType("VectorRows", Floats)  # A vector for each home, or for each place.
LevelRows = NewType("LevelRows", Floats)  # One number for each place.
StoreRows = NewType("StoreRows", Floats)  # Those of a `StoreTable`.
PlaceRows = NewType("PlaceRows", Floats)  # Each place's demand, swing, rungs and silent homes.
Units = NewType("Units", Floats)  # Whole units for each step of the horizon, and for after it.
Band = NewType("Band", Floats)  # Two rows of those: see `gridmodel.leases`.
LimitRows = NewType("LimitRows", Floats)  # A number for each of a microgrid's limits, as in a row.
SpanRows = NewType("SpanRows", Floats)  # Each place's lowest and highest demand.
Counts: TypeAlias = tuple[int, ...]
Message: TypeAlias = tuple[Any, ...]
_Kind = TypeVar("_Kind", bound=type[Message])

KINDS: dict[type[Message], int] = {}
# The meter files a message under a heading: its kind, plus `IN_A_ROUND` for one of a round.
IN_A_ROUND = 32
DROPPED = 127
HEADINGS = {DROPPED: "dropped"}
DOWNWARD: set[int] = set()


def _message(code: int, downward: bool = False) -> Callable[[_Kind], _Kind]:
    """Gives a message its number on the wire. One that goes `downward` is sent by a parent."""

    def listed(kind: _Kind) -> _Kind:
        KINDS[kind] = code
        HEADINGS[code] = kind.__name__.lower()
        HEADINGS[code + IN_A_ROUND] = f"{HEADINGS[code]} in a round"
        if downward:
            DOWNWARD.update((code, code + IN_A_ROUND))
        return kind

    return listed


def heading_of(message: Message) -> int:
    return KINDS[type(message)] + IN_A_ROUND * bool(getattr(message, "round", 0))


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


class Span(NamedTuple):
    """Two distances in kW, one downwards and one upwards: a band, or the margins of two limits."""

    below: float
    above: float


class OwnLimits(NamedTuple):
    """The limits of a microgrid's transformer, and the margins to keep from them."""

    export_kw: float | None
    import_kw: float | None
    margins: Span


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
    ratings: Ratings | None = None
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
class Order(NamedTuple):
    """All that a parent asks of its child, which answers for the same `step` and `round`.

    An order of a round asks for a new plan of the step at hand. One of round 0 ends that step, and
    begins `step`. On the wall clock it comes as the old step begins, and is answered as that ends.
    """

    step: int
    round: int = 0
    # To plan the step at hand: at this price, and from zero if `fresh`, or else near the last plan.
    price: Numbers | None = None
    fresh: bool = False
    weighted: bool = False  # Whether the step size is in proportion to the home's swing.
    # To end it: by the plan of this round, at this level of its ladder. With 0, by the defaults.
    apply: int = 0
    level: float = 0.0
    # To begin the next.
    opening_price: Floats | None = None
    envelope: bool = False
    hurry: bool = False  # Whether cars are to take all that they can in the new step.
    # To answer the home's own meter: within so many kW of the plan, or by its battery alone.
    band: Span | None = None
    trim: MeterTrim | None = None
    # In place of a plan of the home's own: for its battery to follow this, or to serve its home.
    setpoint: Floats | None = None
    self_consume: bool = False
    origin: float = 0.0  # On the wall clock, the Unix time of step 0.
    cover: MaskCover | None = None
    # The next are for a central entity, which does not pass it on. Its homes' mean demand is to
    # follow the `reference`. Unless the answer is to be `exact`, a quick one will do.
    reference: Floats | None = None
    exact: bool = False
    # Where homes bid: the limits that are the microgrid's own, and its dual variable so far.
    limits: OwnLimits | None = None
    dual: Floats | None = None
    setpoints: VectorRows | None = None
    place_prices: VectorRows | None = None  # Added to the order's price, or to its opening price.
    place_levels: LevelRows | None = None
    allowance: LimitRows | None = None  # What its leases may add up to.
    # For homes again, under a utility's scheme. No device is to take more than `device_kw` as the
    # step ends. The shares are from that step on, and a central entity divides them by its homes.
    device_kw: float = 0.0
    import_share: Floats | None = None
    export_share: Floats | None = None

    def for_homes(self) -> "Order":
        return self._replace(**_NONE_FOR_ENTITIES)


_FOR_ENTITIES = Order._fields[Order._fields.index("reference") : Order._fields.index("device_kw")]
_NONE_FOR_ENTITIES = {name: Order._field_defaults[name] for name in _FOR_ENTITIES}


@_message(4)
class Offer(NamedTuple):
    """A household's answer. In a round it has the `power` that is planned, or the home's bid.

    A bid is the `demand` that the home plans, with its ladder. In round 0 the `forecast` is the
    demand with no control, and the figures from `uncontrolled_kw` on are of the step before.
    """

    step: int
    round: int = 0
    power: Numbers | None = None
    forecast: Floats | None = None
    stored_kwh: float = 0.0
    uncontrolled_kw: float = 0.0
    control_kw: float = 0.0  # What control added to that.
    books: BookRow | None = None
    demand: Floats | None = None
    rungs: Rungs | None = None
    faults: int = 0  # Solves that failed, and a plan that was lost.
    surprise: float = 0.0  # The square of how far its own forecast missed.
    # The battery's envelope.
    group: int = 0
    least: Floats | None = None
    most: Floats | None = None
    leeway: Leeway | None = None  # The bid, less the demand with all put off that can be.
    octaves: float = 0.0  # How often the home's prices have doubled since the first day.


_REST_OF_OFFER = Offer(0)[3:]


def offer_of_a_round(step: int, round_: int, power: Numbers) -> Offer:
    """Makes such an offer more quickly than its constructor, which has many defaults to fill."""
    return tuple.__new__(Offer, (step, round_, power) + _REST_OF_OFFER)  # noqa: RUF005


@_message(5)
class Masked(NamedTuple):
    """An offer as masked words. With none, the household sits out."""

    step: int
    round: int
    serial: int
    words: bytes


class Estimate(NamedTuple):
    """What a microgrid's silent households draw in all.

    `net_kw` is for the step before, and `doubt` is the standard deviation of the `forecast`.
    """

    net_kw: float
    forecast: Floats
    doubt: Floats


@_message(6)
class Summary(NamedTuple):
    """A central entity's answer: the sum of the offers of so many `households`.

    Only `forecast` and `demand` are means. In a round, the demand is that of the homes' round
    `apply`. `unread` counts homes that answered, but whose group gave no sum.
    """

    step: int
    round: int = 0
    demand: Floats | None = None
    apply: int = 0
    degraded: bool = False  # Whether some home has dropped out.
    fallback: bool = False  # Whether a surrogate was set aside.
    waited_seconds: float = 0.0  # For late homes.
    rungs: Rungs | None = None
    places: PlaceRows | None = None
    dual: Floats | None = None  # After the central entity's step on these bids.
    households: int = 0
    forecast: Floats | None = None
    stored_kwh: float = 0.0
    uncontrolled_kw: float = 0.0
    control_kw: float = 0.0
    books: BookRow | None = None  # The passive homes' included.
    faults: int = 0
    surprise: float = 0.0
    tally: Tally = ()  # The traffic that it has counted.
    stores: StoreRows | None = None  # The batteries, for a joint plan.
    unread: int = 0
    # An `Estimate`, where only some households were heard.
    silent_kw: float = 0.0
    silent_forecast: Floats | None = None
    silent_doubt: Floats | None = None
    leeway: Floats | None = None  # While a car may be waiting.
    place_leeways: VectorRows | None = None  # In its place, on a feeder.
    octaves: float = 0.0
    # Under leases: the sum of the bookings for this step, and of the bands at each place.
    booked_kw: float = 0.0
    bands: SpanRows | None = None
    leased: LimitRows | None = None  # What the leases add up to.
    needed: LimitRows | None = None  # What homes need beyond that.
    totals: BookRow | None = None  # The homes' books since the run began, as far as they are told.
    spoke: Counts = ()  # How many homes have spoken for each `Reason`.


@_message(7, downward=True)
class Finish(NamedTuple):
    """The run is over."""


@_message(8)
class Ready(NamedTuple):
    """A central entity has its households, or has waited long enough for them."""


@_message(9)
class Busy(NamedTuple):
    """A central entity is still working on its answer."""


@_message(10)
class Farewell(NamedTuple):
    """A central entity's answer to a finish, with the traffic that it has not yet told."""

    tally: Tally


@_message(11, downward=True)
class Probe(NamedTuple):
    """The question whether a child is still there, when a second connection claims its name."""


@_message(12)
class Alive(NamedTuple):
    """The answer to a probe."""


@_message(13)
class Booking(NamedTuple):
    """The `demand` for which a home asks a lease, or in a round its answer to one.

    It `holds` the lease of this serial number. With no demand it says only that.
    """

    step: int
    round: int
    holds: int
    reason: int = 0
    demand: Units | None = None
    unavoidable_kw: float = 0.0  # What it draws in this step, whatever it is allowed.
    is_short: bool = False  # Whether some asset needs more than the room that the home knows of.
    car_kwh: float = 0.0  # What its car is to take of the demand, within so many steps.
    car_steps: int = 0
    stored_kwh: float = 0.0
    totals: BookRow | None = None
    faults: int = 0


@_message(14, downward=True)
class Lease(NamedTuple):
    """The `band` that a home holds from this step on. One of a round is to be answered.

    With `room`, the answer is a plan within that, and the home gives up what it then does not need.
    """

    step: int
    round: int
    serial: int
    band: Band
    turn: int = 0  # When its charger goes on, should the home be cut off.
    room: Band | None = None
    hurry: bool = False  # Whether its car is to charge as early as it can, until it leaves.
