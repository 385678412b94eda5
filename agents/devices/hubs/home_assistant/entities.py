"""Entities as Home Assistant reports them, and the calls that set them."""

from math import trunc
from typing import Any, NamedTuple

from agents.devices.file.places import Controls, Publication
from user_input.errors import InputError
from user_input.names import some

# The API's own lists of states keep an old `last_reported`. A template reads the true one, and
# works out the age by Home Assistant's own clock.
STATES_TEMPLATE = """[{% for id in entities if states[id] %}{% set s = states[id] %}
{{- "," if not loop.first }}{{ [id, s.state, s.attributes.get("unit_of_measurement"),
  s.last_reported.timestamp(), (now() - s.last_reported).total_seconds(),
  s.attributes.get("min"), s.attributes.get("max"), s.attributes.get("step"),
  s.attributes.get("options")] | to_json }}
{%- endfor %}]"""

_NUMBERS = "number", "input_number"
_CHOICES = "select", "input_select"
_SWITCHES = "switch", "input_boolean"
_BUTTONS = {"button": "press", "input_button": "press", "script": "turn_on"}


class State(NamedTuple):
    """A row of `STATES_TEMPLATE`. A number also has its range and step, and a select options."""

    entity: str
    text: str
    unit: str | None
    reported_at: float
    age: float
    lowest: float | None = None
    highest: float | None = None
    step: float | None = None
    options: list[str] | None = None


class Call(NamedTuple):
    """A call of an action. It should leave its entity in the state `wanted`, if that has one."""

    entity: str
    action: str
    data: dict[str, Any]
    wanted: str | float | None = None

    @property
    def domain(self) -> str:
        return self.entity.partition(".")[0]

    def shows_in(self, state: State) -> bool:
        if not isinstance(self.wanted, float):
            return self.wanted in (None, state.text)
        try:
            return abs(float(state.text) - self.wanted) <= (state.step or 1e-3) * 1.01
        except ValueError:
            return False


def call_for(message: Publication, state: State | None = None) -> Call:
    """Returns the call that gives an entity a payload."""
    entity = message.address
    domain = entity.partition(".")[0]
    payload = message.payload
    if domain in _CHOICES and payload:
        return Call(entity, "select_option", {"option": payload}, payload)
    if domain in _SWITCHES and payload.lower() in ("on", "off"):
        return Call(entity, f"turn_{payload.lower()}", {}, payload.lower())
    if domain in _BUTTONS:
        return Call(entity, _BUTTONS[domain], {})
    if domain in _NUMBERS and payload.lstrip("-").replace(".", "", 1).isdecimal():
        value = _fitted(float(payload), state)
        return Call(entity, "set_value", {"value": value}, value)
    raise InputError(
        f"{entity} cannot be set to {payload!r}. A number takes a number, a select one of its "
        'options, a switch "on" or "off", and a button or a script nothing.'
    )


def lacking_option(message: Publication, state: State | None) -> str | None:
    """Says so if a select would refuse a message. Its pages show other words than it takes."""
    is_choice = message.address.partition(".")[0] in _CHOICES
    if not (is_choice and state and state.options) or message.payload in state.options:
        return None
    options = some([repr(option) for option in state.options], 12)
    return f"{state.entity} has no option {message.payload!r}, but {options}"


def hand_back_calls(controls: Controls, states: dict[str, State]) -> list[Call]:
    setpoint = states.get(controls.setpoint.address)
    message = controls.hand_back(setpoint.unit if setpoint else None)
    calls = [call_for(message, states.get(message.address))]
    if controls.switch:
        calls.append(call_for(Publication(entity=controls.switch, payload="on")))
    return calls


def _fitted(value: float, state: State | None) -> float:
    """Returns the value on the entity's steps, towards zero, and within its range."""
    if state and state.step:
        value = round(trunc(round(value / state.step, 6)) * state.step, 6)
    if state and state.lowest is not None and state.highest is not None:
        value = min(max(value, state.lowest), state.highest)
    return float(value)
