"""What a site needs of a real meter and of each real device. No method here may block."""

from collections.abc import Collection, Mapping
from math import inf
from types import MappingProxyType
from typing import NamedTuple, Protocol

from gridmodel.assets.interface import Asset, Now, Record


class Slot(NamedTuple):
    """A step, with the Unix time at which it `begins`."""

    step: int
    begins: float
    seconds: int


class Status(NamedTuple):
    """What a device last reported. With a `problem`, the home's own load is not known."""

    state: float
    power_kw: float  # 0 while the device is not ours to plan, and so counts as the home's load.
    problem: str | None = None
    series: Mapping[str, float] = MappingProxyType({})  # Those that it shows at any moment.
    wanted_kw: float = 0.0  # What its owner wants it to take now, whatever was planned.


class Allowance(NamedTuple):
    """The power that the home's connection leaves for a device, and whether that is passed now."""

    least_kw: float = -inf
    most_kw: float = inf
    is_urgent: bool = False


class StepEnd(NamedTuple):
    """What a device did in a step, if that was measured, and why it did not do its part.

    It adds the means of its series, such as what the sun offered to panels.
    """

    record: Record | None
    trouble: str | None = None
    series: Mapping[str, float] = MappingProxyType({})


class Condition(NamedTuple):
    """A device as its owner is told of it. `asked_kw` is None while it is handed back."""

    power_kw: float | None
    asked_kw: float | None
    trouble: str | None


class Meter(Protocol):
    """The meter at a connection, where import is positive."""

    @property
    def value(self) -> float:
        """The power now, in kW."""

    @property
    def problem(self) -> str | None:
        """Why `value` cannot be relied on now."""

    def mean(self, ends: float) -> float | None:
        """Returns the mean over the step that ends at this Unix time, if it was measured."""

    def both_ways(self, ends: float) -> float:
        """Returns the mean power in that step that was both imported and exported."""


class Driver(Protocol):
    """Reads and commands the device behind one asset, and measures some of the home's `series`."""

    @property
    def series(self) -> Collection[str]: ...

    @property
    def condition(self) -> Condition | None:
        """How the device is, if the home has one."""

    def asset(self, slot: Slot) -> Asset:
        """Returns what the device can do from this step on."""

    def read(self) -> Status: ...

    def allow(self, allowance: Allowance) -> None:
        """Sets bounds that come before any command, and before a release."""

    def command(self, kw: float, until: float, now: Now) -> None:
        """Asks for as much of this power as the device can keep up `until` a monotonic time.

        The site repeats this in each turn of its loop. `now` has what the home draws besides, and
        the series as they were expected.
        """

    def release(self) -> None:
        """Hands the device back to its own control. The site repeats this too."""

    def end_step(self, ends: float, began: Status) -> StepEnd:
        """Returns what the device did in the step that ended at this Unix time."""


class Absent:
    """Stands for the battery of a home that has none."""

    condition = None
    series = ()

    def __init__(self, asset: Asset) -> None:
        self._asset = asset

    def asset(self, slot: Slot) -> Asset:
        return self._asset

    def read(self) -> Status:
        return Status(0.0, 0.0)

    def allow(self, allowance: Allowance) -> None:
        """Does nothing."""

    def command(self, kw: float, until: float, now: Now) -> None:
        """Does nothing."""

    def release(self) -> None:
        """Does nothing."""

    def end_step(self, ends: float, began: Status) -> StepEnd:
        return StepEnd((0.0,) * len(self._asset.columns))
