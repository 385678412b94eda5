"""From the registers of one home to channels: what an empty cell means, and what is a counter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats, Integers
from tieline.inputs.meters.intervals import (
    counter_intervals,
    lengths_from,
    rises_of,
    snapped,
    usual_spacing,
)
from tieline.inputs.tables.channel import Channel, Findings, kilo
from tieline.inputs.tables.meaning import OUTWARD, Meaning
from tieline.inputs.tables.options import Unit, key
from tieline.inputs.tables.series import Series
from user_input.errors import InputError

_IMPLAUSIBLE_KW = 25.0


@dataclass(frozen=True, eq=False)
class Register:
    """The values under one `title`, in the rows that have these `labels` in their columns.

    They are read only when asked for, since a column that is left out may hold anything.
    """

    name: str
    title: str
    labels: dict[str, str]
    said: Meaning
    series: Callable[[], Series]
    stated_unit: Callable[[], Unit | None]
    counts: bool  # Whether the layout itself says that energies are a counter's.


@dataclass
class _Points:
    register: Register
    where: str
    instants: Integers
    values: Floats  # In kW or kWh.
    is_energy: bool
    labels_end: bool
    counts: bool | None = None

    @property
    def coarse_spacing(self) -> int | None:
        """Returns a spacing wider than the table's, such as an hour in every fourth row."""
        spacings = np.diff(self.instants[~np.isnan(self.values)])
        is_even = len(spacings) > 4 and (spacings == spacings.min()).mean() > 0.9
        is_even = is_even and spacings.min() <= 3600 and not (spacings % spacings.min()).any()
        return int(spacings.min()) if is_even else None


def to_channels(
    registers: Sequence[Register], home: str, findings: Findings
) -> dict[Register, Channel]:
    """Turns registers into channels of mean power, each with the sign that the file gives it."""
    points = [_read(register, home, findings) for register in registers]
    aligned = _aligned(points) if len(points) > 1 else []
    _find_counters(points, findings)
    if len(aligned) > 1:
        _fill_idle(aligned, findings)
    return {each.register: _channel(each, home, findings) for each in points}


def _read(register: Register, home: str, findings: Findings) -> _Points:
    series = register.series()
    instants, values = series.ordered(home, findings.notes)
    name = series.sheet.name
    unit: Unit = "kW"
    if not np.isnan(values).all():
        unit = findings.unit(register.stated_unit(), name)
    where = f"{name}: {register.name!r}"
    labels_end = series.times.labels_end
    instants = snapped(instants) if len(instants) else instants
    return _Points(register, where, instants, values / kilo(unit), unit.endswith("h"), labels_end)


def _aligned(points: list[_Points]) -> list[_Points]:
    """Gives the same instants to those that share a regular interval."""
    instants = reduce(np.union1d, (each.instants for each in points))
    usual = usual_spacing(instants) if len(instants) > 2 else None
    alike = [
        p for p in points if usual and p.coarse_spacing in (usual, None) and not p.register.counts
    ]
    for each in alike:
        values = np.full(len(instants), np.nan)
        values[np.searchsorted(instants, each.instants)] = each.values
        each.instants = instants
        each.values = values
    return alike


def _find_counters(points: list[_Points], findings: Findings) -> None:
    """Finds the registers that count upwards, as against those of intervals.

    Where a register's own values leave it open, the home's others decide.
    """
    stated = findings.options.cumulative
    for each in points:
        if stated and not each.is_energy and not np.isnan(each.values).all():
            raise InputError(
                f"{each.where} is a power, but a counter counts energy. Check the unit."
            )
        each.counts = each.is_energy and (_is_counter(each) if stated is None else stated)
    plain = {each.counts for each in points if each.is_energy} - {None}
    for each in (each for each in points if each.counts is None):
        known = each.values[~np.isnan(each.values)]
        rises = rises_of(known) or 0
        is_sparse = plain and len(known) < len(each.values) / 2
        if True in plain or not rises or is_sparse or (not known[0] and (plain or rises == 1)):
            each.counts = True in plain
        else:
            raise InputError(
                f"{each.where} only rises, so it may be a counter's readings, or each interval's "
                f"energy. Set {key('cumulative')} to true, or to false (--no-cumulative)."
            )
    if stated is None and any(each.counts and not each.register.counts for each in points):
        findings.notes.append(
            f"Energies that only rise were read as a counter; {key('cumulative')} overrides that."
        )


