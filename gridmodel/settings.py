"""The settings that all nodes of a run share."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import Annotated, Any, Final, Literal, Self
from zlib import crc32
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from gridmodel.links import PROFILES, Link, LinkChoice
from gridmodel.network.grid import Losses
from user_input.names import checked_name, name_key
from user_input.schema import Table


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; write one like 'Europe/London'") from None
    return name


LONGEST_HORIZON = 288
MASKED_RANGE = 1024.0
MOST_OCTAVES = 16  # How often prices are believed to have doubled, or halved.
MASKS_VERSION: Final = 2
_YEARS = range(2, 7001)  # With room for the history, and for a million steps of a day.
_MOST_STEPS = 1_000_000
_BIDS_TOLERANCE_KW = 0.004
_NEVER = 2**31 - 2
Forecast = Literal["perfect", "yesterday", "adaptive"]
AimName = Literal["flat", "bills"]
Present = Literal["forecast", "own-meter", "measured"]
Name = Annotated[str, AfterValidator(checked_name)]
Zone = Annotated[str, AfterValidator(_known_zone)]


class Time(Table):
    """The `[time]` table."""

    start: datetime | None = None
    steps: int | Literal["forever"] = 48
    step_minutes: float = Field(default=30, ge=1 / 60, le=1440)
    horizon: int = Field(default=6, ge=2, le=LONGEST_HORIZON)
    clock: Literal["replay", "wall"] = "replay"

    @field_validator("steps", mode="wrap")
    @classmethod
    def _count_or_forever(cls, given: Any, parse: Callable[[Any], Any]) -> Any:
        with suppress(ValueError):
            if (steps := parse(given)) == "forever" or 1 <= steps <= _MOST_STEPS:
                return steps
        raise ValueError(f'is {given!r}; give a count from 1 to {_MOST_STEPS:,}, or "forever"')

    @field_validator("start", mode="before")
    @classmethod
    def _from_iso(cls, start: Any) -> Any:
        if start is None or isinstance(start, datetime):
            return start
        try:
            return datetime.fromisoformat(
                str(start).strip() if isinstance(start, str | date) else ""
            )
        except ValueError:
            raise ValueError(f"{start!r} is no time; write it like 2013-05-20T00:00:00") from None

    @field_validator("start")
    @classmethod
    def _within_the_calendar(cls, start: datetime | None) -> datetime | None:
        if start and start.year not in _YEARS:
            raise ValueError(f"is in {start.year}; give a year from {_YEARS[0]} to {_YEARS[-1]}")
        return start

    @field_validator("step_minutes")
    @classmethod
    def _whole_seconds(cls, minutes: float) -> float:
        if abs(minutes * 60 - round(minutes * 60)) > 1e-3:
            raise ValueError("a step must last a whole number of seconds")
        return minutes

    @cached_property
    def seconds(self) -> int:
        return round(self.step_minutes * 60)

    @cached_property
    def hours(self) -> float:
        return self.seconds / 3600

    @property
    def day(self) -> int:
        """The whole steps of a day."""
        return 86_400 // self.seconds

    @property
    def longest_day(self) -> int:
        """The horizon that covers a day, or as much of one as a horizon may."""
        return min(max(self.day, 2), LONGEST_HORIZON)

    @cached_property
    def end(self) -> int:
        """The first step that is not run."""
        return _NEVER if self.steps == "forever" else self.steps

    @property
    def is_endless(self) -> bool:
        return self.steps == "forever"

    @property
    def on_the_wall(self) -> bool:
        return self.clock == "wall"

    @property
    def is_live(self) -> bool:
        """Whether the run may last so long that no node can hold all of it."""
        return self.on_the_wall or self.is_endless


class Control(Table):
    """The `[control]` table.

    The defaults here are the paper's, which a fingerprint leaves out. A scenario file begins with
    others for the keys that would flatter a real grid.
    """

    losses: Losses = "paper"
    forecast: Forecast = "perfect"
    present: Present = "forecast"
    penalty: float = Field(default=0.75, gt=0)
    tolerance_kw: float = Field(default=1e-3, gt=0)
    cold_tolerance_kw: float = Field(default=1e-4, gt=0)
    final_tolerance_kw: float = Field(default=5e-3, gt=0)
    max_rounds: int = Field(default=500, ge=1, le=100_000)
    min_gain: float = Field(default=1e-2, ge=0)
    min_iterations: int = Field(default=1, ge=1, le=1000)
    max_iterations: int = Field(default=10, ge=1, le=1000)
    solver: Literal["daqp", "osqp"] = "daqp"
    noise_kw: float = Field(default=0.0, ge=0, le=1000)
    aim: AimName = "flat"
    coordination: Literal["paper", "bids"] = "paper"
    reference: Literal["grid", "connected"] = "grid"
    message_worth: float | None = Field(default=None, ge=0)
    keep_plans: bool = True

    @property
    def bills(self) -> bool:
        """Whether each home minimises its own bill."""
        return self.aim == "bills"

    @cached_property
    def bids(self) -> bool:
        """Whether homes begin each step with a plan of all their assets, and bid with that."""
        return self.bills or self.coordination == "bids"

    @cached_property
    def knows_future(self) -> bool:
        return self.forecast == "perfect"

    @cached_property
    def knows_present(self) -> bool:
        return self.knows_future or self.present == "measured"

    @property
    def learns(self) -> bool:
        return self.forecast == "adaptive"

    @cached_property
    def trims(self) -> bool:
        """Whether each battery meets a part of what its own meter shows beyond the forecast."""
        return self.sees_own_meter and not self.bids

    @cached_property
    def sees_own_meter(self) -> bool:
        """Whether each home learns of a step only within it, and answers its own meter then."""
        return self.present == "own-meter" and not self.knows_future

    @property
    def knowledge(self) -> str:
        """What the controller knew as it decided a step, in a reader's words."""
        if self.knows_future:
            return "the future, as no real controller can"
        actor = "home" if self.bids else "battery"
        past = "past readings" if self.learns else "the readings of a day earlier"
        return {
            "forecast": f"only {past}",
            "own-meter": f"only {past}; within a step each {actor} also answered its own meter",
            "measured": f"{past}, and those of the step that it was deciding",
        }[self.present]

    def scaled(self, scale: float) -> dict[str, float]:
        """Returns the tolerances left to their defaults, for a fleet `scale` times the paper's."""
        if self.bids:
            is_given = "tolerance_kw" in self.model_fields_set
            return {} if is_given else {"tolerance_kw": _BIDS_TOLERANCE_KW}
        powers = {"tolerance_kw": 1, "cold_tolerance_kw": 1, "final_tolerance_kw": 1, "min_gain": 2}
        return {
            name: getattr(self, name) * scale**power
            for name, power in powers.items()
            if name not in self.model_fields_set and scale != 1
        }


