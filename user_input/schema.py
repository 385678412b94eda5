"""The base of every checked table of settings, and its errors in a user's words."""

from collections.abc import Mapping
from typing import Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from user_input.errors import InputError
from user_input.names import suggestion


class Table(BaseModel):
    """A checked table of settings.

    Frozen, finite and without unknown keys. Keys and fixed words may be in any letter case.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        coerce_numbers_to_str=True,
    )

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Returns a copy, without the cached properties that followed from the original."""
        copy = super().model_copy(update=update, deep=deep)
        for name in vars(copy).keys() - type(self).model_fields:
            del vars(copy)[name]
        return copy

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        table = {}
        fields = {info.alias or name: info for name, info in cls.model_fields.items()}
        for written, value in given.items():
            key = str(written).strip().lower()
            if key not in fields:
                raise ValueError(f"unknown key {written!r}; {suggestion(key, list(fields))}")
            if key in table:
                raise ValueError(f"the key {key!r} is given twice; keep one")
            kind = fields[key].annotation
            options = (kind, *get_args(kind))
            if isinstance(value, bool) and bool not in options:
                raise ValueError(f"{key} cannot be true or false; give it a value")
            if isinstance(value, str):
                words = [w for o in options if get_origin(o) is Literal for w in get_args(o)]
                value = next((w for w in words if str(w).lower() == value.strip().lower()), value)
            table[key] = value
        return table

    def with_defaults(self, **defaults: Any) -> Self:
        """Returns a copy with these values for the unstated keys, which stay unstated."""
        stated = {name: getattr(self, name) for name in self.model_fields_set}
        return self.model_construct(set(stated), **dict(self) | defaults | stated)


T = TypeVar("T", bound=Table)


def parse(table: type[T], given: object, where: object) -> T:
    try:
        return table.model_validate(given)
    except ValidationError as failure:
        # A list whose entries were all refused is not also too short.
        errors = [e for e in failure.errors() if e["type"] != "too_short" or not e["input"]]
        problems = [f"{where}: {_explain(error)}" for error in (errors or failure.errors())[:10]]
        raise InputError("\n".join(problems)) from None


def _explain(error: ErrorDetails) -> str:
    place = "".join(f"[{at + 1}]" if isinstance(at, int) else f".{at}" for at in error["loc"])
    if error["type"] == "missing":
        cause = "is missing; add it"
    elif error["type"] == "value_error":
        cause = error["msg"].removeprefix("Value error, ")
    else:
        wanted = error["msg"].replace("Input should", "it should")
        cause = f"is {str(error['input'])[:60]!r}, but {wanted[0].lower()}{wanted[1:]}"
    return f"{place[1:]}: {cause}" if place else cause
