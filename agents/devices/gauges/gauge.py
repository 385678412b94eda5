"""One quantity that a device reports: its last sound value, and its mean over each slot."""

from collections.abc import Callable
from math import inf
from threading import Lock
from typing import TypeAlias

from agents.clock import Clock
from agents.devices.file.places import Reading
from agents.devices.hubs.interface import Heard, HubLink

_KEPT_SLOTS = 1000  # A household that has lost its parent can write so many rows afterwards.
_NONE = 0.0, 0.0, 0.0
_POLLED_REPEATS = 3
# Takes a number and its unit, and returns the value, or None for an absurd one.
Converter: TypeAlias = Callable[[float, str | None], float | None]


class Gauge:
    """Follows one reading. A value holds until the next, or until it is stale.

    `heard_at` is in the monotonic seconds of its `clock`. Many sensors report only on change. One
    that has never repeated itself is taken for such, if it rests at 0 or `may_rest` at any value.
    """

    def __init__(
        self,
        hub: HubLink,
        quantity: Reading,
        convert: Converter,
        stale_seconds: float,
        slot_seconds: int,
        clock: Clock,
    ) -> None:
        self.clock = clock
        self.may_rest = bool(quantity.entity)
        self.quantity = quantity
        self.value = 0.0
        self.unit = quantity.unit
        self.heard_at = -inf
        self._hub = hub
        self._convert = convert
        self._stale_seconds = stale_seconds
        self._slot_seconds = slot_seconds
        self._lock = Lock()
        self._counted = self.clock.unix()
        self._complaint = "nothing has come"
        self._standing: float | None = None  # The last value, if silence means that it holds.
        self._repeats = 0  # Of one value in a row, until that shows that it is polled.
        # The seconds covered, the integral, and that of the part above 0.
        self._slots: dict[int, tuple[float, float, float]] = {}
        self._integral = 0.0

    @property
    def problem(self) -> str | None:
        is_fresh = self.clock.monotonic() - self.heard_at <= self._stale_seconds
        own = None if is_fresh else f"{self._complaint} on {self.quantity.address}"
        return self._hub.problem or own

    def hear(self, heard: Heard) -> bool:
        """Takes in a report, and returns whether it is a sound and new reading."""
        quantity = self.quantity
        number = quantity.number(heard.payload)
        self.unit = heard.unit or quantity.unit
        has_unit = self.unit in quantity.units or not quantity.units
        value = self._convert(number, self.unit) if number is not None and has_unit else None
        self._standing = value if self._holds_in_silence(value, heard.age is not None) else None
        if number is None:
            self._complaint = f"{heard.payload[:40].decode(errors='replace')!r} holds no number"
        elif not has_unit:
            self._complaint = f"the unit is {self.unit or 'missing'}, which does not fit,"
        elif value is None:
            self._complaint = f"{number:g} is absurd"
        elif heard.age is None:
            if self.heard_at == -inf and quantity.topic:
                self._complaint = "only a retained message has come"
        elif heard.age > self._stale_seconds:
            self._complaint = f"nothing has come for {self._stale_seconds:g} s"
        else:
            self._take(value, heard.age)
            return True
        return False

    def confirm(self) -> None:
        """Renews a value that comes only on change, since the device has shown that it lives."""
        if self._standing is not None:
            self._take(self._standing)

    def forget(self) -> None:
        """Stops renewing a value, since a change of it may have been missed."""
        self._standing = None

    def mean(self, ends: float) -> float | None:
        """Returns the mean over the step that ends at this Unix time.

        That is None unless readings cover at least half of the step.
        """
        with self._lock:
            self._count()
            covered, integral, _ = self._slots.get(round(ends / self._slot_seconds) - 1, _NONE)
        return integral / covered if covered >= self._slot_seconds / 2 else None

    def both_ways(self, ends: float) -> float:
        """Returns how much of that step's power was cancelled by power in the other direction."""
        covered, integral, positive = self._slots.get(round(ends / self._slot_seconds) - 1, _NONE)
        return min(positive, positive - integral) / covered if covered else 0.0

    def total_kwh(self) -> float:
        """Returns the energy that a power has added up to since the start."""
        with self._lock:
            self._count()
            return self._integral / 3600

    def _holds_in_silence(self, value: float | None, is_new: bool) -> bool:
        quantity = self.quantity
        if quantity.on_change or "on_change" in quantity.model_fields_set:
            return quantity.on_change
        if is_new and self._repeats < _POLLED_REPEATS:
            self._repeats = self._repeats + 1 if value == self.value else 0
        is_current = is_new or bool(quantity.entity)  # A retained message may be of any day.
        return is_current and self._repeats < _POLLED_REPEATS and (self.may_rest or value == 0)

    def _take(self, value: float, age: float = 0.0) -> None:
        with self._lock:
            self._count()
            self.value = value
            self.heard_at = self.clock.monotonic() - age
        self._complaint = f"nothing has come for {self._stale_seconds:g} s"

    def _count(self) -> None:
        now = self.clock.unix()
        since = self._counted
        until = now - max(self.clock.monotonic() - self.heard_at - self._stale_seconds, 0)
        since = max(since, until - self._stale_seconds)
        self._counted = now
        while since < until:
            slot = int(since // self._slot_seconds)
            upto = min((slot + 1) * self._slot_seconds, until)
            covered, integral, positive = self._slots.get(slot, _NONE)
            added = (upto - since) * self.value
            self._slots[slot] = covered + upto - since, integral + added, positive + max(added, 0.0)
            self._integral += added
            since = upto
        while len(self._slots) > _KEPT_SLOTS:
            del self._slots[next(iter(self._slots))]
