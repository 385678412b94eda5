"""The tables of a device file for a car, a heat pump, panels, a user's assets and prices."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from agents.devices.file.places import (
    KW_PER_AMP,
    CarCharge,
    Controls,
    Entity,
    Flag,
    Modes,
    PowerReading,
    Publication,
    Rating,
    Reading,
    Setpoint,
    Source,
)
from protocol.transports.keys import split_address
from user_input.schema import Table

LEAST_AMPS = 6.0  # The standard for chargers has nothing between 0 and this.
_OCPP_KEYS = "listen", "id"
_FURTHER_OCPP_KEYS = "password_file", "no_password", "cert_file", "key_file"
_PLACE_KEYS = "power", "plugged", "setpoint"


def _time_of_day(given: Any) -> str:
    text = given.isoformat() if isinstance(given, datetime.time) else str(given).strip()
    if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", text)):
        raise ValueError(f'{text[:20]!r} is no time of day; write it like "07:00"')
    hours, minutes, seconds = found.groups()
    return f"{hours:0>2}:{minutes}" + (f":{seconds}" if seconds and int(seconds) else "")


class Wish(Table):
    """What a car is to get in a stay, and by what time of day. No energy means sun alone."""

    energy_kwh: float | None = Field(default=None, ge=0, le=1000)
    target_percent: float | None = Field(default=None, gt=1, le=100)
    ready_by: Annotated[str, BeforeValidator(_time_of_day)] = "07:00"

    @model_validator(mode="after")
    def _has_one_goal(self) -> Self:
        if (self.energy_kwh is None) == (self.target_percent is None):
            raise ValueError("give either energy_kwh or target_percent")
        return self


class CarTable(Wish):
    """A charger. It speaks OCPP, or has topics or entities as the battery does."""

    kind: Literal["ocpp"] | None = None
    max_kw: float = Field(gt=0, le=50)
    phases: int = Field(default=3, ge=1, le=3)
    offline_amps: float = Field(default=LEAST_AMPS, ge=LEAST_AMPS, le=80)
    listen: str | None = None
    id: str | None = Field(default=None, pattern=r"^[\w.-]{1,48}$")
    password_file: str | None = None
    no_password: bool = False
    cert_file: str | None = None
    key_file: str | None = None
    charge: CarCharge | None = None
    capacity_kwh: float | None = Field(default=None, gt=0, le=1000)
    power: PowerReading | None = None
    plugged: Flag | None = None
    setpoint: Setpoint | None = None
    switch: Entity | None = None
    take_over: Publication | None = None
    release: Publication | None = None

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        of_ocpp = *_OCPP_KEYS, *_FURTHER_OCPP_KEYS
        others = (*_PLACE_KEYS, "switch", "take_over", "release") if self.kind else of_ocpp
        how = "with" if self.kind else "without"
        for key in _OCPP_KEYS if self.kind else _PLACE_KEYS:
            if not getattr(self, key):
                raise ValueError(f'{key} is missing; a charger {how} kind = "ocpp" needs it')
        for key in (key for key in others if getattr(self, key)):
            raise ValueError(f'{key} has no use {how} kind = "ocpp"; leave it out')
        if self.listen:
            split_address(self.listen)
        if self.kind and bool(self.password_file) == self.no_password:
            raise ValueError(
                "give a password_file, or else no_password = true for a charger that can send none"
            )
        if self.key_file and not self.cert_file:
            raise ValueError("key_file has no use without cert_file; add it")
        has_charge = bool(self.charge and self.capacity_kwh)
        if (self.target_percent or self.charge or self.capacity_kwh) and not has_charge:
            raise ValueError("a state of charge needs both `charge` and `capacity_kwh`")
        if self.offline_kw > self.max_kw + 0.1:
            raise ValueError(
                f"{self.offline_amps:g} A on {self.phases} phases are {self.offline_kw:.2f} kW, "
                "which is above max_kw; mend phases, offline_amps or max_kw"
            )
        return self

    def percent_of(self, charge: float, unit: str | None) -> float | None:
        """Returns a reading of the car's charge in per cent, or None if it is absurd."""
        kwh = charge / 1000 if unit == "Wh" else charge
        percent = charge if unit == "%" else 100 * kwh / (self.capacity_kwh or 1.0)
        return percent if 0 <= percent <= 105 else None

    @property
    def offline_kw(self) -> float:
        return self.offline_amps * KW_PER_AMP * self.phases

    @property
    def controls(self) -> Controls | None:
        rating = Rating(self.max_kw, self.phases)
        rest = self.take_over, self.release, rating, self.offline_kw, self.switch
        return Controls(self.setpoint, ("A", "W", "kW"), *rest) if self.setpoint else None


