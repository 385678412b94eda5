"""Commands one device through its entities, and reads their states back."""

from threading import Lock
from time import monotonic
from typing import Protocol

from agents.devices.file.places import Controls, Publication, Setpoint
from agents.devices.hubs.home_assistant.entities import (
    Call,
    State,
    call_for,
    hand_back_calls,
    lacking_option,
)

_LEAST_LAG_SECONDS = 3.0
_RETRY_SECONDS = 30.0
_LONGEST_CALL_SECONDS = 90.0  # An integration may first have to wake its device.


class HassLink(Protocol):
    """What an outlet needs of the connection to Home Assistant."""

    problem: str | None
    obstacle: str | None
    connections: int
    states: dict[str, State]

    def stir(self) -> None: ...


class EntityOutlet:
    """Keeps only the newest call for each entity, so a slow device never works off old ones.

    A call on a wrong entity succeeds. So one that does not show in the state is a `refusal`, and a
    hand-back that does not show is made again.
    """

    def __init__(self, hub: HassLink, controls: Controls) -> None:
        self._messages = controls.messages
        for message in self._messages:
            call_for(message)  # Refuses what no entity of that kind could take.
        self.controls = controls
        self._hub = hub
        self._lag_seconds = max(controls.setpoint.lag_seconds, _LEAST_LAG_SECONDS)
        self._lock = Lock()
        self._waiting: dict[str, Call] = {}
        self._made: dict[str, Call] = {}
        self._unseen_since: dict[str, float] = {}
        self._shown: dict[str, str] = {}
        self._under_way: Call | None = None
        self._called_at = 0.0
        self._is_released = True
        self._was_commanded = False
        self._refused_releases: dict[str, str] = {}
        self.refusal: str | None = None

    @property
    def connections(self) -> int:
        return self._hub.connections

    @property
    def problem(self) -> str | None:
        if self._hub.problem:
            return self._hub.problem
        for place in self.controls.places:
            state = self._hub.states.get(place.address)
            if state is None:
                return f"Home Assistant has no entity {place.address}"
            if state.text == "unavailable":
                return f"{place.address} is unavailable"
        setpoint = self.controls.setpoint
        if isinstance(setpoint, Setpoint) and self._unit not in self.controls.units:
            return (
                f"{setpoint.address} has the unit {self._unit or 'missing'}, and needs one of "
                + ", ".join(self.controls.units)
            )
        return None

    @property
    def is_busy(self) -> bool:
        return bool(self._under_way or self._waiting)

    @property
    def obstacle(self) -> str | None:
        return self._hub.obstacle

    @property
    def flaw(self) -> str | None:
        """Why one of its messages would be refused, or why the last hand-back was."""
        states = self._hub.states
        lacking = (lacking_option(each, states.get(each.address)) for each in self._messages)
        return next(filter(None, (*lacking, *self._refused_releases.copy().values())), None)

    @property
    def unreleased(self) -> str | None:
        """Why a device that was commanded is not known to be handed back."""
        if not self._was_commanded:
            return None
        with self._lock:
            open_calls = [*self._waiting.values(), *self._made.values()]
        if self._refused_releases:
            return self.flaw
        if not self._is_released:
            return self._hub.problem or "no release was sent"
        return next((f"{call.entity} does not show {call.wanted}" for call in open_calls), None)

    def wording(self, kw: float) -> object:
        return bool(kw), self._call(self.controls.command(kw, self._unit)).wanted

    def take_over(self) -> None:
        if self.controls.take_over:
            self._queue([self._call(self.controls.take_over)])

    def command(self, kw: float) -> None:
        self._was_commanded = True
        controls = self.controls
        calls = [self._call(controls.command(kw, self._unit))]
        if controls.switch:
            switch = self._call(Publication(entity=controls.switch, payload="on" if kw else "off"))
            calls = [*calls, switch] if kw else [switch]
        elif not kw and isinstance(calls[0].wanted, float) and calls[0].wanted > 0:
            self.refusal = f"{calls[0].entity} cannot go down to 0. For a charger, add its `switch`"
        self._queue(calls)

    def release(self) -> None:
        self._forget()
        states = self._hub.states
        if self.obstacle and not self._was_commanded:  # It has only been watched.
            return
        if self.controls.release or self._unit in (None, *self.controls.units):
            self._queue(hand_back_calls(self.controls, states), is_release=True)

    def next_call(self) -> Call | None:
        """Gives the hub a call to make, once the last one is answered."""
        if self._under_way and monotonic() > self._called_at + _LONGEST_CALL_SECONDS:
            self.answered(self._under_way, f"no answer has come in {_LONGEST_CALL_SECONDS:g} s")
        with self._lock:
            entity = next(iter(self._waiting), None)
            if entity is None or self._under_way:
                return None
            self._made[entity] = self._under_way = self._waiting.pop(entity)
            self._called_at = monotonic()
            return self._under_way

    def answered(self, call: Call, refusal: str | None) -> None:
        """Takes in how Home Assistant has answered a call."""
        if call is not self._under_way:
            return
        self._under_way = None
        if self._made.get(call.entity) is not call:  # It is no longer wanted.
            return
        self._refused_releases.pop(call.entity, None)
        if refusal and self._is_released:
            self._refused_releases[call.entity] = f"the release of {call.entity} fails: {refusal}"
        elif refusal:
            self.refusal = f"{call.entity} cannot be set: {refusal}"

    def read_back(self) -> None:
        """Compares the states that the hub has just read with the calls that were made."""
        now = monotonic()
        with self._lock:
            for entity, call in list(self._made.items()):
                if call is self._under_way:
                    self._unseen_since.pop(entity, None)
                    continue
                state = self._hub.states.get(entity)
                if state and call.shows_in(state):
                    self._unseen_since.pop(entity, None)
                    if self._is_released:  # From now on the owner may set it.
                        del self._made[entity]
                    continue
                if state and state.text != self._shown.get(entity):  # It follows, if slowly.
                    self._shown[entity] = state.text
                    self._unseen_since[entity] = now
                unseen_seconds = now - self._unseen_since.setdefault(entity, now)
                if self._is_released and unseen_seconds > _RETRY_SECONDS:
                    del self._unseen_since[entity]
                    self._waiting.setdefault(entity, call)
                elif not self._is_released and unseen_seconds > self._lag_seconds:
                    shown = state.text if state else "nothing"
                    self.refusal = f"{entity} was set to {call.wanted}, and shows {shown}"

    def drop_waiting(self) -> None:
        with self._lock:
            self._waiting.clear()
            self._under_way = None

    @property
    def _unit(self) -> str | None:
        setpoint = self.controls.setpoint
        state = self._hub.states.get(setpoint.address)
        return (state and state.unit) or getattr(setpoint, "unit", None)

    def _call(self, message: Publication) -> Call:
        return call_for(message, self._hub.states.get(message.address))

    def _forget(self) -> None:
        with self._lock:
            self._waiting.clear()
            self._made.clear()
            self._unseen_since.clear()
            self.refusal = None

    def _queue(self, calls: list[Call], is_release: bool = False) -> None:
        if self._hub.problem:
            return
        with self._lock:
            if self._is_released and not is_release:
                self._made.clear()
                self._unseen_since.clear()
            self._is_released = is_release
            for call in calls:
                self._waiting.pop(call.entity, None)
                self._waiting[call.entity] = call
        self._hub.stir()