def _is_counter(points: _Points) -> bool | None:
    """Whether values count upwards. Energies of intervals go down about as often as up."""
    known = points.values[~np.isnan(points.values)]
    if points.register.counts:
        return True
    if (rises := rises_of(known)) is None or len(known) < 2 or known.min() < 0:
        return False
    hours = np.median(np.diff(points.instants)) / 3600
    is_high = (
        np.median(known) / hours > _IMPLAUSIBLE_KW and np.median(known) > 5 * np.diff(known).max()
    )
    is_long = len(known) > 24 and rises >= (min(3, len(known) / 4) if known[0] else len(known) / 4)
    is_irregular = rises and len(known) > 2 and not usual_spacing(points.instants)
    is_said = "counter" in points.register.said.tags
    return True if (is_high and rises) or is_long or is_irregular or is_said else None


def _fill_idle(points: list[_Points], findings: Findings) -> None:
    """Puts zeros where a register did not run while the home's others did.

    A register that did not run may have an empty cell, or no row. A gap is left a gap.
    """
    table = np.array([each.values for each in points])
    saids = [p.register.said for p in points]
    has_value = ~np.isnan(table)
    is_out = np.array([said.kind in OUTWARD for said in saids])
    for each, said, row in zip(points, saids, table, strict=True):
        peers = [(other.kind, other.split) == (said.kind, said.split) for other in saids]
        is_written = has_value[peers].any(axis=0)
        omits_zeros = np.isnan(row).mean() > 0.25 and not (row == 0).any()
        idle = is_written & (said.split == "tariff" or omits_zeros)
        if np.isnan(row).mean() < 0.1:  # It is written while it rests, so this may be a gap.
            idle &= np.nan_to_num(table[peers]).any(axis=0) & (not each.counts)
        if np.isnan(row).all() or (said.split == "extra" and "extra" in said.tags):
            idle |= has_value.any(axis=0)
        # A whole direction is idle where the other ran, unless it mostly writes its zeros out.
        if not each.counts and (table[peers] == 0).any(axis=0).sum() < (~is_written).sum():
            other = (
                has_value[~is_out] if said.kind in OUTWARD else np.nan_to_num(table[is_out]) != 0
            )
            idle |= ~is_written & other.any(axis=0)
        if (idle := idle & np.isnan(row)).any():
            findings.notes.append("Where a register is empty and another ran, it counts as zero.")
            held = pd.Series(row).ffill().bfill().fillna(0).to_numpy() if each.counts else 0.0
            each.values = np.where(idle, held, row)


def _channel(points: _Points, home: str, findings: Findings) -> Channel:
    instants = points.instants
    values = points.values
    labels_end = points.labels_end
    longest = 60 * findings.options.max_gap_minutes
    notes = findings.notes
    if np.isnan(values).all():
        return Channel(home, "", instants[:0], instants[:0], values[:0])
    if len(instants) < 2:
        raise InputError(
            f"{points.where} has one reading, so its interval is unknown. Two are needed."
        )
    if points.counts:
        findings.layouts.append("cumulative counter")
        starts, seconds, kwh = counter_intervals(instants, values, longest, notes)
        return Channel(home, "", starts, seconds, kwh * 3600 / seconds)

    known = ~np.isnan(values)
    if usual := usual_spacing(instants):
        usual = usual if known.all() else max(points.coarse_spacing or 0, usual)
        on_grid = known | ((instants - instants[np.argmax(known)]) % usual == 0)
        instants = instants[on_grid]
        values = values[on_grid]
        way = -1 if labels_end else 1  # Backwards in time, ends are starts.
        seconds = lengths_from(way * instants[::way], usual)[::way]
    elif points.is_energy:
        raise InputError(
            f"{points.where} has energies at irregular times, so their intervals are unknown. "
            f"If they are a counter's readings, set {key('cumulative')}."
        )
    else:
        notes.append("Power was sampled at irregular times. Each value holds until the next.")
        seconds = np.diff(instants)
        labels_end = False
        seconds[seconds > longest] = min(int(np.median(seconds)), int(longest) or 1)
        instants = instants[:-1]
        values = values[:-1]
    kw = values * (3600 / seconds) if points.is_energy else values
    return Channel(home, "", instants - seconds * labels_end, seconds, kw).at(~np.isnan(kw))