class NetworkTable(Table):
    """The `[network]` table."""

    timeout_seconds: float = Field(default=10.0, gt=0, le=86_400)
    listen_seconds: float = Field(default=0.25, gt=0, le=86_400)
    join_seconds: float = Field(default=300.0, gt=0)
    give_up_seconds: float = Field(default=600.0, gt=0)
    pace_seconds: float = Field(default=0.0, ge=0)
    probe_seconds: int = Field(default=210, ge=1, le=7200)
    precision: Literal["float32", "float64", "float16", "int8"] = "float32"
    link: LinkChoice = None
    operator_link: LinkChoice = None
    privacy: Literal["none", "sums"] = "none"

    @model_validator(mode="after")
    def _patient_enough(self) -> Self:
        if self.give_up_seconds <= self.microgrid_timeout_seconds:
            raise ValueError(
                "give_up_seconds must be more than 3 times timeout_seconds, or nodes would give "
                "up while the operator waits for another microgrid; raise it"
            )
        return self

    @cached_property
    def masks(self) -> bool:
        return self.privacy == "sums"

    @property
    def float_type(self) -> str:
        """The type of the floats that no precision rounds further, such as those of a table."""
        return "float64" if self.precision == "float64" else "float32"

    def in_slots_of(self, seconds: float) -> Self:
        """Returns the settings for the wall clock, where deadlines must leave time to decide."""
        timeout = min(self.timeout_seconds, seconds / 5)
        return self.model_copy(update={"pace_seconds": float(seconds), "timeout_seconds": timeout})

    @property
    def microgrid_timeout_seconds(self) -> float:
        return 3 * self.timeout_seconds

    @property
    def keep_alive_seconds(self) -> float:
        """How long a parent leaves a child without a word."""
        return self.pace_seconds + self.give_up_seconds / 3

    @property
    def redial_seconds(self) -> float:
        """How long a child trusts a connection that carries nothing."""
        return self.pace_seconds + 2 * self.give_up_seconds / 3

    @property
    def backbone(self) -> Link | None:
        """The operator's links. Left free, they would flatter modes that talk mostly there."""
        if self.operator_link or not self.link:
            return self.operator_link
        if self.link.shared or self.link.delay_ms > PROFILES["broadband"].delay_ms:
            return PROFILES["broadband"]
        return self.link


