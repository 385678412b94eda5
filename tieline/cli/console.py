"""What the commands show: errors without tracebacks, progress bars and tables."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from math import inf
from time import monotonic
from typing import TYPE_CHECKING

from tieline.launch.exits import INTERRUPTED
from tieline.launch.interrupts import is_interrupt
from tieline.launch.progress import Progress

if TYPE_CHECKING:
    import pandas as pd

_QUIET_SECONDS = 15.0


@contextmanager
def stoppable(advice: str | Callable[[], str]) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, Exception) as error:
        if not is_interrupt(error):
            raise
        say(f"Stopped. {advice() if callable(advice) else advice}")
        sys.exit(INTERRUPTED)


def say(message: str) -> None:
    sys.stderr.write(message + "\n")


def warn(notes: Iterable[str], most: int = 20) -> None:
    found = list(notes)
    for note in found[:most]:
        say(f"Warning: {note}")
    if len(found) > most:
        say(f"Warning: and {len(found) - most} more. `tieline check` prints them all.")


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Shows a bar for each task on a terminal, and elsewhere a plain line now and then."""
    from rich import progress as bars
    from rich.console import Console

    from tieline import logs

    columns = (
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
    )
    is_terminal = sys.stderr.isatty()
    tasks = {}
    said = dict[str, float]()
    with (
        bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            *columns,
            console=Console(stderr=True),
            refresh_per_second=4,
        )
        if is_terminal
        else nullcontext() as display
    ):

        def show(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = display.add_task(task) if display else None
            is_due = monotonic() > said.get(task, -inf) + _QUIET_SECONDS
            if is_due and not display and logs.options.format == "text":
                say(f"{task}: {done:,} of {total:,}" if total else f"{task}: {done:,}")
                said[task] = monotonic()
            if display and (bar := tasks[task]) is not None:
                display.update(bar, completed=done, total=total or None)

        yield show


def print_table(table: "pd.DataFrame") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    widths = []
    for index, name in enumerate(table.columns):
        words = [*name.replace("all links", "all_links").split(), *map(str, table[name])]
        widths.append(width := max(map(len, words)))
        shown.add_column(Text(name), justify="right" if index else "left", width=width)
    for row in table.to_numpy():
        shown.add_row(*(Text(str(cell)) for cell in row))
    console = Console()
    console.width = max(
        console.width, sum(widths) + 3 * len(widths)
    )  # Figures must never be cut short.
    console.print(shown)
