"""The type of a node's log, and how often a complaint that repeats is written to it."""

from typing import TypeAlias

from structlog.typing import FilteringBoundLogger

Log: TypeAlias = FilteringBoundLogger


def worth_logging(count: int) -> bool:
    """Whether to log a complaint's `count`th time: at first always, and then ever more seldom."""
    return count <= 10 or count.bit_count() == 1