class HeatPumpTable(Table):
    """A heat pump, which takes a power as its `setpoint`, or the modes of `sg_ready`."""

    max_kw: float = Field(gt=0, le=50)
    store_kwh: float = Field(gt=0, le=100)
    loss_per_hour: float = Field(default=0.02, ge=0, lt=1)
    min_run_minutes: float = Field(default=20.0, ge=0, le=240)
    min_rest_minutes: float = Field(default=10.0, ge=0, le=120)
    max_block_minutes: float = Field(default=120.0, ge=0, le=1440)
    power: PowerReading
    setpoint: Setpoint | None = None
    sg_ready: Modes | None = None
    take_over: Publication | None = None
    release: Publication | None = None

    @model_validator(mode="after")
    def _can_be_handed_back(self) -> Self:
        if bool(self.setpoint) == bool(self.sg_ready):
            raise ValueError("give either `setpoint` or `sg_ready`")
        if self.setpoint and not self.release:
            raise ValueError(
                "add `release`, since no setpoint hands a house back to its thermostat"
            )
        if self.sg_ready and (self.release or self.take_over):
            raise ValueError("the mode `normal` hands it back; leave out release and take_over")
        return self

    @property
    def controls(self) -> Controls:
        place = self.setpoint or self.sg_ready
        assert place
        return Controls(place, ("W", "kW"), self.take_over, self.release)


class SunSource(Source):
    """A forecast of the sun: at a topic or an entity, or from Open-Meteo for a location."""

    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    url: str = Field(default="https://api.open-meteo.com/v1/forecast", pattern=r"^https?://\S+$")
    unit: None = None

    @model_validator(mode="after")
    def _from_one_source(self) -> Self:
        located = [self.latitude is not None, self.longitude is not None]
        if located != [not self.address] * 2:
            raise ValueError("give a topic, an entity, or else both latitude and longitude")
        return self


class SolarTable(Table):
    """Panels, whose inverter takes a limit on its output as the `setpoint`."""

    max_kw: float = Field(gt=0, le=100)
    power: PowerReading
    setpoint: Setpoint | None = None
    take_over: Publication | None = None
    release: Publication | None = None
    forecast: SunSource | None = None

    @property
    def controls(self) -> Controls | None:
        rest = self.take_over, self.release, Rating(self.max_kw), self.max_kw
        return Controls(self.setpoint, ("%", "W", "kW"), *rest) if self.setpoint else None


class StateReading(Reading):
    """The state of a user's asset, in whatever unit that has."""

    unit: None = None

    units = ()


class OwnTable(Table):
    """A user's own asset, with the readings of the `series` that it needs."""

    power: PowerReading
    state: StateReading
    series: dict[str, PowerReading] = Field(default_factory=dict)
    setpoint: Setpoint
    take_over: Publication | None = None
    release: Publication

    @property
    def controls(self) -> Controls:
        return Controls(self.setpoint, ("W", "kW"), self.take_over, self.release)


class PriceSource(Source):
    path: str | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _from_one_source(self) -> Self:
        if bool(self.path) == bool(self.address):
            raise ValueError("give one of topic, entity and path")
        if self.topic and not self.unit:
            raise ValueError('say what the topic has, like unit = "EUR/kWh" or "EUR/MWh"')
        return self


class PricesTable(PriceSource):
    """A dynamic price, and how those of import and export follow from it. `export` has its own."""

    factor: float = 1.0
    add: float = 0.0
    export: PriceSource | None = None
    export_factor: float | None = None
    export_add: float | None = None
