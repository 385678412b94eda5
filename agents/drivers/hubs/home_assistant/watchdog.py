"""The automation by which Home Assistant hands all devices back when Tieline is gone."""

import yaml

from agents.drivers.device_file import DeviceFile
from agents.drivers.hubs.home_assistant.entities import State, hand_back_calls

ENTITY = "automation.tieline_watchdog"
HEARTBEAT = "tieline_heartbeat"
HAND_BACK = "tieline_hand_back"


def watchdog(file: DeviceFile, states: dict[str, State]) -> str:
    """Returns the automation as YAML, for entities that have these states.

    Each heartbeat begins its delay anew, so it acts once, when they end. It acts at once as Home
    Assistant shuts down, and its event then keeps the household from commanding any further.
    """
    calls = [call for each in file.controls.values() for call in hand_back_calls(each, states)]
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
                    "data": call.data,
                    "continue_on_error": True,
                }
                for call in calls
            ),
        ],
    }
    return yaml.safe_dump([automation], sort_keys=False, allow_unicode=True, width=100)
