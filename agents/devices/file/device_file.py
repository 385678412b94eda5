"""The device file: how a home's devices are reached, and what their topics or entities mean."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any, Literal, Self, TypeVar
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from agents.devices.file.appliance_tables import (
    CarTable,
    HeatPumpTable,
    OwnTable,
    PricesTable,
    SolarTable,
    StateReading,
)
from agents.devices.file.places import (
    KW_PER_AMP,
    Charge,
    Controls,
    DevicePlace,
    Flag,
    PowerReading,
    Publication,
    Quantity,
    Reading,
    Setpoint,
    Source,
)
from protocol.transports.keys import is_loopback, split_address
from user_input.errors import InputError
from user_input.schema import Table, parse
from user_input.text import text_of
from user_input.toml_text import toml_tables

FORMAT = 1
_NEEDED_BY = {"password_file": "username", "take_over": "release", "release": "setpoint"}
_BATTERY_KEYS = "battery_power", "charge", "setpoint"
_KEYS_OF = {
    "mqtt": ("broker", "username", "password_file", "tls", "keep_alive"),
    "home-assistant": ("url", "token_file"),
}
_HOUSEHOLD_KW = 2.0  # What a charger that nobody steers leaves of the connection for the home.
_MOST_CHARGERS = 4
_LARGEST_FILE = 65_536
_T = TypeVar("_T", bound=Table)


class DeviceFile(Table):
    """The content of a device file. docs/devices.md explains each key."""

    format: int
    kind: Literal["mqtt", "home-assistant"]
    broker: str = ""
    username: str | None = None
    password_file: str | None = None
    tls: bool = False
    url: str = ""
    token_file: str | None = None
    ca_file: str | None = None
    check_hostname: bool = True
    plaintext: bool = False
    stale_seconds: float = Field(default=30.0, gt=0, le=3600)
    grid_power: PowerReading
    battery_power: PowerReading | None = None
    charge: Charge | None = None
    setpoint: Setpoint | None = None
    take_over: Publication | None = None
    release: Publication | None = None
    keep_alive: Publication | None = None
    car: tuple[CarTable, ...] = Field(default=(), max_length=_MOST_CHARGERS)
    heat_pump: HeatPumpTable | None = None
    solar: SolarTable | None = None
    prices: PricesTable | None = None
    assets: dict[str, OwnTable] = Field(default_factory=dict)

    @field_validator("car", mode="wrap")
    @classmethod
    def _one_or_many(cls, given: Any, parse_many: Callable[[Any], Any]) -> Any:
        return (
            parse_many(given)
            if isinstance(given, list | tuple)
            else (CarTable.model_validate(given),)
        )

    @model_validator(mode="after")
    def _reaches_its_hub(self) -> Self:
        for kind, keys in _KEYS_OF.items():
            for key in (key for key in keys if kind != self.kind and getattr(self, key)):
                raise ValueError(f'{key} is for kind = "{kind}"; leave it out')
        for key in ("broker",) if self.kind == "mqtt" else ("url", "token_file"):
            if not getattr(self, key):
                raise ValueError(f"{key}: is missing; add it")
        if "@" in self.broker:
            raise ValueError("broker: give only host and port. Use username and password_file")
        if self.broker:
            split_address(self.broker, 1)
        elif not _is_plain_url(self.url):
            raise ValueError("url: give only the start, like http://homeassistant.local:8123")
        if self.ca_file and not (self.tls or self.url.startswith("https")):
            raise ValueError("ca_file has no use without tls; add it")
        if not self.check_hostname and not self.ca_file:
            raise ValueError("check_hostname = false would trust any broker; add its ca_file")
        return self

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for key, needed in _NEEDED_BY.items():
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} has no use without {needed}; add it")
        lacking = [key for key in _BATTERY_KEYS if not getattr(self, key)]
        if 0 < len(lacking) < len(_BATTERY_KEYS):
            raise ValueError(f"{lacking[0]}: is missing; a battery needs it")
        for name, controls in self.controls.items():
            if controls.take_over and not controls.release:
                raise ValueError(f"the {name}'s take_over has no use without release; add it")
            if getattr(controls.setpoint, "unit", None) not in (None, *controls.units):
                raise ValueError(f"the {name}'s setpoint takes one of {', '.join(controls.units)}")
            if controls.switch and self.kind == "mqtt":
                raise ValueError('car.switch is for kind = "home-assistant"; leave it out')
        for name, place in _places(self):
            self._check_place(name, place)
        return self

    @model_validator(mode="after")
    def _keeps_places_apart(self) -> Self:
        read = [(each.address, each.path) for each in self.readings.values()]
        written = [
            address
            for controls in self.controls.values()
            for address in {place.address for place in controls.places}
        ]
        is_shared = len(set(read)) < len(read) or len(set(written)) < len(written)
        if is_shared or set(written) & set(dict(read)):
            raise ValueError(f"two tables name the same {self._word} and place; give each its own")
        addresses = [car.listen for car in self.car if car.listen]
        if len(set(addresses)) < len(addresses):
            raise ValueError("two chargers have the same `listen`; give each a port of its own")
        return self

    def _check_place(self, name: str, place: DevicePlace) -> None:
        if isinstance(place, Source) and place.tomorrow and not place.entity:
            raise ValueError(f"{name}.tomorrow has no use without an entity; leave it out")
        if isinstance(place, Source) and not place.address:
            return
        if not getattr(place, self._word) or (place.topic and place.entity):
            raise ValueError(f'{name}: with kind = "{self.kind}", give only its {self._word}')
        if isinstance(place, Quantity) and place.entity and place.path:
            raise ValueError(f"{name}.json: an entity's state is the number itself; leave it out")
        has_unit = isinstance(place, Reading | Setpoint) and not isinstance(
            place, Flag | StateReading
        )
        if place.topic and has_unit and not getattr(place, "unit", None):
            raise ValueError(f"{name}.unit: is missing; add it")
        if place.entity and "{" in "".join(map(str, place.model_dump().values())):
            raise ValueError(f"{name}: Home Assistant would take a {{ for a template; leave it out")

    @property
    def _word(self) -> str:
        return "topic" if self.kind == "mqtt" else "entity"

    @property
    def readings(self) -> dict[str, Reading]:
        return {name: place for name, place in _places(self) if isinstance(place, Reading)}

    @property
    def sources(self) -> list[Source]:
        return [place for _, place in _places(self) if isinstance(place, Source)]

    @property
    def cars(self) -> dict[str, CarTable]:
        """The chargers, by the names "car", "car 2" and so on."""
        return {"car" + f" {n}" * (n > 1): table for n, table in enumerate(self.car, start=1)}

    @property
    def controls(self) -> dict[str, Controls]:
        """What is written to each device that has topics or entities, by the device's name."""
        rest = ("W", "kW"), self.take_over, self.release
        found = {
            "battery": Controls(self.setpoint, *rest) if self.setpoint else None,
            **{name: table.controls for name, table in self.cars.items()},
            "heat pump": self.heat_pump.controls if self.heat_pump else None,
            "solar": self.solar.controls if self.solar else None,
            **{name: table.controls for name, table in self.assets.items()},
        }
        return {name: controls for name, controls in found.items() if controls}

    @property
    def beyond_a_battery(self) -> list[str]:
        """The tables for which a home must keep an account."""
        keys = "car", "heat_pump", "solar", "prices", "assets"
        return [key for key in keys if getattr(self, key)]

    def require_privacy(self) -> None:
        """Refuses a file whose secrets would cross a network in the clear, unless it says so."""
        if self.password_file and not self.tls:
            self.require_near(self.address[0], "The broker's password", "set tls = true")
        if self.url.startswith("http:"):
            host = urlsplit(self.url).hostname or ""
            self.require_near(host, "The administrator's token", "give a url with https")
        for car in self.car:
            if car.listen and car.password_file and not car.cert_file:
                host, _ = split_address(car.listen)
                self.require_near(host, "The charger's password", "give a cert_file for TLS")

    def require_near(self, host: str, secret: str, mend: str) -> None:
        if not (self.plaintext or is_loopback(host)):
            raise InputError(
                f"{secret} would cross the network at {host} in the clear. Either {mend}, or if "
                "you trust that network, set plaintext = true at the top of the device file."
            )

    def for_a_home_alone(self, max_import_kw: float | None) -> Self:
        """Returns the file for a home with no street to spare, whose charger falls back to full.

        Where the connection is stated, chargers leave room for the heat pump and the household.
        """
        heat_kw = self.heat_pump.max_kw if self.heat_pump else 0.0
        left_kw = inf if max_import_kw is None else max_import_kw - heat_kw - _HOUSEHOLD_KW

        def at_full(car: CarTable) -> CarTable:
            amps = min(car.max_kw, left_kw / len(self.car)) / KW_PER_AMP / car.phases
            return car.with_defaults(offline_amps=max(amps, car.offline_amps))

        return self.model_copy(update={"car": tuple(map(at_full, self.car))})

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
    def address(self) -> tuple[str, int]:
        host, port = split_address(self.broker, 8883 if self.tls else 1883)
        return host.strip("[]"), port


