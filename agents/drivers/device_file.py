"""The device file: where a home's broker is, and what its topics mean."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from gridmodel.errors import InputError
from gridmodel.schema import Table, parse
from gridmodel.toml_text import toml_tables
from protocol.transports.keys import split_address

FORMAT = 1
_NEEDED_BY = {"password_file": "username", "ca_file": "tls", "take_over": "release"}
_LARGEST_FILE = _LARGEST_PAYLOAD = 65_536


def _checked_topic(topic: str) -> str:
    if not topic or not topic.isprintable() or set(topic) & set("+#") or len(topic) > 1000:
        raise ValueError(f"{topic[:60]!r} is not one topic; write it out, with no + or #")
    return topic


Topic = Annotated[str, AfterValidator(_checked_topic)]


class Quantity(Table):
    """A number that travels on a topic.

    `path` is its place in a JSON payload, with dots between the keys.
    """

    topic: Topic
    path: str | None = Field(default=None, min_length=1, alias="json")
    sign: int = 1

    @field_validator("sign")
    @classmethod
    def _either_way(cls, sign: int) -> int:
        if abs(sign) != 1:
            raise ValueError(f"is {sign}; give 1 or -1")
        return sign

    def number(self, payload: bytes) -> float | None:
        """Returns the number in a payload, or None if it holds no finite one."""
        with suppress(ValueError, TypeError, LookupError, OverflowError, RecursionError):
            value: Any = payload[:_LARGEST_PAYLOAD].decode().strip().strip('"')
            if self.path:
                value = json.loads(value)
                for key in self.path.split("."):
                    value = value[int(key) if isinstance(value, list) else key]
            if not isinstance(value, bool) and math.isfinite(number := float(value)):
                return self.sign * number
        return None


class Power(Quantity):
    unit: Literal["W", "kW"]

    def to_kw(self, number: float) -> float:
        return number / 1000 if self.unit == "W" else number

    def payload(self, kw: float) -> str:
        """Returns the payload for a power, cut to whole watts so that rounding passes no limit."""
        watts = int(self.sign * kw * 1000)
        value: Any = watts if self.unit == "W" else watts / 1000
        for key in reversed(self.path.split(".")) if self.path else ():
            value = {key: value}
        return json.dumps(value)


class Reading(Quantity):
    """A quantity that the device reports. With `on_change` it does so only when it changes."""

    stale_seconds: float | None = Field(default=None, gt=0, le=86_400)
    on_change: bool = False


class PowerReading(Power, Reading):
    pass


class Charge(Reading):
    unit: Literal["%", "kWh"]


class Setpoint(Power):
    """The power that is asked for, with how often it may be written and how soon it is met."""

    dead_band_w: float = Field(default=0.0, ge=0)
    min_seconds: float = Field(default=0.0, ge=0, le=3600)
    repeat_seconds: float = Field(default=10.0, ge=0)
    lag_seconds: float = Field(default=15.0, ge=0, le=3600)


class Publication(Table):
    """A fixed message to the device."""

    topic: Topic
    payload: str = Field(default="", max_length=_LARGEST_PAYLOAD // 8)


class DeviceFile(Table):
    """The content of a device file. docs/devices.md explains each key."""

    format: int
    kind: Literal["mqtt"]
    broker: str
    username: str | None = None
    password_file: str | None = None
    tls: bool = False
    ca_file: str | None = None
    check_hostname: bool = True
    stale_seconds: float = Field(default=30.0, gt=0, le=3600)
    grid_power: PowerReading
    battery_power: PowerReading
    charge: Charge
    setpoint: Setpoint
    take_over: Publication | None = None
    release: Publication | None = None
    keep_alive: Publication | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "@" in self.broker:
            raise ValueError("broker: give only host and port. Use username and password_file")
        split_address(self.broker, 1)
        for key, needed in _NEEDED_BY.items():
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} has no use without {needed}; add it")
        if not self.check_hostname and not self.ca_file:
            raise ValueError("check_hostname = false would trust any broker; add its ca_file")
        places = [(each.topic, each.path) for each in self.readings.values()]
        commands = {each.topic for each in (self.setpoint, self.take_over, self.release) if each}
        if len(set(places)) < len(places) or commands & set(dict(places)):
            raise ValueError("two tables name the same topic and place; give each its own")
        return self

    @property
    def readings(self) -> dict[str, Reading]:
        return {name: getattr(self, name) for name in ("grid_power", "battery_power", "charge")}

    def stale_seconds_of(self, reading: Reading) -> float:
        """Returns how long a reading holds.

        One that comes only on change holds while the others come.
        """
        if reading.on_change and reading.stale_seconds is None:
            return max(each.stale_seconds or self.stale_seconds for each in self.readings.values())
        return reading.stale_seconds or self.stale_seconds

    @property
    def shortest_stale_seconds(self) -> float:
        return min(map(self.stale_seconds_of, self.readings.values()))

    @property
    def hand_back(self) -> Publication:
        """The message that lets go of the battery: `release`, or else a setpoint of 0."""
        return self.release or Publication(
            topic=self.setpoint.topic, payload=self.setpoint.payload(0.0)
        )

    @property
    def address(self) -> tuple[str, int]:
        host, port = split_address(self.broker, 8883 if self.tls else 1883)
        return host.strip("[]"), port

    def password(self) -> str | None:
        return _text(Path(self.password_file)).rstrip("\r\n") if self.password_file else None


def is_device_file(path: Path) -> bool:
    with suppress(InputError):
        return not {"kind", "broker"}.isdisjoint(key.strip().lower() for key in _tables(path))
    return False


def read_device_file(path: Path) -> DeviceFile:
    """Reads a device file. The paths that it names start from its own folder."""
    tables = _tables(path)
    if str(tables.get("format", FORMAT)).strip() not in ("1", "1.0"):
        raise InputError(
            f"{path} has device format {tables['format']!r}, and this release reads {FORMAT}. "
            "Upgrade Tieline."
        )
    file = parse(DeviceFile, tables, path)
    named = {key: getattr(file, key) for key in ("password_file", "ca_file")}
    return file.model_copy(
        update={key: str(path.parent / Path(to).expanduser()) for key, to in named.items() if to}
    )


def _tables(path: Path) -> dict[str, Any]:
    text = _text(path).replace("\xa0", " ").replace("\r\n", "\n").replace("\r", "\n")
    return toml_tables(text.removesuffix("\x1a"), path)


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    try:
        if len(content) <= _LARGEST_FILE:
            return content.decode(
                "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            )
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as that.") from None
    raise InputError(f"{path} is larger than 64 KiB. Is it the right file?")
