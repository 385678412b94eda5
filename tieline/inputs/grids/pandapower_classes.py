"""Keeps a network file from having code imported or run by pandapower.

pandapower saves each object under the names of its module and its class. On loading it imports that
module, and calls whatever has that name.
"""

import json
import re
from contextlib import suppress
from enum import Enum
from importlib import import_module
from typing import Any

from user_input.errors import InputError

_DATA_CLASSES = re.compile(
    r"pandapower(\.auxiliary|\.network)?:pandapowerNet"
    r"|pandas(\.core\.[a-z.]+)?:(DataFrame|Series|(Range|Int64|Datetime)?Index)"
    r"|numpy:(array|bool_?|str_|(u?int|float|complex)\d*)"
    r"|builtins:(tuple|set|frozenset|complex)"
)
_CONTROLS = re.compile(r"pandapower\.(control|timeseries|protection)(\.[a-zA-Z]\w*)*")


def require_known_classes(content: Any, place: object) -> None:
    """Refuses JSON that names any class but those of tables and of pandapower's controllers."""
    if isinstance(content, str) and content.lstrip()[:1] in ("{", "["):
        with suppress(json.JSONDecodeError):  # Objects are saved as text within the text.
            require_known_classes(json.loads(content), place)
    elif isinstance(content, list):
        for each in content:
            require_known_classes(each, place)
    elif isinstance(content, dict):
        if "_module" in content and not _is_known(content):
            name = f"{content['_module']}.{content.get('_class')}"
            raise InputError(
                f"{place} names the class {name!r:.120}, and a network file may have no code "
                "imported. Save the network without that object."
            )
        require_known_classes(list(content.values()), place)


def _is_known(saved: dict[str, Any]) -> bool:
    from pandapower.io_utils import JSONSerializableClass

    module = str(saved["_module"])
    name = str(saved.get("_class"))
    if module.startswith("pandas") and not str(saved.get("_object")).startswith(("{", "[")):
        return False  # pandas would take that text for a path or an address.
    if _DATA_CLASSES.fullmatch(f"{module}:{name}"):
        return True
    with suppress(ImportError, AttributeError, TypeError):
        is_controls = bool(_CONTROLS.fullmatch(module))
        allowed = JSONSerializableClass, Enum
        return is_controls and issubclass(getattr(import_module(module), name), allowed)
    return False
