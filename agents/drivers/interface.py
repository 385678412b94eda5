"""What a site needs of a real meter and of each real device. No method here may block."""

from typing import NamedTuple, Protocol

from gridmodel.assets.interface import Asset, Record


class Status(NamedTuple):
    """What a device last reported. `problem` says why that cannot be relied on."""

    state: float
    power_kw: float  # 0 while the device is not ours to plan, and so counts as the home's load.
    problem: str | None


class StepEnd(NamedTuple):
    """What a device did in a step, if that was measured, and why it did not do its part."""

    record: Record | None
    trouble: str | None


class Meter(Protocol):
    """The meter at the home's connection, where import is positive."""

    @property
    def power_kw(self) -> float: ...

    @property
    def problem(self) -> str | None:
        """Why `power_kw` cannot be relied on now."""

    def mean_kw(self, ends: float) -> float | None:
        """Returns the mean over the step that ends at this Unix time, if it was measured."""

    def keep_alive(self) -> None:
        """Asks the meter to go on reporting, if that is due. The site calls this often."""


class Driver(Protocol):
    """Reads and commands the device behind one asset."""

    @property
    def asset(self) -> Asset:
        """What the device can do in the coming steps."""

    def read(self) -> Status: ...

    def command(self, kw: float, until: float, net_kw: float) -> None:
        """Asks for as much of this power as the device can keep up `until` a monotonic time.

        The site repeats this in each turn of its loop. `net_kw` is what the home draws besides.
        """

    def release(self) -> None:
        """Hands the device back to its own control. The site repeats this too."""

    def end_step(self, ends: float, began: Status) -> StepEnd:
        """Returns what the device did in the step that ended at this Unix time."""

    def close(self) -> None: ...
