"""Runs the grid operator."""

import asyncio
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from grid_operator.forecast.grid_forecast import GridForecast
from grid_operator.mpc import GridOperator
from grid_operator.records.journal import Entry, Journal
from grid_operator.records.tables import Layout, ResultTables
from gridmodel.grid import Grid
from protocol.transports.interface import Port
from protocol.transports.keys import require_privacy
from protocol.transports.router import TcpPort
from tieline.launch.bundles.formats import OperatorBundle
from tieline.launch.nodes.open_files import allow_connections
from tieline.logs import node_log
from tieline.modes import mode_named


def open_tables(bundle: OperatorBundle, out: Path, entries: Sequence[Entry]) -> ResultTables:
    return ResultTables(out, _layout(bundle), bundle.settings, bundle.about, entries)


def new_operator(bundle: OperatorBundle, out: Path, journal: Journal, port: Port) -> GridOperator:
    entries = journal.take_entries()
    tables = open_tables(bundle, out, entries)
    log = node_log(bundle.role, bundle.name)
    planner = mode_named(bundle.settings.mode).planner_class()
    layout = _layout(bundle)
    settings = bundle.settings
    history = np.array(bundle.history_kw).reshape(-1, len(layout.sizes))
    forecast = GridForecast(np.array(layout.sizes, dtype=float), settings, history)
    for entry in entries:
        forecast.enter(entry)
    return GridOperator(layout, settings, port, journal, tables, planner, forecast, log)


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
            await new_operator(bundle, out, journal, port).run()

    asyncio.run(serve())


def _layout(bundle: OperatorBundle) -> Layout:
    grid = Grid(len(bundle.microgrids), bundle.lines, bundle.settings.control.losses, bundle.limits)
    return Layout(grid, tuple(bundle.microgrids), tuple(bundle.microgrids.values()))
