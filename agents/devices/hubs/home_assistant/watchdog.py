"""The automation by which Home Assistant hands all devices back when Tieline is gone."""

import yaml

from agents.devices.file.device_file import DeviceFile
from agents.devices.hubs.home_assistant.entities import Call, State, hand_back_calls

ENTITY = "automation.tieline_watchdog"
HEARTBEAT = "tieline_heartbeat"
HAND_BACK = "tieline_hand_back"


def heartbeat_data(file: DeviceFile, states: dict[str, State]) -> dict[str, object]:
    """Returns what a heartbeat tells the watchdog: the current to which each charger falls back.

    That depends on whether the home is alone, which the device file does not say.
    """
    return {key: call.wanted for key, call in _fallbacks(file, states).items()}


def _fallbacks(file: DeviceFile, states: dict[str, State]) -> dict[str, Call]:
    return {
        name.replace("car", "charger"): hand_back_calls(table.controls, states)[0]
        for name, table in file.cars.items()
        if table.controls and not table.release
    }


def watchdog(file: DeviceFile, states: dict[str, State]) -> str:
    """Returns the automation as YAML, for entities that have these states.

    Each heartbeat begins its delay anew, so it acts once, when they end. It acts at once as Home
    Assistant shuts down, and its event then keeps the household from commanding any further.
    """
    calls = [call for each in file.controls.values() for call in hand_back_calls(each, states)]
    told = {call.entity: _as_last_told(key, call) for key, call in _fallbacks(file, states).items()}
    seconds = f"{{{{ 0 if trigger.id == 'shutdown' else {file.stale_seconds:g} }}}}"
    automation = {
        "id": "tieline_watchdog",
        "alias": "Tieline watchdog",
        "mode": "restart",
        "triggers": [
            {"trigger": "event", "event_type": HEARTBEAT},
            {"trigger": "homeassistant", "event": "start"},
            {"trigger": "homeassistant", "event": "shutdown", "id": "shutdown"},
        ],
        "actions": [
            {"delay": {"seconds": seconds}},
            {"event": HAND_BACK},
            *(
                {
                    "action": f"{call.domain}.{call.action}",
                    "target": {"entity_id": call.entity},
                    "data": told.get(call.entity, call.data),
                    "continue_on_error": True,
                }
                for call in calls
            ),
        ],
    }
    return yaml.safe_dump([automation], sort_keys=False, allow_unicode=True, width=100)


def _as_last_told(key: str, call: Call) -> dict[str, str]:
    told = f"trigger.event.data.get('{key}', {call.wanted})"
    return {"value": f"{{{{ {told} if trigger.platform == 'event' else {call.wanted} }}}}"}
