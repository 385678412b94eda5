"""A list of charging sessions, from a wallbox, an app or a research set."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field

from gridmodel.arrays import Floats, Integers
from gridmodel.errors import InputError
from gridmodel.names import checked_name, some
from node_io.files import csv_text
from tieline.inputs.listings.listing import Listing, sources_of
from tieline.inputs.meters.channel import kilo, stated_unit
from tieline.inputs.meters.clock import NEVER, Clock
from tieline.inputs.meters.numbers import MISSING
from tieline.inputs.meters.options import Data, DateOrder, Format
from tieline.inputs.meters.sheet import Sheet
from tieline.inputs.meters.stamps import DAY

COLUMNS = "household", "plug_in", "plug_out", "energy_kwh", "max_kw"
_LARGEST = 1000.0  # In kWh, and in kW.
_USUAL_KW = 3.7, 7.4, 11.0, 22.0
_LARGEST_CAR_KWH = 200.0


class SessionOptions(Format):
    """What a list of sessions may leave open. `household` takes all of them for one home."""

    date_order: DateOrder | None = None
    unit: str | None = None
    id_column: str | None = None
    value_column: str | None = None
    household: str | None = None
    max_kw: float | None = Field(default=None, gt=0, le=_LARGEST)


class Session(NamedTuple):
    """A stay that has ended and brought energy, with its times on `clock`, and its file's line."""

    household: str
    plug_in: int
    plug_out: int
    energy_kwh: float
    max_kw: float
    clock: Clock
    file: str
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"


def read_sessions(
    folder: Path, path: str, options: SessionOptions, zone: str | None, notes: list[str]
) -> list[Session]:
    """Returns the sessions of all files at a path, by home and time."""
    data = Data(**options.model_dump(include={*Format.model_fields, "date_order"}), timezone=zone)
    sessions: list[Session] = []
    for source in sources_of(folder, path, options, notes):
        if sum(map(any, Sheet(source, options, []).head)) > 1:
            sessions += _sessions(Listing(source, data, "cars", notes), options, notes)
    needed_kw: dict[str, float] = {}
    for each in sessions:
        kw = each.energy_kwh * 3600 / (each.plug_out - each.plug_in)
        needed_kw[each.household] = max(needed_kw.get(each.household, 0.0), kw)
    usual_kw = {
        home: next((usual for usual in _USUAL_KW if kw <= usual), float(np.ceil(kw)))
        for home, kw in needed_kw.items()
    }
    if guessed := sorted({usual_kw[each.household] for each in sessions if not each.max_kw}):
        notes.append(
            f"{path} gives no charger's rating, so it is the least usual one that fits each home's "
            f"sessions: {some([f'{kw:g}' for kw in guessed])} kW. `max_kw` (--max-kw) sets it."
        )
    filled = (each._replace(max_kw=each.max_kw or usual_kw[each.household]) for each in sessions)
    return sorted({each[:5]: each for each in filled}.values(), key=lambda each: each[:3])


def sessions_table(sessions: list[Session]) -> str:
    rows = (
        (home, clock.label(plug_in), clock.label(plug_out), f"{kwh:.10g}", f"{kw:g}")
        for home, plug_in, plug_out, kwh, kw, clock, *_ in sessions
    )
    return csv_text([COLUMNS, *rows])


def _sessions(listing: Listing, options: SessionOptions, notes: list[str]) -> Iterator[Session]:
    arrival = _moment(listing, "arrives", "starts")
    departure = _moment(listing, "leaves", "ends")
    energy = _energy_column(listing, options)
    listing.read_rows(arrival[0], [energy])
    last_column = departure[0] if departure[1] is None else departure[1]
    has_ended = np.array([cell.lower() not in MISSING for cell in listing.cells(last_column)])
    listing.body = listing.body[has_ended]
    kwh = _energies(listing, energy, options) if has_ended.any() else np.zeros(0)
    listing.body = listing.body[kwh != 0]
    if idle := int((~has_ended).sum() + (kwh == 0).sum()):
        notes.append(f"{listing.name}: {idle:,} sessions have not ended, or brought no energy.")
    if listing.body.empty:
        return
    plug_in, plug_out, clock = _stays(listing, arrival, departure)
    rows = zip(
        _households(listing, options),
        plug_in.tolist(),
        plug_out.tolist(),
        kwh[kwh != 0].tolist(),
        _rates(listing, options).tolist(),
        listing.body.index,
        strict=True,
    )
    for home, begins, ends, amount, kw, row in rows:
        yield Session(home, begins, ends, amount, kw, clock, listing.name, row + 1)


def _moment(listing: Listing, *tags: str) -> tuple[int, int | None]:
    """Returns the columns of a date and of its time of day. The plug's times come first."""

    def among(columns: list[int]) -> int | None:
        usable = [n for n in columns if "other" not in listing.words[n]]
        return next((n for tag in tags for n in usable if tag in listing.words[n]), None)

    date = among(listing.dates)
    clock = among(listing.clocks)
    if date is None and clock is not None and len(listing.dates) == 1:
        return listing.dates[0], clock
    if date is None:
        name = "plug_in" if "arrives" in tags else "plug_out"
        raise listing.sheet.error(listing.header.row, f"the header lacks {name}, with its times.")
    return date, None if ":" in "".join(listing.header.samples[date]) else clock


