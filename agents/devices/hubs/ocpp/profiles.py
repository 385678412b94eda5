"""Charging profiles. No one kind suits every charger, so they are tried in turn."""

from datetime import UTC, datetime, timedelta
from itertools import product
from typing import Any, NamedTuple

from agents.devices.file.places import KW_PER_AMP

DEFAULT_ID = 1
STEERING_ID = 2
_BACKDATED_SECONDS = 60  # A profile that starts after the charger's clock would not yet apply.


class ProfileForm(NamedTuple):
    purpose: str
    unit: str
    kind: str


_UNITS_AND_KINDS = tuple(product(("A", "W"), ("Absolute", "Relative")))
DEFAULT_FORMS = [ProfileForm("TxDefaultProfile", *rest) for rest in _UNITS_AND_KINDS]
# Chargers store a default profile in flash memory, so a transaction's own is tried first.
STEERING_FORMS = [*(ProfileForm("TxProfile", *rest) for rest in _UNITS_AND_KINDS), *DEFAULT_FORMS]


def profile(
    form: ProfileForm,
    kw: float,
    phases: int,
    lapse_seconds: int = 0,
    transaction: int | None = None,
) -> dict[str, Any]:
    """Returns a profile of one limit. With `lapse_seconds` it lies above the default, and ends."""
    now = datetime.now(UTC)
    limit = round(kw / KW_PER_AMP / phases, 1) if form.unit == "A" else round(1000 * kw)
    schedule: dict[str, Any] = {
        "charging_rate_unit": form.unit,
        "charging_schedule_period": [{"start_period": 0, "limit": limit}],
    }
    found: dict[str, Any] = {
        "charging_profile_id": STEERING_ID if lapse_seconds else DEFAULT_ID,
        "stack_level": 1 if lapse_seconds else 0,
        "charging_profile_purpose": form.purpose,
        "charging_profile_kind": form.kind,
        "charging_schedule": schedule,
    }
    if form.kind == "Absolute":
        schedule["start_schedule"] = stamp(now - timedelta(seconds=_BACKDATED_SECONDS))
    if form.kind == "Absolute" and lapse_seconds:
        schedule["duration"] = _BACKDATED_SECONDS + lapse_seconds
    if lapse_seconds:  # A relative duration counts from the transaction's start, so this ends it.
        found["valid_to"] = stamp(now + timedelta(seconds=lapse_seconds))
    if form.purpose == "TxProfile" and transaction is not None:
        found["transaction_id"] = transaction
    return found


def stamp(moment: datetime) -> str:
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")
