"""Reads and commands entities, in a thread that dials again by itself."""

import json
import ssl
from collections.abc import Mapping
from http.client import HTTPException
from math import inf
from threading import Event, Thread
from time import monotonic, sleep

from websockets.exceptions import WebSocketException

from agents.devices.file.device_file import DeviceFile, read_secret
from agents.devices.file.places import Controls
from agents.devices.hubs.home_assistant import watchdog
from agents.devices.hubs.home_assistant.entities import STATES_TEMPLATE, State
from agents.devices.hubs.home_assistant.outlet import EntityOutlet
from agents.devices.hubs.home_assistant.session import (
    HandedBackError,
    HassRefusalError,
    HassSocket,
    logged_in,
)
from agents.devices.hubs.interface import Heard, Listener, tls_context
from node_io.log import Log
from user_input.errors import InputError

_REDIAL_SECONDS = 2.0
_AFTER_REFUSAL_SECONDS = 60.0  # Home Assistant may ban a client that keeps failing to log in.
_AFTER_HAND_BACK_SECONDS = 20.0
_PRICES_SECONDS = 60.0
_HAND_BACK_SECONDS = 5.0  # For the last releases to show in the states.
_NO_WATCHDOG = (
    "Home Assistant has no watchdog that is on, so a device would keep its last setpoint if "
    "Tieline died. `tieline check DEVICE_FILE --watchdog` prints one"
)
# The lists among an entity's attributes. `to_json` would refuse the times in them.
_PRICES_TEMPLATE = """[{% for rows in states[entity].attributes.values()
  if rows is list or rows is tuple %}{% for row in rows if row is mapping %}{
  {%- for key, value in row.items() %}{{ key | string | to_json }}:
  {{- value | string | to_json }}{{ "," if not loop.last }}{% endfor -%}
},{% endfor %}{% endfor %}{}]"""


