"""One quantity that a device reports: its last sound value, and its mean over each slot."""

from collections.abc import Callable
from time import monotonic, time

from agents.drivers.device_file import Reading

_KEPT_SLOTS = 1000  # A household that has lost its parent can write so many rows afterwards.


class Gauge:
    """Follows one reading. A value holds until the next, or until it is stale.

    `convert` says None to an absurd value. `heard_at` is on the monotonic clock.
    """

    def __init__(
        self,
        quantity: Reading,
        convert: Callable[[float], float | None],
        stale_seconds: float,
        slot_seconds: int,
    ) -> None:
        self.quantity = quantity
        self.value = 0.0
        self._convert = convert
        self._stale_seconds = stale_seconds
        self._slot_seconds = slot_seconds
        self.heard_at = -float("inf")
        self._counted = time()
        self._complaint = "nothing has come"
        self._standing: float | None = None  # The last value, if silence means that it holds.
        self._slots: dict[int, tuple[float, float]] = {}  # The seconds covered, and the integral.

    @property
    def problem(self) -> str | None:
        is_fresh = monotonic() - self.heard_at <= self._stale_seconds
        return None if is_fresh else f"{self._complaint} on {self.quantity.topic}"

    def hear(self, payload: bytes, retained: bool) -> bool:
        """Takes in a message, and returns whether it is a sound and new reading."""
        number = self.quantity.number(payload)
        value = None if number is None else self._convert(number)
        self._standing = value if self.quantity.on_change else None
        if retained:  # MQTT does not say how old it is.
            self._complaint = "only a retained message has come"
        elif number is None:
            self._complaint = f"{payload[:40].decode(errors='replace')!r} holds no number"
        elif value is None:
            self._complaint = f"{number:g} is absurd"
        else:
            self._take(value)
        return value is not None and not retained

    def confirm(self) -> None:
        """Renews a value that comes only on change, since the device has shown that it lives."""
        if self._standing is not None:
            self._take(self._standing)

    def forget(self) -> None:
        """Stops renewing a value, since a change of it may have been missed."""
        self._standing = None

    def _take(self, value: float) -> None:
        self._count()
        self.value = value
        self.heard_at = monotonic()
        self._complaint = f"nothing has come for {self._stale_seconds:g} s"

    def mean(self, ends: float) -> float | None:
        """Returns the mean over the step that ends at this Unix time.

        That is None unless readings cover at least half of the step.
        """
        self._count()
        covered, integral = self._slots.get(round(ends / self._slot_seconds) - 1, (0.0, 0.0))
        return integral / covered if covered >= self._slot_seconds / 2 else None

    def _count(self) -> None:
        now = time()
        since = self._counted
        until = now - max(monotonic() - self.heard_at - self._stale_seconds, 0)
        since = max(since, until - self._stale_seconds)
        self._counted = now
        while since < until:
            slot = int(since // self._slot_seconds)
            upto = min((slot + 1) * self._slot_seconds, until)
            covered, integral = self._slots.get(slot, (0.0, 0.0))
            self._slots[slot] = covered + upto - since, integral + (upto - since) * self.value
            since = upto
        while len(self._slots) > _KEPT_SLOTS:
            del self._slots[next(iter(self._slots))]
