"""The `[data]` table: where the readings are, and what their files leave open."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BeforeValidator, Field

from gridmodel.settings import Zone
from user_input.schema import Table

Unit: TypeAlias = Literal["kW", "W", "kWh", "Wh"]
DateOrder: TypeAlias = Literal["day-first", "month-first", "year-first"]
_ONE_OR_MANY = BeforeValidator(lambda given: (given,) if isinstance(given, str) else given)
_Labels: TypeAlias = Annotated[tuple[str, ...], _ONE_OR_MANY]


class Format(Table):
    """The settings that a table of text may leave open."""

    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None


class DatedFormat(Format):
    date_order: DateOrder | None = None


class Data(DatedFormat):
    path: str | None = Field(default=None, min_length=1)
    seed: int = Field(default=0, ge=0)
    unit: Unit | None = None
    timezone: Zone | None = None
    label: Literal["start", "end"] | None = None
    cumulative: bool | None = None
    time_column: str | None = None
    id_column: str | None = None
    value_column: str | None = None
    columns: Literal["homes", "one-home"] | None = None
    load: _Labels = ()
    generation: _Labels = ()
    max_gap_minutes: float = Field(default=120, ge=0)
    long_gaps: Literal["error", "leave-out"] = "error"


def key(name: str) -> str:
    """Names a setting in a message: it is a key in a scenario, and a flag in `convert`."""
    return f"[data] {name} (--{name.replace('_', '-')})"
