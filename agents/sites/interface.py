"""All that a household knows of its meter and its battery."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from gridmodel.assets.battery import Battery


class Order(NamedTuple):
    """The battery's power from this step on, and how it is to answer the home's own meter."""

    plan: Sequence[float]
    expected_kw: float = 0.0
    gain: float = 0.0

    def given(self, net_kw: float) -> list[float]:
        """The plan, once the home's net consumption in this step is known."""
        return [self.plan[0] - self.gain * (net_kw - self.expected_kw), *self.plan[1:]]


class Outcome(NamedTuple):
    """What happened in one step. `soc_kwh` is the charge as it began."""

    net_kw: float
    charge_kw: float
    discharge_kw: float
    soc_kwh: float
    demand_kw: float


class Device(Protocol):
    """It says what it measured and what it can do now, follows an order, and lets go.

    On the wall clock a step `ends` at a Unix time. A real device returns only then, and with
    None if it could not measure the step. `trouble` says why the battery did not do its part in
    the last step. A device replaces its `battery` when what it can do has changed.
    """

    battery: Battery
    trouble: str | None

    @property
    def soc_kwh(self) -> float: ...

    def reading(self, step: int) -> float:
        """The home's net consumption in the step that begins, as far as a meter can tell."""

    def follow(self, step: int, order: Order, ends: float) -> Outcome | None:
        """Carry out the order in this step, within the battery's limits."""

    def release(self, step: int, ends: float) -> Outcome | None:
        """Leave the battery to itself for this step. A simulated one idles."""
