"""Sweeps a parameter of a method, so that its runs form a curve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from gridmodel.settings import Control
from tieline.inputs.methods import Method, ModeLike
from user_input.errors import InputError
from user_input.names import suggestion

_AT = " at "


def swept(modes: Sequence[ModeLike], sweep: Mapping[str, Sequence[float]]) -> list[ModeLike]:
    """Returns the modes, with one for each value in place of any that a key applies to.

    A key is one of a method's `parameters`, or else one of `[control]`, which applies to all.
    """
    known = [key for mode in modes if isinstance(mode, Method) for key in mode.parameters]
    for key, values in sweep.items():
        if key not in (*known, *Control.model_fields):
            hint = suggestion(key, [*known, *Control.model_fields])
            raise InputError(f"sweep: no method has a parameter {key!r}, nor has [control]; {hint}")
        if not len(values):
            raise InputError(f"sweep: give {key} at least one value.")
    found: list[ModeLike] = []
    for mode in modes:
        own = mode.parameters if isinstance(mode, Method) else {}
        keys = [key for key in sweep if key in own] or [key for key in sweep if key not in known]
        found += [_at(mode, key, value) for key in keys for value in dict.fromkeys(sweep[key])] or [
            mode
        ]
    return found


def curve_of(name: str) -> str:
    """Returns the name that all points of a run's curve share."""
    return (
        name.rpartition(" = ")[0].replace(_AT, ", by ") if _AT in name and " = " in name else name
    )


def _at(mode: ModeLike, key: str, value: float) -> Method:
    if isinstance(mode, str):
        return Method(f"{mode}{_AT}{key} = {value:g}", mode=mode, control={key: value})
    named = replace(mode, name=f"{mode.name}{_AT}{key} = {value:g}")
    if key in mode.parameters:
        return replace(named, parameters={**mode.parameters, key: value})
    return replace(named, control={**mode.control, key: value})
