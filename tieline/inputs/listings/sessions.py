"""A list of charging sessions, from a wallbox, an app or a research set."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from gridmodel.arrays import Floats
from node_io.files import csv_text
from tieline.inputs.listings.listing import Listing, sheets_of
from tieline.inputs.listings.stays import Stays
from tieline.inputs.tables.channel import kilo, stated_unit
from tieline.inputs.tables.clock import LocalClock
from tieline.inputs.tables.options import DatedFormat
from tieline.inputs.tables.sources import find_sources
from user_input.errors import InputError
from user_input.names import checked_name, some

COLUMNS = "household", "plug_in", "plug_out", "energy_kwh", "max_kw"
_LARGEST = 1000.0  # In kWh, and in kW.
_USUAL_KW = 3.7, 7.4, 11.0, 22.0
_ABOVE_RATING = 1.05  # What a charger may draw when the voltage is high.
_BRIEFEST_CHARGE_SECONDS = 900  # A briefer one says too little of the power.
_LARGEST_CAR_KWH = 200.0
_READINGS = "starts", "ends"
_NO_ENERGY = {"rate", "counter", *_READINGS}
_AMOUNT = re.compile(r"(?i)[\d.,]+ ?k?wh")
_GROUPED = re.compile(r"(?i)(\d{1,3}([.,]\d{3})*)?( ?wh)?")


class SessionOptions(DatedFormat):
    """What a list of sessions may leave open. `household` takes all of them for one home."""

    unit: str | None = None
    id_column: str | None = None
    value_column: str | None = None
    start_column: str | None = None
    end_column: str | None = None
    household: str | None = None
    max_kw: float | None = Field(default=None, gt=0, le=_LARGEST)


class ChargingSession(NamedTuple):
    """A stay that has ended and brought energy, with its times on `clock`, and its file's line.

    `charging_seconds` is for how long the car drew power, or NaN if that is not known. `max_kw` is
    0 if the charger's rating is not.
    """

    household: str
    plug_in: int
    plug_out: int
    energy_kwh: float
    max_kw: float
    clock: LocalClock
    file: str
    line: int
    charging_seconds: float

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def shows_rating(self) -> bool:
        """Whether it has one, or a time of charging that is not just the length of its stay."""
        longest = self.plug_out - self.plug_in - _BRIEFEST_CHARGE_SECONDS
        return self.max_kw > 0 or _BRIEFEST_CHARGE_SECONDS <= self.charging_seconds <= longest

    @property
    def least_kw(self) -> float:
        """The least rating of a charger that could have given this session."""
        kw = self.energy_kwh * 3600 / (self.plug_out - self.plug_in)
        if self.charging_seconds >= _BRIEFEST_CHARGE_SECONDS:
            drawn_kw = self.energy_kwh * 3600 / self.charging_seconds
            kw = max(kw, min(drawn_kw / _ABOVE_RATING, _USUAL_KW[-1]))
        return kw


def read_sessions(
    folder: Path, path: str, options: SessionOptions, zone: str | None, notes: list[str]
) -> list[ChargingSession]:
    """Returns the sessions of all files at a path, by home and time."""
    sessions: list[ChargingSession] = []
    for sheet in sheets_of(find_sources(folder, path, notes), options, 2, notes):
        if sum(map(any, sheet.head)) > 1:
            sessions += _sessions(Listing(sheet, options, zone, "cars", notes), options)
    homes: dict[str, list[ChargingSession]] = {}
    for each in sessions:
        homes.setdefault(each.household, []).append(each)
    shown_kw = {home: _shown_rating(own) for home, own in homes.items()}
    if shown := sorted({shown_kw[each.household] for each in sessions if not each.max_kw} - {0}):
        notes.append(
            f"Where {path} gives no charger's rating, it is the least usual one that fits each "
            f"home's times of charging: {some([f'{kw:g}' for kw in shown])} kW. "
            "`max_kw` (--max-kw) sets it."
        )
    filled = (each._replace(max_kw=each.max_kw or shown_kw[each.household]) for each in sessions)
    return sorted({each[:5]: each for each in filled}.values(), key=lambda each: each[:3])


def _shown_rating(sessions: list[ChargingSession]) -> float:
    """Returns the rating of a home's charger if one of its sessions shows that, or else 0.

    A stay alone does not, since a car may have been full long before it left.
    """
    if not any(each.shows_rating for each in sessions):
        return 0.0
    kw = max(max(each.least_kw, each.max_kw) for each in sessions)
    return next((usual for usual in _USUAL_KW if kw <= usual), float(np.ceil(kw)))


def sessions_table(sessions: list[ChargingSession]) -> str:
    rows = (
        (home, clock.label(plug_in), clock.label(plug_out), f"{kwh:.10g}", f"{kw:g}" if kw else "")
        for home, plug_in, plug_out, kwh, kw, clock, *_ in sessions
    )
    return csv_text([COLUMNS, *rows])


def _sessions(listing: Listing, options: SessionOptions) -> Iterator[ChargingSession]:
    stays = Stays(listing, options.start_column, options.end_column)
    energy = _energy_columns(listing, options)
    listing.read_rows(stays.arrival.date, energy, skips=True)
    has_ended = stays.have_ended()
    listing.body = listing.body[has_ended]
    kwh = _energies(listing, energy, options) if has_ended.any() else np.zeros(0)
    amounts = pd.Series(kwh, listing.body.index)
    is_possible = (kwh >= 0) & (kwh <= _LARGEST)
    listing.leave_out(~is_possible, f"the energy is no number from 0 to {_LARGEST:g} kWh")
    listing.body = listing.body[amounts[listing.body.index] > 0]
    if idle := int((~has_ended).sum() + (kwh == 0).sum()):
        cause = "sessions have not ended, or brought no energy"
        listing.notes.append(f"{listing.name}: {idle:,} {cause}.")
    if listing.body.empty:
        return
    plug_in, plug_out, clock = stays.instants()
    rows = zip(
        _households(listing, options),
        plug_in.tolist(),
        plug_out.tolist(),
        amounts[listing.body.index].tolist(),
        _rates(listing, options).tolist(),
        listing.body.index,
        stays.charging_seconds().tolist(),
        strict=True,
    )
    for home, begins, ends, amount, kw, row, seconds in rows:
        yield ChargingSession(home, begins, ends, amount, kw, clock, listing.name, row + 1, seconds)


def _energy_columns(listing: Listing, options: SessionOptions) -> list[int]:
    """Returns the column of the energy, or else those of a meter's readings before and after."""
    if options.value_column:
        return [listing.named(options.value_column)]
    words = listing.words
    usable = [n for n in listing.untimed if listing.header.samples[n] and "other" not in words[n]]
    usable_alone = [n for n in usable if not words[n] & _NO_ENERGY]
    found = [n for n in usable_alone if "energy" in words[n]]
    found = found or [n for n in usable_alone if _are_energies(listing.header.samples[n])]
    found = [n for n in found if stated_unit(listing.titles[n]) in ("kWh", "Wh")] or found
    found = [n for n in found if "lesser" not in words[n]] or found
    if len(found) == 1:
        return found
    before, after = ([n for n in usable if {"counter", tag} <= words[n]] for tag in _READINGS)
    if not found and len(before) == len(after) == 1:
        return before + after
    names = some([repr(listing.titles[n]) for n in found])
    cause = f"{names} may each be" if found else "the header lacks energy_kwh, which is"
    raise listing.header.error(f"{cause} the energy. Name it with `value_column` (--value-column).")