class Learning(Table):
    """The `[surrogate]` table."""

    microgrids: tuple[Name, ...] | None = None
    features: Literal["envelope", "mean", "paper"] = "envelope"
    final: Literal["primed", "cold"] = "primed"
    training_days: float = Field(default=14, gt=0, le=3660)
    every: int = Field(default=4, ge=1)
    hidden: tuple[Annotated[int, Field(ge=1, le=4096)], ...] = Field(default=(32, 32), min_length=1)
    activation: Literal["tanh", "sigmoid"] = "tanh"
    seed: int = Field(default=0, ge=0)

    def replaces(self, microgrid: str) -> bool:
        return self.microgrids is None or name_key(microgrid) in map(name_key, self.microgrids)


class Settings(Table):
    """All that the nodes of a run must agree on.

    `scenario` is a digest of the homes, batteries and lines, which no one node holds.
    `limits` says whether the grid has any, and `connection_limits` whether some home has.
    `scaled` replaces default tolerances of `control`, and `masked_range` bounds the numbers that
    a home can mask. A run `keeps_accounts` if it has tariffs, cars, heat pumps or passive homes,
    and has a `usual_price` if it has tariffs. `price_scale` stands for that under an aim that is
    not in money. All of these follow from the scenario. Whether homes hold `leases` follows from
    the mode.

    The keys that begin with `own_` name a user's classes: `own_method` a coordinator or a
    surrogate. `own_sources` has a digest of each of their modules. They read a method's
    `parameters`. Homes `may_stay_silent` in a round if their policy says when. `asset_columns` are
    what a user's assets add to each home's rows.
    """

    mode: str
    scenario: str
    time: Time
    timezone: Zone | None = None
    control: Control = Control()
    network: NetworkTable = NetworkTable()
    surrogate: Learning = Learning()
    limits: bool = False
    connection_limits: bool = False
    scaled: dict[str, float] = Field(default_factory=dict)
    masked_range: float = Field(default=MASKED_RANGE, gt=0)
    own_aim: str | None = None
    own_method: str | None = None
    own_policy: str | None = None
    own_forecaster: str | None = None
    own_encoding: str | None = None
    own_sources: dict[str, str] = Field(default_factory=dict)
    parameters: dict[str, float] = Field(default_factory=dict)
    may_stay_silent: bool = False
    asset_columns: tuple[str, ...] = ()
    masks_version: Literal[2] | None = None  # Named by a run with masks, for its fingerprint.
    keeps_accounts: bool = False
    usual_price: float = Field(default=0.0, ge=0)
    price_scale: float = Field(default=0.0, ge=0)
    leases: bool = False

    @property
    def tuned(self) -> Control:
        """The `control` table, with the tolerances that hold for this fleet."""
        return self.control.model_copy(update=self.scaled)

    def for_homes(self) -> Self:
        """Returns the settings without what would tell a home the size of the others' batteries."""
        return self.model_copy(update={"scaled": {}})

    @property
    def own_names(self) -> list[str]:
        """The names of all the user's classes, but for assets."""
        parts = self.own_method, self.own_policy, self.own_aim, self.own_forecaster
        return [name for name in (*parts, self.own_encoding) if name]

    @cached_property
    def needs_forecasts(self) -> bool:
        """Whether the grid is told each home's demand with no control, for its reference."""
        return self.evens_out or bool(self.own_aim)

    @property
    def evens_out(self) -> bool:
        """Whether the aim is the paper's own, for which the lines even the microgrids out."""
        return not (self.control.bills or self.own_aim)

    @cached_property
    def aim_price(self) -> float:
        """About what a kWh costs in the aim's unit, where homes bid."""
        return self.price_scale or self.usual_price

    def aim_price_at(self, octaves: float) -> float:
        """Returns the same, once prices have doubled so many times since the first day."""
        return float(self.aim_price * 2 ** min(max(octaves, -MOST_OCTAVES), MOST_OCTAVES))

    @property
    def plans_jointly(self) -> bool:
        """Whether even the paper's modes begin each step with a joint plan of the whole grid."""
        return (self.limits or self.control.learns) and not self.control.bids

    @property
    def hedges(self) -> bool:
        """Whether the lines' shares allow for the forecast's errors. Limits have margins."""
        control = self.control
        return self.evens_out and control.learns and not (control.knows_present or self.limits)

    @property
    def keeps_silence(self) -> bool:
        """Whether a home goes by its own clock, so that its link may carry nothing for a day."""
        return self.leases and self.time.on_the_wall

    @cached_property
    def fingerprint(self) -> str:
        """A digest that is equal for nodes that can work together.

        Deadlines may differ between them.
        """
        deadlines = {name for name in NetworkTable.model_fields if name.endswith("_seconds")}
        apart = {"network", "scaled", "own_method"}
        # Without the defaults, a setting that a later release adds changes no fingerprint.
        chosen = self.model_dump(mode="json", exclude_defaults=True, exclude=apart)
        chosen["network"] = self.network.model_dump(exclude_defaults=True, exclude=deadlines)
        return hashlib.sha256(json.dumps(chosen, sort_keys=True).encode()).hexdigest()[:16]

    def generator(self, name: str, step: int) -> np.random.Generator:
        """Returns a node's random numbers for a step. They are the same after a restart."""
        return np.random.default_rng([crc32(f"{self.scenario} {name}".encode()), step])

    @cached_property
    def durable(self) -> bool:
        """Whether steps take real time, so that one lost in a power cut cannot be run again."""
        return self.network.pace_seconds > 0

    def label(self, step: int, origin: float = 0.0) -> str:
        """Returns when a step begins, as result files write it.

        `WallClock` explains the `origin`.
        """
        return self._moment(step, origin).isoformat()

    def unix_time(self, step: int, origin: float = 0.0) -> float:
        """Returns when a step begins, in a run that has a time zone or an `origin`."""
        return self._moment(step, origin).timestamp()

    def utc_offset(self, step: int, origin: float = 0.0) -> float:
        """Returns by how many seconds the local clocks are ahead of UTC as a step begins."""
        return (self._moment(step, origin).utcoffset() or timedelta()).total_seconds()

    def _moment(self, step: int, origin: float) -> datetime:
        if origin:
            zone = ZoneInfo(self.timezone) if self.timezone else UTC
            return datetime.fromtimestamp(origin + step * self.time.seconds, zone)
        return _later(str(self.time.start), step * self.time.seconds, self.timezone)


@lru_cache(maxsize=8192)  # Each home of a process asks for each step of its history.
def _later(start: str, seconds: int, zone: str | None) -> datetime:
    first = datetime.fromisoformat(start)
    if zone is None:
        return first + timedelta(seconds=seconds)
    return (first.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(ZoneInfo(zone))
