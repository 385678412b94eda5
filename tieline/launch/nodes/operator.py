"""Runs the grid operator."""

import asyncio
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from grid_operator.mpc import GridOperator
from grid_operator.records.journal import Entry, Journal
from grid_operator.records.tables import ResultTables
from protocol.transports.interface import Port
from protocol.transports.keys import require_privacy
from protocol.transports.router import TcpPort
from tieline.launch.bundles.formats import OperatorBundle
from tieline.launch.nodes.open_files import allow_connections
from tieline.logs import node_log
from tieline.modes import mode_named


def open_tables(
    bundle: OperatorBundle, out: Path, entries: Sequence[Entry], **about: object
) -> ResultTables:
    about = bundle.about | {"encrypted": bundle.keys is not None} | about
    return ResultTables(out, bundle.layout, bundle.settings, about, entries)


def build_operator(bundle: OperatorBundle, out: Path, journal: Journal, port: Port) -> GridOperator:
    layout = bundle.layout
    settings = bundle.settings
    return GridOperator(
        layout,
        settings,
        port,
        journal,
        tables=open_tables(bundle, out, journal.entries),
        planner=mode_named(settings.mode).planner_class(settings.control.bids)(
            layout.grid, settings
        ),
        history=np.array(bundle.history_kw).reshape(-1, len(layout.sizes)),
        log=node_log(bundle.role, bundle.name),
    )


def run_operator(bundle: OperatorBundle, out: Path, insecure: bool = False) -> None:
    require_privacy(bundle.listen, bundle.keys, insecure)
    allow_connections(len(bundle.microgrids))

    async def serve() -> None:
        with (
            closing(
                TcpPort(bundle.listen, bundle.keys, node_log(bundle.role, bundle.name))
            ) as port,
            closing(Journal(out, bundle.settings)) as journal,
        ):
            await build_operator(bundle, out, journal, port).run()

    asyncio.run(serve())
