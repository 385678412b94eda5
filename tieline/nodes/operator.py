"""Runs the grid operator."""

import asyncio
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from grid_operator.books import Books, Layout
from grid_operator.journal import Entry, Journal
from grid_operator.mpc import GridOperator
from gridmodel.grid import Grid
from protocol.keys import require_privacy
from protocol.router import TcpPort
from protocol.transport import Port
from tieline.logs import node_log
from tieline.nodes.bundles import OperatorBundle
from tieline.nodes.limits import allow_connections


def open_books(bundle: OperatorBundle, out: Path, entries: Iterable[Entry]) -> Books:
    return Books(out, _layout(bundle), bundle.settings, bundle.about, entries)


def new_operator(bundle: OperatorBundle, out: Path, journal: Journal, port: Port) -> GridOperator:
    books, log = open_books(bundle, out, journal.entries), node_log(bundle.role, bundle.name)
    return GridOperator(_layout(bundle), bundle.settings, port, journal, books, log)


def run_operator(bundle: OperatorBundle, out: Path, insecure: bool = False) -> None:
    require_privacy(bundle.listen, bundle.keys, insecure)
    allow_connections(len(bundle.microgrids))

    async def serve() -> None:
        with (
            closing(
                TcpPort(bundle.listen, bundle.keys, node_log(bundle.role, bundle.name))
            ) as port,
            closing(Journal(out, bundle.fingerprint)) as journal,
        ):
            await new_operator(bundle, out, journal, port).run()

    asyncio.run(serve())


def _layout(bundle: OperatorBundle) -> Layout:
    grid = Grid(len(bundle.microgrids), bundle.lines, bundle.settings.control.losses)
    return Layout(grid, tuple(bundle.microgrids), tuple(bundle.microgrids.values()))
