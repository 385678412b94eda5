"""A charger's power, from whichever of the many forms of its meter values it sends."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from math import isfinite
from typing import Any

from agents.devices.file.places import KW_PER_AMP

POWER = "Power.Active.Import"
ENERGY = "Energy.Active.Import.Register"
_CURRENT = "Current.Import"
_LARGEST_KW = 100.0


class MeterValues:
    """Takes the power if the charger gives one, or else the register's rise, or else the current.

    Some chargers always give a power of 0, and some registers drop to zero and come back.
    """

    def __init__(self) -> None:
        self._register: tuple[float, float] | None = None  # Its time, and its kWh.

    def power_kw(self, value: Mapping[str, Any]) -> float | None:
        samples = value["sampled_value"]
        power_kw = _total(samples, POWER, {"W": 0.001, "kW": 1.0})
        current_kw = _total(samples, _CURRENT, {"A": KW_PER_AMP})
        risen_kw = self._rise(_total(samples, ENERGY, {"Wh": 0.001, "kWh": 1.0}), value)
        known = [kw for kw in (power_kw, risen_kw, current_kw) if kw is not None]
        return next((kw for kw in known if kw), known[0] if known else None)

    def _rise(self, kwh: float | None, value: Mapping[str, Any]) -> float | None:
        try:
            time = datetime.fromisoformat(value["timestamp"]).timestamp()
        except (ValueError, KeyError, TypeError):
            return None
        before = self._register
        if kwh is None or (before and time == before[0]):
            return None
        self._register = time, kwh
        if not before:
            return None
        kw = (kwh - before[1]) / (time - before[0]) * 3600
        return kw if 0 <= kw <= _LARGEST_KW else None


def _total(
    samples: Iterable[Mapping[str, str]], measurand: str, units: Mapping[str, float]
) -> float | None:
    """Returns a measurand as a whole, or else as the sum of its phases."""
    by_phase = {}
    for sample in samples:
        if sample.get("measurand", ENERGY) == measurand and sample.get("phase") != "N":
            with suppress(ValueError, KeyError, TypeError):
                number = float(sample["value"]) * units[sample.get("unit") or next(iter(units))]
                if isfinite(number):
                    by_phase[sample.get("phase", "")[:2]] = number
    return by_phase.get("", sum(by_phase.values())) if by_phase else None