def _are_energies(cells: list[str]) -> bool:
    """Whether cells read like "9 kWh", and vary more than a car's capacity would."""
    return bool(_AMOUNT.fullmatch(cells[0])) and 2 * len(set(cells)) > len(cells)


def _energies(listing: Listing, columns: list[int], options: SessionOptions) -> Floats:
    title = listing.titles[columns[-1]]
    cells = {cell for n in columns for cell in listing.cells(n)}
    given = stated_unit(f"({options.unit})")
    unit = stated_unit(title) or stated_unit(" ".join(cells)) or given
    # Nobody counts thousandths of a Wh, so 21.500 and 21,500 are both above twenty thousand.
    is_grouped = unit == "Wh" and not options.decimal and all(map(_GROUPED.fullmatch, cells))
    noise = "wh|[.,]" if is_grouped else unit or ""
    readings = [listing.numbers(n, noise, skips=True) for n in columns]
    values = readings[0] if len(columns) == 1 else readings[1] - readings[0]
    if not unit and np.nanmedian(values) > 1 and np.nanmax(values) <= _LARGEST_CAR_KWH:
        unit = "kWh"
    elif not unit and np.nanmedian(values) > 5 * _LARGEST_CAR_KWH:
        unit = "Wh"
    if unit not in ("kWh", "Wh"):
        raise InputError(f"{listing.name}: is {title!r} in kWh or in Wh? Set `unit` (--unit).")
    if options.unit and unit != given:
        raise InputError(
            f"{listing.name} has {unit}, and not {options.unit}. Leave `unit` (--unit) out."
        )
    return values / kilo(unit)


def _rates(listing: Listing, options: SessionOptions) -> Floats:
    """Returns each session's highest power, or 0 where that is not known."""
    column = min(listing.tagged("rate"), default=None)
    if options.max_kw or column is None:
        return np.full(len(listing.body), options.max_kw or 0.0)
    unit = stated_unit(listing.titles[column]) or "kW"
    kw = listing.numbers(column, unit) / kilo(unit)
    is_ours = listing.titles[column] == COLUMNS[-1]  # Other lists write 0 for what is not known.
    is_low = kw <= 0 if is_ours else kw < 0
    for index in np.flatnonzero(is_low | (kw > _LARGEST)).tolist():
        cause = f"{listing.titles[column]} is {kw[index]:g}, but must be above 0 to {_LARGEST:g}"
        raise listing.error(index, f"{cause}. Check its unit.")
    return np.nan_to_num(kw)


def _households(listing: Listing, options: SessionOptions) -> list[str]:
    """Returns whose each session is: by a column of homes, chargers or users, or else the file."""
    columns = [
        n
        for tag in ("home", "charger", "driver")
        for n, words in enumerate(listing.words)
        if words - {"charging"} == {tag} and (tag == "home" or all(listing.cells(n)))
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
