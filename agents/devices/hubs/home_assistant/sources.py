"""Gets prices and forecasts, which each integration keeps in a place of its own."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from math import inf
from time import monotonic
from typing import Any

from agents.devices.file.appliance_tables import SunSource
from agents.devices.file.places import Source
from agents.devices.hubs.home_assistant.entities import State
from agents.devices.hubs.home_assistant.session import HassRefusalError, HassSocket
from agents.devices.hubs.interface import Heard, Listener

_ATTRIBUTES_SECONDS = 60.0
_ACTIONS_SECONDS = 900.0
# Integrations that keep the time ahead in other entities: Octopus, Amber and Solcast.
_SIBLINGS = (
    ("_current_rate", "event", ("_current_day_rates", "_next_day_rates")),
    ("_price", "sensor", ("_forecast",)),
    ("_today", "sensor", ("_tomorrow",)),
)


def entities_of(source: Source) -> list[str]:
    """Returns the entities that may hold a source's figures."""
    if not source.entity:
        return []
    name = source.entity.partition(".")[2]
    siblings = [
        f"{domain}.{name.removesuffix(ending)}{other}"
        for ending, domain, others in _SIBLINGS
        for other in others
        if name.endswith(ending)
    ]
    return [source.entity, *([source.tomorrow] if source.tomorrow else siblings)]


class SourceReader:
    """Reads one source on one connection: from attributes, or else through its integration."""

    def __init__(self, source: Source, session: HassSocket, hear: Listener) -> None:
        self._source = source
        self._session = session
        self._hear = hear
        self._is_of_sun = isinstance(source, SunSource)
        self._read_at = self._asked_at = -inf
        self._texts: dict[str, str] = {}
        self._told: dict[str, bytes] = {}
        self._unit: str | None = None

    def read(self, states: Mapping[str, State]) -> None:
        own = states.get(self._source.address)
        texts = {each: states[each].text for each in entities_of(self._source) if each in states}
        if not own or (texts == self._texts and monotonic() < self._read_at + _ATTRIBUTES_SECONDS):
            return
        self._texts, self._read_at, self._unit = texts, monotonic(), own.unit
        attributes = {entity: self._session.attributes(entity) for entity in texts}
        tables = {entity: self._tables_in(each) for entity, each in attributes.items()}
        for entity in filter(tables.get, tables):
            self._tell(entity, tables[entity], self._unit)
        if not (tables[own.entity] or self._is_of_sun):
            self._hear(Heard(own.entity, own.text.encode(), own.age, own.unit, part="now"))
        if not any(tables.values()) and monotonic() > self._asked_at + _ACTIONS_SECONDS:
            self._asked_at = monotonic()
            self._ask_integration(attributes[own.entity])

    def _tables_in(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        def is_table(value: Any) -> bool:
            if isinstance(value, list):
                return bool(value) and isinstance(value[0], dict)
            return self._is_of_sun and isinstance(value, dict)

        return {key: value for key, value in attributes.items() if is_table(value)}

    def _tell(self, part: str, content: Any, unit: str | None = None) -> None:
        payload = json.dumps(content).encode()
        if content and payload != self._told.get(part):
            self._told[part] = payload
            self._hear(Heard(self._source.address, payload, None, unit, part))

    def _ask_integration(self, attributes: Mapping[str, Any]) -> None:
        entry: Mapping[str, str] = {}
        with suppress(HassRefusalError):  # A template's sensor may have no entry.
            entry = self._session.ask("config/entity_registry/get", entity_id=self._source.entity)
        if not entry:
            return
        if self._is_of_sun:  # Forecast.Solar tells only the energy dashboard.
            key = entry["config_entry_id"]
            self._session.send(
                "energy/solar_forecast", lambda found, _: self._tell(key, found.get(key))
            )
        elif entry["platform"] == "nordpool":
            self._ask_nord_pool(entry)
        elif entry["platform"] == "tibber":
            self._ask_tibber(attributes.get("app_nickname"))

    def _ask_nord_pool(self, entry: Mapping[str, str]) -> None:
        """Asks for today and tomorrow in its entity's area. They are priced by the MWh."""
        area = entry["unique_id"].rpartition("-")[0]
        unit = f"{(self._unit or '').partition('/')[0]}/MWh"

        def ask(part: str, day: datetime) -> None:
            data = {"config_entry": entry["config_entry_id"], "date": f"{day:%F}", "areas": [area]}
            self._session.call_for_response(
                "nordpool.get_prices_for_date",
                data,
                lambda found: self._tell(part, found.get(area), unit),
            )

        for part, day in zip(("today", "tomorrow"), _days(), strict=False):
            ask(part, day)

    def _ask_tibber(self, nickname: str | None) -> None:
        def take(found: Mapping[str, Any]) -> None:
            homes = found.get("prices", {})
            only = next(iter(homes.values())) if len(homes) == 1 else None
            self._tell("both days", homes.get(nickname, only), self._unit)

        *_, end = _days()
        self._session.call_for_response("tibber.get_prices", {"end": end.isoformat()}, take)


def _days() -> Iterator[datetime]:
    return (datetime.now(UTC) + timedelta(days) for days in range(3))
