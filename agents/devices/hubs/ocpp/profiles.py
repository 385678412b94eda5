"""Charging profiles. No one kind suits every charger, so they are tried in turn."""

from datetime import UTC, datetime, timedelta
from itertools import product
from typing import Any, NamedTuple

from agents.devices.file.appliance_tables import CarTable
from agents.devices.file.places import KW_PER_AMP

DEFAULT_ID = 1
STEERING_ID = 2
_BACKDATED_SECONDS = 60  # A profile that starts after the charger's clock would not yet apply.


class ProfileForm(NamedTuple):
    purpose: str
    level: int
    unit: str
    kind: str

    @property
    def replaces_default(self) -> bool:
        return (self.purpose, self.level) == (_DEFAULT, 0)


_DEFAULT = "TxDefaultProfile"
_UNITS_AND_KINDS = tuple(product(("A", "W"), ("Absolute", "Relative")))
DEFAULT_FORMS = [ProfileForm(_DEFAULT, 0, *rest) for rest in _UNITS_AND_KINDS]
# Chargers store a default profile in flash memory, so a transaction's own is tried first. That
# outranks the default at any level. The last resort is a default that falls back by itself.
STEERING_FORMS = [
    *(
        ProfileForm(*place, *rest)
        for place in (("TxProfile", 1), ("TxProfile", 0), (_DEFAULT, 1))
        for rest in _UNITS_AND_KINDS
    ),
    *(form for form in DEFAULT_FORMS if form.kind == "Absolute"),
]


def profile(
    form: ProfileForm, kw: float, table: CarTable, lapse_seconds: int, transaction: int | None
) -> dict[str, Any]:
    """Returns a profile of one limit. After any `lapse_seconds`, the default holds again."""
    now = datetime.now(UTC)

    def period(start: int, limit_kw: float) -> dict[str, Any]:
        if form.unit == "A":
            return {"start_period": start, "limit": round(limit_kw / KW_PER_AMP / table.phases, 1)}
        phases = {"number_phases": table.phases} if table.phases < 3 else {}  # Else it assumes 3.
        return {"start_period": start, "limit": round(1000 * limit_kw), **phases}

    periods = [period(0, kw)]
    schedule: dict[str, Any] = {
        "charging_rate_unit": form.unit,
        "charging_schedule_period": periods,
    }
    found: dict[str, Any] = {
        "charging_profile_id": DEFAULT_ID if form.replaces_default else STEERING_ID,
        "stack_level": form.level,
        "charging_profile_purpose": form.purpose,
        "charging_profile_kind": form.kind,
        "charging_schedule": schedule,
    }
    if form.kind == "Absolute":
        schedule["start_schedule"] = stamp(now - timedelta(seconds=_BACKDATED_SECONDS))
    if lapse_seconds and form.replaces_default:
        periods.append(period(_BACKDATED_SECONDS + lapse_seconds, table.offline_kw))
    elif lapse_seconds:
        # A relative duration counts from the transaction's start, so only this can end it.
        found["valid_to"] = stamp(now + timedelta(seconds=lapse_seconds))
        if form.kind == "Absolute":
            schedule["duration"] = _BACKDATED_SECONDS + lapse_seconds
    if form.purpose == "TxProfile" and transaction is not None:
        found["transaction_id"] = transaction
    return found


def stamp(moment: datetime) -> str:
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")