def _places(table: Table | dict[str, Any], prefix: str = "") -> Iterator[tuple[str, DevicePlace]]:
    for key, value in dict(table).items():
        if isinstance(value, DevicePlace):
            yield prefix + key, value
        if isinstance(value, Table | dict):
            yield from _places(value, f"{prefix}{key}.")
        elif isinstance(table, DeviceFile) and key == "car":
            yield from _places(table.cars)


def _is_plain_url(url: str) -> bool:
    with suppress(ValueError):
        parts = urlsplit(url)
        has_more = "@" in url or parts.path.strip("/") or parts.query or parts.port == 0
        return parts.scheme in ("http", "https") and bool(parts.hostname) and not has_more
    return False


def read_secret(path: str | None) -> str | None:
    """Returns the password or the token that a file holds."""
    return text_of(_content(Path(path)), path).rstrip("\n") if path else None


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
    file = _rooted(file, path.parent, "password_file", "token_file", "ca_file")
    cars = (_rooted(car, path.parent, "password_file", "cert_file", "key_file") for car in file.car)
    prices = file.prices and _rooted(file.prices, path.parent, "path")
    if prices and prices.export:
        prices = prices.model_copy(update={"export": _rooted(prices.export, path.parent, "path")})
    return file.model_copy(update={"car": tuple(cars), "prices": prices})


def _rooted(table: _T, folder: Path, *keys: str) -> _T:
    named = {key: getattr(table, key) for key in keys}
    return table.model_copy(
        update={key: str(folder / Path(to).expanduser()) for key, to in named.items() if to}
    )


def _tables(path: Path) -> dict[str, Any]:
    return toml_tables(_content(path), path)


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(content) > _LARGEST_FILE:
        raise InputError(f"{path} is larger than 64 KiB. Is it the right file?")
    return content
