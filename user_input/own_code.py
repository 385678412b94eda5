"""Names a user's classes, so that settings can carry them to every node and into the results."""

import re
import sys
from collections.abc import Callable, Mapping
from functools import cache, lru_cache, partial
from inspect import signature
from pkgutil import resolve_name
from typing import Any, TypeAlias

Factory: TypeAlias = Callable[..., Any]
LARGEST_KW = 1e5  # No home draws so much, so a user's class that says so has diverged.

# Classes of a script or a notebook cannot be imported, so this process remembers what it named.
_named: dict[str, Factory] = {}


def name_of(factory: Factory, owner: str = "") -> str:
    """Returns the name, like `module:Class`, by which `named` finds a class again.

    Classes that one function makes all have the same name, so their `owner` tells them apart.
    """
    name = _description(factory)
    if owner and not _is_found_by(name, factory):
        name += f" <of {owner}>"
    _named[name] = factory
    return name


def _description(factory: Factory) -> str:
    if isinstance(factory, partial):
        arguments = re.sub(r" at 0x\w+", "", f"{factory.args} {factory.keywords}")
        return f"{_description(factory.func)} <with {arguments}>"
    if hasattr(factory, "__qualname__"):
        return f"{factory.__module__}:{factory.__qualname__}"
    return f"{_description(type(factory))} <an instance>"


def _is_found_by(name: str, factory: Factory) -> bool:
    found: object = sys.modules.get(module_of(name))
    for attribute in name.partition(":")[2].split("."):
        found = getattr(found, attribute, None)
    return found is factory


def module_of(name: str) -> str:
    return name.partition(":")[0]


def named(name: str) -> Factory:
    """Returns the class of this name, and imports its module if it must."""
    return _named.get(name) or resolve_name(name)


def remember(factories: Mapping[str, Factory]) -> None:
    """Takes in classes that another process has named."""
    _named.update(factories)


def made(name: str, settings: object) -> Any:
    """Returns an instance of the class of this name. It is given `settings` if it asks for them."""
    factory = named(name)
    return factory(settings=settings) if _asks_for_settings(factory) else factory()


@lru_cache(maxsize=32)
def _asks_for_settings(factory: Factory) -> bool:
    return "settings" in signature(factory).parameters


@cache
def completed(kind: Any, base: type) -> Any:
    """Returns a user's class with whatever of `base` it lacks, so that it need not inherit."""
    if not isinstance(kind, type) or issubclass(kind, base):
        return kind
    names = {"__qualname__": kind.__qualname__, "__module__": kind.__module__, "_given": kind}
    return type(kind.__name__, (kind, base), names)


def given_class(instance: object) -> type:
    """Returns the class of an instance as its user wrote it, before it was `completed`."""
    given: type = getattr(instance, "_given", type(instance))
    return given


def is_importable(name: str) -> bool:
    """Whether another process can find the class of this name."""
    return module_of(name) != "__main__" and "<" not in name
