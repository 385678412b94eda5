"""How long work tells of its progress."""

from collections.abc import Callable
from typing import TypeAlias

# Called with what is being done, how much of it is done, and how much there is.
Progress: TypeAlias = Callable[[str, int, int], None]


def silently(task: str, done: int, total: int) -> None:
    """Reports progress to nobody. It is the default."""
