"""Reads and commands entities, in a thread that dials again by itself."""

import ssl
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from http.client import HTTPException
from math import inf
from threading import Event, Thread
from time import monotonic, sleep

from websockets.exceptions import WebSocketException

from agents.devices.file.device_file import DeviceFile, read_secret
from agents.devices.file.places import Controls
from agents.devices.hubs.home_assistant import watchdog
from agents.devices.hubs.home_assistant.entities import STATES_TEMPLATE, Call, State
from agents.devices.hubs.home_assistant.outlet import EntityOutlet
from agents.devices.hubs.home_assistant.session import (
    HandedBackError,
    HassRefusalError,
    HassSocket,
    WrongTokenError,
    logged_in,
)
from agents.devices.hubs.home_assistant.sources import SourceReader, entities_of
from agents.devices.hubs.interface import Heard, Listener, tls_context
from node_io.log import Log
from user_input.errors import InputError

_REDIAL_SECONDS = 2.0
_AFTER_REFUSAL_SECONDS = 60.0
_AFTER_HAND_BACK_SECONDS = 20.0
_HAND_BACK_SECONDS = 5.0  # For the last releases to show in the states.
_NO_WATCHDOG = (
    "Home Assistant has no watchdog that is on, so a device would keep its last setpoint if "
    "Tieline died. `tieline check DEVICE_FILE --watchdog` prints one"
)
NO_ADMIN = "the token is not an administrator's, so it can only watch. Make one in such a profile"
_TRIES_OF_A_TOKEN = 2  # Home Assistant may ban a client that keeps failing to log in.


class HomeAssistant:
    """Asks for all states about once a second, and makes the outlets' calls in between."""

    def __init__(self, file: DeviceFile, seconds: int, log: Log) -> None:
        self.problem: str | None = f"Home Assistant at {file.url} cannot be reached"
        self.obstacle: str | None = None
        self.connections = 0
        self.states: dict[str, State] = {}
        self._file = file
        self._token = _token_in(file)
        self._refusals = Counter[str]()  # Of each token.
        self.is_admins = True
        self._alarms: tuple[str, ...] | None = None
        self._notified: tuple[str, ...] | None = None
        self._tls = tls_context(file) if file.url.startswith("https") else None
        self._log = log
        self._reading_seconds = min(1.0, seconds / 8, file.shortest_stale_seconds / 4)
        self._outlets: list[EntityOutlet] = []
        self._shown: dict[str, tuple[float, Mapping[str, object]]] = {}
        self._is_alive = False
        self._beat_at = -inf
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

    def alarm(self, causes: Sequence[str]) -> None:
        self._alarms = tuple(causes)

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
            with suppress(InputError):  # The owner may have saved a new one.
                self._token = _token_in(self._file)
            try:
                if self._refusals[self._token] < _TRIES_OF_A_TOKEN:
                    with logged_in(self._file.url, self._token, self._tls) as session:
                        self._serve(session)
            except WrongTokenError:
                self._refusals[self._token] += 1
                advice = "Make a long-lived one in an administrator's profile"
                self.problem = f"{name} refuses the token. {advice}"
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
        if self._outlets and session.is_admins:
            session.ask("subscribe_events", event_type=watchdog.HAND_BACK)
        self.states = {}
        self.connections += 1
        self._beat_at = -inf
        self._notified = None
        self._sources = [SourceReader(each, session, self._hear) for each in self._file.sources]
        self._log.info("connected to Home Assistant", url=self._file.url)
        while not self._closing.is_set():
            self._read(session)
            self.problem = None
            self._make_calls(session)
            self._publish(session)
            self._stirred.wait(self._reading_seconds)
            self._stirred.clear()
        deadline = monotonic() + _HAND_BACK_SECONDS
        while (
            any(each.is_busy or each.unreleased for each in self._outlets)
            and monotonic() < deadline
        ):
            self._make_calls(session)
            sleep(self._reading_seconds / 16)
            self._read(session)

    def _read(self, session: HassSocket) -> None:
        file = self._file
        written = [place for controls in file.controls.values() for place in controls.places]
        places = *file.readings.values(), *written
        entities = sorted({each.address for each in places}.union(*map(entities_of, file.sources)))
        rows = session.render(STATES_TEMPLATE, entities=[*entities, watchdog.ENTITY])
        before = self.states
        self.states = {row[0]: State(*row) for row in rows}
        self.is_admins = session.is_admins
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
        for source in self._sources:
            source.read(self.states)

    @property
    def has_watchdog(self) -> bool:
        automation = self.states.get(watchdog.ENTITY)
        return bool(automation and automation.text == "on")

    def _look_for_obstacle(self) -> None:
        """Lets devices be steered only while each can be handed back, by us and by the watchdog."""
        obstacle = next(filter(None, (outlet.flaw for outlet in self._outlets)), None)
        if self._outlets and not self.has_watchdog:
            obstacle = obstacle or _NO_WATCHDOG
        obstacle = obstacle if self.is_admins else NO_ADMIN
        if obstacle and obstacle != self.obstacle:
            self._log.warning("the devices are only watched", cause=obstacle)
        elif self.obstacle and not obstacle:
            self._log.info("the devices can be handed back, and so are steered")
        self.obstacle = obstacle

    def _make_calls(self, session: HassSocket) -> None:
        """Makes one call for each outlet that has any, and is not waiting for an answer."""
        self._beat(session)
        for outlet in self._outlets:
            if call := outlet.next_call():
                session.send(
                    "call_service",
                    partial(self._answered, outlet, call),
                    domain=call.domain,
                    service=call.action,
                    target={"entity_id": call.entity},
                    service_data=call.data,
                )
                self.stir()

    def _answered(self, outlet: EntityOutlet, call: Call, _: object, refusal: str | None) -> None:
        outlet.answered(call, refusal)
        self.stir()

    def _publish(self, session: HassSocket) -> None:
        while self._shown:
            entity, figure = self._shown.popitem()
            session.set_state(entity, *figure)
        alarms = self._alarms
        if alarms is None or alarms == self._notified or not session.is_admins:
            return
        is_new = len(alarms) > len(self._notified or ())
        self._notified = alarms
        about = {"friendly_name": "Tieline alarm", "device_class": "problem", "causes": alarms}
        session.set_state("binary_sensor.tieline_alarm", "on" if alarms else "off", about)
        if is_new:
            data = {"title": "Tieline", "message": " ".join(alarms), "notification_id": "tieline"}
            names = {"domain": "persistent_notification", "service": "create", "service_data": data}
            session.send("call_service", lambda *_: None, **names)

    def _beat(self, session: HassSocket) -> None:
        """Holds the watchdog off, for as long as the site's loop turns."""
        is_due = monotonic() > self._beat_at + self._file.stale_seconds / 4
        if not (self._outlets and self._is_alive and is_due and session.is_admins):
            return
        self._is_alive = False
        self._beat_at = monotonic()
        data = watchdog.heartbeat_data(self._file, self.states)
        session.ask("fire_event", event_type=watchdog.HEARTBEAT, event_data=data)


def _token_in(file: DeviceFile) -> str:
    token = (read_secret(file.token_file) or "").strip()
    if not (token.isascii() and token.isprintable() and token):
        raise InputError(f"{file.token_file} must hold the token alone, on one line.")
    return token
