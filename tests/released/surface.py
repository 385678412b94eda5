"""Describes what programs rely on: the API's signatures, the commands and the compose variables."""

import dataclasses
import inspect
import re
from enum import Enum
from typing import get_type_hints

import typer.main

import tieline
from tieline.cli import app


def parameters(function):
    """Each parameter's name, kind and default. A function as default counts by its name."""
    return [
        [
            each.name,
            each.kind.name,
            None
            if each.default is each.empty
            else getattr(each.default, "__name__", repr(each.default)),
        ]
        for each in inspect.signature(function).parameters.values()
    ]


def api():
    found = {}
    for name in tieline.__all__:
        thing = getattr(tieline, name)
        found[name] = parameters(thing) if inspect.isfunction(thing) else []
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            if dataclasses.is_dataclass(thing):
                found |= {f"{name}.{field.name}": [] for field in dataclasses.fields(thing)}
            members = (vars(kind) for kind in reversed(thing.__mro__[:-1]))
            for part, member in {k: v for each in members for k, v in each.items()}.items():
                is_own = part == "__init__" and member.__name__ == part
                if is_own or not part.startswith("_"):
                    found[f"{name}.{part}"] = (
                        parameters(member) if inspect.isfunction(member) else []
                    )
    return found


def commands():
    """For each command its arguments in order, and its flags: required or not, and the choices."""

    def described(command, each):
        kind = get_type_hints(command.callback)[each.name]
        is_choice = inspect.isclass(kind) and issubclass(kind, Enum)
        choices = [choice.value for choice in kind] if is_choice else []
        return {
            "required": each.required,
            "default": None if each.required else str(getattr(each.default, "value", each.default)),
            "choices": choices,
            "variable": each.envvar,
        }

    def of(command, first=0):
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        return {
            f"argument {n}": described(command, each) for n, each in enumerate(arguments, first)
        } | {
            flag: described(command, each)
            for each in command.params
            if each not in arguments
            for flag in (*each.opts, *each.secondary_opts)
        }

    def of_group(group):
        """Its first argument is the name of a command, and it takes what any of those does."""
        name = {"required": True, "default": None, "choices": [*group.commands], "variable": None}
        parts = [of(command, first=1) for command in group.commands.values()]
        found = {flag: about for part in reversed(parts) for flag, about in part.items()}
        for flag, about in found.items():
            if about["required"] and not all(flag in part for part in parts):
                about |= {"required": False, "default": "None"}
        return {"argument 0": name} | found

    return {
        name: of_group(command) if hasattr(command, "commands") else of(command)
        for name, command in typer.main.get_command(app).commands.items()
    }


def surface(root):
    compose = (root / "docker-compose.yml").read_text()
    variables = sorted(set(re.findall(r"\$\{(TIELINE_\w+)", compose)))
    return {"api": api(), "commands": commands(), "variables": variables}
