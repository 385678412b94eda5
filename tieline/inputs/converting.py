"""Turns a file of meter readings, prices or charging sessions into a plain table."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from gridmodel.settings import Time
from tieline.inputs.listings.price_columns import PriceOptions
from tieline.inputs.listings.prices import PriceFile
from tieline.inputs.listings.sessions import SessionOptions, read_sessions, sessions_table
from tieline.inputs.meters.lacking import require_fine_readings
from tieline.inputs.meters.readings import read_meters
from tieline.inputs.meters.wide import wide_table
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.options import Data
from tieline.inputs.tables.sources import find_sources
from user_input.errors import InputError
from user_input.names import some
from user_input.schema import Table, parse

_OPTIONS: dict[str, type[Table]] = {"meters": Data, "prices": PriceOptions, "cars": SessionOptions}


class Converted(NamedTuple):
    """The table's lines, an `account` of what went into it, and what its reader should know."""

    lines: Iterable[str]
    account: list[str]
    notes: list[str]


def converted(path: str, kind: str, flags: dict[str, Any]) -> Converted:
    if kind not in _OPTIONS:
        raise InputError(f"--as {kind}: choose from {', '.join(_OPTIONS)}.")
    given = dict(flags)
    minutes = given.pop("step_minutes", None) if kind != "cars" else None
    seconds = None if minutes is None else parse(Time, {"step_minutes": minutes}, "convert").seconds
    for name in sorted(given.keys() - {"timezone", *_OPTIONS[kind].model_fields}):
        raise InputError(f"--{name.replace('_', '-')} has no use for {kind}. Leave it out.")
    if kind == "meters":
        data = parse(Data, {"path": path} | given, "convert")
        readings = read_meters(data)
        seconds = seconds or Time().seconds
        require_fine_readings(readings, readings.homes, range(*readings.period(), seconds), data)
        lines, notes = wide_table(readings, seconds)
        return Converted(lines, [f"Columns: {line}" for line in readings.account], notes)
    zone = parse(Data, {"timezone": given.pop("timezone", None)}, "convert").timezone
    notes = []
    if kind == "cars":
        sessions = read_sessions(Path(), path, parse(SessionOptions, given, "convert"), zone, notes)
        if unrated := sorted({each.household for each in sessions if not each.max_kw}):
            notes.append(
                f"Nothing shows the charger's rating of {some(unrated)}, so max_kw is left empty, "
                "and a run will ask for it. --max-kw sets it."
            )
        return Converted([sessions_table(sessions)], [], list(dict.fromkeys(notes)))
    options = parse(PriceOptions, given, "convert")
    sources = find_sources(Path(), path, notes)
    prices = PriceFile(sources, path, options, LocalClock(zone), notes, keeps_own_clock=True)
    account = [f"Currency: {prices.currency or 'not stated'}"]
    return Converted(prices.table(seconds), account, list(dict.fromkeys(notes)))