def _stays(
    listing: Listing, arrival: tuple[int, int | None], departure: tuple[int, int | None]
) -> tuple[Integers, Integers, Clock]:
    arrived = listing.times(*arrival, "start")
    left = listing.times(*departure, "start")
    if bool(arrived.clock.tzinfo) != bool(left.clock.tzinfo):
        raise InputError(f"{listing.name}: only some times give their zone. Set --timezone.")
    plug_in = arrived.first[:, 0]
    for index in np.flatnonzero((plug_in == NEVER) | (left.first[:, 0] == NEVER)).tolist():
        raise listing.error(index, f"the clock in {arrived.clock} skipped this time.")
    # A stay may end in the second of the two hours that the clock shows alike.
    plug_out = np.where(left.first[:, 0] > plug_in, left.first[:, 0], left.last[:, 0])
    if arrival[0] == departure[0]:  # One date serves both, so an earlier time is the next day's.
        plug_out = plug_out + DAY * (plug_out < plug_in)
    for index in np.flatnonzero(plug_out <= plug_in).tolist():
        raise listing.error(index, "plug_out is not after plug_in. Mend one of them.")
    return plug_in, plug_out, arrived.clock


def _energy_column(listing: Listing, options: SessionOptions) -> int:
    if options.value_column:
        return listing.named(options.value_column)
    found = [
        n
        for n, words in enumerate(listing.words)
        if "energy" in words and not words & {"other", "rate", "starts", "ends"}
        if n not in (*listing.dates, *listing.clocks) and listing.header.samples[n]
    ]
    found = [n for n in found if stated_unit(listing.titles[n]) in ("kWh", "Wh")] or found
    if len(found) != 1:
        names = some([repr(listing.titles[n]) for n in found])
        cause = f"{names} may each be" if found else "the header lacks energy_kwh, which is"
        raise listing.sheet.error(
            listing.header.row, f"{cause} the energy. Name it with `value_column` (--value-column)."
        )
    return found[0]


def _energies(listing: Listing, column: int, options: SessionOptions) -> Floats:
    title = listing.titles[column]
    in_cells = stated_unit(" ".join(set(listing.cells(column))))
    unit = stated_unit(title) or in_cells or (options.unit and stated_unit(f"({options.unit})"))
    values = listing.numbers(column, unit or "")
    if not unit and np.nanmedian(values) > 1 and np.nanmax(values) <= _LARGEST_CAR_KWH:
        unit = "kWh"
    elif not unit and np.nanmedian(values) > 5 * _LARGEST_CAR_KWH:
        unit = "Wh"
    if unit not in ("kWh", "Wh"):
        raise InputError(f"{listing.name}: is {title!r} in kWh or in Wh? Set `unit` (--unit).")
    return _checked(listing, values / (1.0 if unit == "kWh" else 1000.0), title, "from 0")


def _rates(listing: Listing, options: SessionOptions) -> Floats:
    """Returns each session's highest power, or 0 where that is not known."""
    column = next((n for n, words in enumerate(listing.words) if "rate" in words), None)
    if options.max_kw or column is None:
        return np.full(len(listing.body), options.max_kw or 0.0)
    unit = stated_unit(listing.titles[column]) or "kW"
    kw = listing.numbers(column, unit) / kilo(unit)
    return _checked(listing, kw, listing.titles[column], "above 0")


def _checked(listing: Listing, values: Floats, title: str, least: str) -> Floats:
    for index in np.flatnonzero(np.isnan(values)).tolist():
        raise listing.error(index, f"{title} is empty. Fill it in.")
    is_low = values <= 0 if least == "above 0" else values < 0
    for index in np.flatnonzero(is_low | (values > _LARGEST)).tolist():
        cause = f"{title} is {values[index]:g}, but must be {least} to {_LARGEST:g}"
        raise listing.error(index, f"{cause}. Check its unit.")
    return values


def _households(listing: Listing, options: SessionOptions) -> list[str]:
    """Returns whose each session is: by a column of homes, chargers or users, or else the file."""
    columns = [
        n
        for tag in ("home", "charger", "driver")
        for n, words in enumerate(listing.words)
        if words == {tag} and (tag == "home" or all(listing.cells(n)))
    ]
    if options.id_column:
        columns = [listing.named(options.id_column)]
    if options.household or not columns:
        return [options.household or listing.sheet.stem.partition(".")[0]] * len(listing.body)
    names = []
    for index, cell in enumerate(listing.cells(columns[0])):
        try:
            names.append(checked_name(cell.removesuffix(".0")))
        except ValueError as error:
            raise listing.error(index, f"{error}.") from None
    return names
