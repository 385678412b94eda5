"""Names a user's classes, so that settings can carry them to every node and into the results."""

import re
from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any, TypeAlias

Factory: TypeAlias = Callable[..., Any]

# Classes of a script or a notebook cannot be imported, so this process remembers what it named.
_named: dict[str, Factory] = {}


def name_of(factory: Factory) -> str:
    """Returns the name, like `module:Class`, by which `named` finds a class again."""
    if isinstance(factory, partial):
        arguments = re.sub(r" at 0x\w+", "", f"{factory.args} {factory.keywords}")
        name = f"{name_of(factory.func)} <with {arguments}>"
    elif hasattr(factory, "__qualname__"):
        name = f"{factory.__module__}:{factory.__qualname__}"
    else:
        name = f"{name_of(type(factory))} <an instance>"
    _named[name] = factory
    return name


def named(name: str) -> Factory:
    """Returns the class of this name, and imports its module if it must."""
    return _named.get(name) or resolve_name(name)


def is_importable(name: str) -> bool:
    """Whether another process can find the class of this name."""
    return not name.startswith("__main__:") and "<" not in name
