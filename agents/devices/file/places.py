"""The parts of a device file that say where a number is read or written: a topic or an entity."""

import json
import math
import re
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from user_input.schema import Table

LARGEST_PAYLOAD = 65_536
KW_PER_AMP = 0.23  # On one phase.
_KW_IN = {"W": 0.001, "kW": 1.0, "MW": 1000.0}
_NO_STATE = "", "unknown", "unavailable", "null", "none", "error", "fault", "faulted"


def _checked_topic(topic: str) -> str:
    if not topic or not topic.isprintable() or set(topic) & set("+#") or len(topic) > 1000:
        raise ValueError(f"{topic[:60]!r} is not one topic; write it out, with no + or #")
    return topic


def _checked_entity(entity: str) -> str:
    if not re.fullmatch(r"[a-z0-9_]{1,64}\.[a-z0-9_]{1,190}", entity.lower()):
        raise ValueError(f"{entity[:60]!r} is no entity id; write it like sensor.grid_power")
    return entity.lower()


Entity = Annotated[str, AfterValidator(_checked_entity)]


class DevicePlace(Table):
    """An MQTT topic, or an entity of Home Assistant."""

    topic: Annotated[str, AfterValidator(_checked_topic)] | None = None
    entity: Entity | None = None

    @property
    def address(self) -> str:
        return self.topic or self.entity or ""


class Source(DevicePlace):
    """Where prices or forecasts come from. Those for `tomorrow` may have an entity of their own."""

    tomorrow: Entity | None = None
    unit: str | None = None


class Quantity(DevicePlace):
    """A number at a place. `path` is where it is in a JSON payload, with dots between the keys."""

    path: str | None = Field(default=None, min_length=1, alias="json")
    sign: int = 1

    @field_validator("sign")
    @classmethod
    def _either_way(cls, sign: int) -> int:
        if abs(sign) != 1:
            raise ValueError(f"is {sign}; give 1 or -1")
        return sign


class Reading(Quantity):
    """A quantity that the device reports. With `on_change` it does so only when it changes.

    Where that is not stated, a gauge finds it out.
    """

    unit: str | None = None
    stale_seconds: float | None = Field(default=None, gt=0, le=86_400)
    on_change: bool = False

    units: ClassVar[tuple[str | None, ...]] = (None,)  # Those of an entity. Empty is any.

    def number(self, payload: bytes) -> float | None:
        """Returns the number in a payload, or None if it holds no finite one."""
        with suppress(ValueError, TypeError, LookupError, OverflowError, RecursionError):
            value: Any = payload[:LARGEST_PAYLOAD].decode().strip().strip('"')
            if self.path:
                value = json.loads(value)
                for key in self.path.split("."):
                    value = value[int(key) if isinstance(value, list) else key]
            return self._as_number(value)
        return None

    def _as_number(self, value: Any) -> float | None:
        if isinstance(value, bool) or not math.isfinite(number := float(value)):
            return None
        return self.sign * number


class PowerReading(Reading):
    unit: Literal["W", "kW"] | None = None

    units = tuple(_KW_IN)


def to_kw(number: float, unit: str | None) -> float:
    return number / 1000 if unit == "W" else number * _KW_IN[unit or "kW"]


class Charge(Reading):
    unit: Literal["%", "kWh"] | None = None

    units = "%", "kWh", "Wh"


class CarCharge(Charge):
    on_change: bool = True


class Flag(Reading):
    """A state that is 1 while it is one of the `values`, and else 0."""

    unit: None = None
    on_change: bool = True
    values: tuple[str, ...] = ("on", "true", "1", "yes", "connected", "plugged", "charging")

    def _as_number(self, value: Any) -> float | None:
        text = str(value).lower()
        return None if text in _NO_STATE else float(text in map(str.lower, self.values))


class Pacing(Table):
    """How often a device may be written to, and how soon it follows."""

    dead_band_w: float = Field(default=0.0, ge=0)
    min_seconds: float = Field(default=0.0, ge=0, le=3600)
    repeat_seconds: float = Field(default=0.0, ge=0)
    lag_seconds: float = Field(default=15.0, ge=0, le=3600)


class Rating(NamedTuple):
    """What turns a power into per cent, or into amperes."""

    max_kw: float = 1.0
    phases: int = 1


class Setpoint(Quantity, Pacing):
    """The power that is asked for."""

    unit: Literal["W", "kW", "A", "%"] | None = None

    def payload(self, kw: float, rating: Rating | None = None, unit: str | None = None) -> str:
        """Returns the payload for a power. It is cut off, so that rounding passes no limit."""
        max_kw, phases = rating or Rating()
        watts = int(self.sign * kw * 1000)
        # A charger of 16 A is rated 11 kW, which is 15.9 A. So only its full power is rounded up.
        allowance_amps = 0.25 if kw >= max_kw - 1e-6 else 1e-6
        value: Any = {
            "W": watts,
            "kW": watts / 1000,
            "A": int(kw / KW_PER_AMP / phases + allowance_amps),
            "%": int(100 * kw / max_kw),
        }[unit or self.unit or "W"]
        for key in reversed(self.path.split(".")) if self.path else ():
            value = {key: value}
        return json.dumps(value)


class Modes(DevicePlace, Pacing):
    """The three modes of an SG-Ready heat pump, each with the payload that chooses it."""

    blocked: str = "1"
    normal: str = "2"
    boost: str = "3"

    @model_validator(mode="after")
    def _differ(self) -> Self:
        if len({self.blocked, self.normal, self.boost}) < 3:
            raise ValueError("blocked, normal and boost must differ")
        return self


class Publication(DevicePlace):
    """A fixed message to the device."""

    payload: str = Field(default="", max_length=LARGEST_PAYLOAD // 8)


class Controls(NamedTuple):
    """All that is written to one device.

    Without a `release`, it is handed back by a setpoint of `idle_kw`. A `switch` pauses a charger.
    """

    setpoint: Setpoint | Modes
    units: tuple[str, ...]
    take_over: Publication | None = None
    release: Publication | None = None
    rating: Rating = Rating()
    idle_kw: float = 0.0
    switch: str | None = None

    def command(self, kw: float, unit: str | None = None) -> Publication:
        """Returns the message that asks for a power, in the `unit` that its entity has."""
        place = self.setpoint
        if isinstance(place, Modes):
            return self._saying(place.boost if kw > 0 else place.blocked)
        return self._saying(place.payload(kw, self.rating, unit))

    def hand_back(self, unit: str | None = None) -> Publication:
        """Returns the message that lets go of the device."""
        if isinstance(self.setpoint, Modes):
            return self._saying(self.setpoint.normal)
        return self.release or self.command(self.idle_kw, unit)

    @property
    def messages(self) -> list[Publication]:
        """The messages that take the device over, stop it, run it and hand it back."""
        found = self.take_over, self.command(0.0), self.command(1.0), self.hand_back()
        return [message for message in found if message]

    @property
    def places(self) -> list[DevicePlace]:
        switch = DevicePlace(entity=self.switch) if self.switch else None
        return [each for each in (self.setpoint, self.take_over, self.release, switch) if each]

    def _saying(self, payload: str) -> Publication:
        return Publication(topic=self.setpoint.topic, entity=self.setpoint.entity, payload=payload)
