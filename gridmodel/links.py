"""Profiles of the communication links that a run can emulate."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from user_input.names import suggestion
from user_input.schema import Table


class Link(Table):
    """The delay, rate and loss of a link, in one direction.

    On a `shared` medium a microgrid's messages go one at a time.
    """

    delay_ms: float = Field(default=0.0, ge=0, le=60_000)
    jitter_ms: float = Field(default=0.0, ge=0, le=60_000)
    rate_kbps: float = Field(default=1e6, ge=0.01)
    loss: float = Field(default=0.0, ge=0, le=0.5)
    shared: bool = False


# Assumptions of a typical order of size, not measurements.
PROFILES = {
    "lan": Link(delay_ms=0.25, jitter_ms=0.05, rate_kbps=1e6),
    "broadband": Link(delay_ms=10, jitter_ms=2, rate_kbps=10_000, loss=0.001),
    "lte": Link(delay_ms=30, jitter_ms=10, rate_kbps=5_000, loss=0.005),
    "nb-iot": Link(delay_ms=800, jitter_ms=400, rate_kbps=25, loss=0.01),
    "plc": Link(delay_ms=100, jitter_ms=50, rate_kbps=20, loss=0.03, shared=True),
}


def _from_text(given: Any) -> Any:
    """Reads "lte", "delay_ms=40,loss=0.01", or a profile with changes like "lte,loss=0.1"."""
    if not isinstance(given, str):
        return given
    table: dict[str, object] = {}
    for part in given.lower().split(","):
        key, is_pair, value = (piece.strip() for piece in part.partition("="))
        if is_pair:
            table[key] = value
        elif key in PROFILES:
            table = PROFILES[key].model_dump() | table
        else:
            raise ValueError(f"unknown link {key!r}; {suggestion(key, list(PROFILES))}")
    return table


LinkChoice = Annotated[Link | None, BeforeValidator(_from_text)]