class HomeAssistant:
    """Asks for all states about once a second, and makes the outlets' calls in between."""

    def __init__(self, file: DeviceFile, seconds: int, log: Log) -> None:
        self.problem: str | None = f"Home Assistant at {file.url} cannot be reached"
        self.obstacle: str | None = None
        self.connections = 0
        self.states: dict[str, State] = {}
        self._file = file
        self._token = (read_secret(file.token_file) or "").strip()
        if not (self._token.isascii() and self._token.isprintable() and self._token):
            raise InputError(f"{file.token_file} must hold the token alone, on one line.")
        self._tls = tls_context(file) if file.url.startswith("https") else None
        self._log = log
        self._reading_seconds = min(1.0, seconds / 8, file.shortest_stale_seconds / 4)
        self._outlets: list[EntityOutlet] = []
        self._shown: dict[str, tuple[float, Mapping[str, object]]] = {}
        self._is_alive = False
        self._beat_at = self._prices_at = -inf
        self._closing = Event()
        self._stirred = Event()
        self._thread = Thread(target=self._keep_connected, daemon=True)

    def start(self, hear: Listener) -> None:
        self._hear = hear
        self._thread.start()

    def outlet(self, controls: Controls) -> EntityOutlet:
        self._outlets.append(EntityOutlet(self, controls))
        return self._outlets[-1]

    def keep_alive(self) -> None:
        self._is_alive = True

    def show(self, name: str, state: float, attributes: Mapping[str, object]) -> None:
        self._shown[f"sensor.tieline_{name}"] = state, attributes

    def stir(self) -> None:
        self._stirred.set()

    def close(self) -> list[str]:
        for outlet in self._outlets:
            outlet.release()
        self._closing.set()
        self.stir()
        self._thread.join(2 * _HAND_BACK_SECONDS)
        return self._unreleased

    @property
    def _unreleased(self) -> list[str]:
        return list(filter(None, (outlet.unreleased for outlet in self._outlets)))

    def _keep_connected(self) -> None:
        name = f"Home Assistant at {self._file.url}"
        while not self._closing.is_set():
            pause_seconds = _REDIAL_SECONDS
            try:
                with logged_in(self._file.url, self._token, self._tls) as session:
                    self._serve(session)
            except HassRefusalError as error:
                self.problem = f"{name} refuses {error}"
                pause_seconds = _AFTER_REFUSAL_SECONDS
            except HandedBackError:
                self.problem = "the watchdog in Home Assistant has handed all devices back"
                pause_seconds = _AFTER_HAND_BACK_SECONDS
            except ssl.SSLCertVerificationError as error:
                self.problem = f"the certificate of {name} is refused ({error.verify_message})"
            except (OSError, WebSocketException, HTTPException):
                self.problem = f"{name} cannot be reached"
            except (ValueError, LookupError, TypeError, AttributeError):
                self.problem = f"{name} gives answers that are not understood. Check its url"
            for outlet in self._outlets:
                outlet.drop_waiting()
            self._closing.wait(pause_seconds)

    def _serve(self, session: HassSocket) -> None:
        if self._outlets:
            session.ask("subscribe_events", event_type=watchdog.HAND_BACK)
        self.states = {}
        self.connections += 1
        self._beat_at = self._prices_at = -inf
        self._log.info("connected to Home Assistant", url=self._file.url)
        while not self._closing.is_set():
            self._read(session)
            self.problem = None
            self._make_calls(session)
            while self._shown:
                entity, figure = self._shown.popitem()
                session.set_state(entity, *figure)
            self._stirred.wait(self._reading_seconds)
            self._stirred.clear()
        while self._make_calls(session):
            pass
        deadline = monotonic() + _HAND_BACK_SECONDS
        while self._unreleased and monotonic() < deadline:
            sleep(self._reading_seconds / 4)
            self._read(session)

    def _read(self, session: HassSocket) -> None:
        file = self._file
        written = [place for controls in file.controls.values() for place in controls.places]
        places = *file.readings.values(), *written, file.prices
        entities = sorted({each.entity for each in places if each and each.entity})
        rows = session.render(STATES_TEMPLATE, entities=[*entities, watchdog.ENTITY])
        before = self.states
        self.states = {row[0]: State(*row) for row in rows}
        self._look_for_obstacle()
        for reading in file.readings.values():
            if state := self.states.get(reading.address):
                earlier = before.get(reading.address)
                age = None if earlier and earlier.reported_at == state.reported_at else state.age
                self._hear(Heard(state.entity, state.text.encode(), age, state.unit))
            else:
                self._hear(Heard(reading.address, b"no such entity", None))
        for outlet in self._outlets:
            outlet.read_back()
        self._read_prices(session, before)

    @property
    def has_watchdog(self) -> bool:
        automation = self.states.get(watchdog.ENTITY)
        return bool(automation and automation.text == "on")

    def _look_for_obstacle(self) -> None:
        """Lets devices be steered only while each can be handed back, by us and by the watchdog."""
        obstacle = next(filter(None, (outlet.flaw for outlet in self._outlets)), None)
        if self._outlets and not self.has_watchdog:
            obstacle = obstacle or _NO_WATCHDOG
        if obstacle and obstacle != self.obstacle:
            self._log.warning("the devices are only watched", cause=obstacle)
        elif self.obstacle and not obstacle:
            self._log.info("the devices can be handed back, and so are steered")
        self.obstacle = obstacle

    def _read_prices(self, session: HassSocket, before: dict[str, State]) -> None:
        state = self.states.get(self._file.prices.address) if self._file.prices else None
        if not state:
            return
        has_changed = state.entity not in before or before[state.entity].text != state.text
        if has_changed or monotonic() > self._prices_at + _PRICES_SECONDS:
            self._prices_at = monotonic()
            rows = session.render(_PRICES_TEMPLATE, entity=state.entity)
            payload = json.dumps(rows) if len(rows) > 1 else state.text
            self._hear(Heard(state.entity, payload.encode(), state.age, state.unit))

    def _make_calls(self, session: HassSocket) -> bool:
        """Makes one call for each outlet that has any, and returns whether there was one."""
        self._beat(session)
        calls = [(outlet, call) for outlet in self._outlets if (call := outlet.next_call())]
        for outlet, call in calls:
            target = {"entity_id": call.entity}
            names = {"domain": call.domain, "service": call.action}
            try:
                session.ask("call_service", **names, target=target, service_data=call.data)
            except HassRefusalError as error:
                outlet.answered(call, str(error))
            else:
                outlet.answered(call, None)
            self._beat(session)
            self.stir()
        return bool(calls)

    def _beat(self, session: HassSocket) -> None:
        """Holds the watchdog off, for as long as the site's loop turns."""
        is_due = monotonic() > self._beat_at + self._file.stale_seconds / 4
        if not (self._outlets and self._is_alive and is_due):
            return
        self._is_alive = False
        self._beat_at = monotonic()
        data = watchdog.heartbeat_data(self._file, self.states)
        session.ask("fire_event", event_type=watchdog.HEARTBEAT, event_data=data)
