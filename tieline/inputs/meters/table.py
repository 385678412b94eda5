"""Reduces an ordinary table, of whatever shape, to registers: one label, and values over time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import chain

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats, Integers
from tieline.inputs.meters.evidence import sign_of_one_home
from tieline.inputs.meters.homes import channels_of
from tieline.inputs.meters.registers import Register
from tieline.inputs.tables.channel import Channel, Findings, as_unit, is_foreign_unit, stated_unit
from tieline.inputs.tables.columns import find_columns
from tieline.inputs.tables.header import find_header
from tieline.inputs.tables.meaning import Meaning, cell_meaning, meaning
from tieline.inputs.tables.numbers import MISSING
from tieline.inputs.tables.options import Unit, key
from tieline.inputs.tables.rows import by_owner, dated_rows, split_by, without_long_periods
from tieline.inputs.tables.series import Series
from tieline.inputs.tables.sheet import Sheet, plain, texts
from tieline.inputs.tables.times import read_times
from user_input.errors import InputError
from user_input.names import some

_MOST_LABELS = 40


def read_table(sheet: Sheet, findings: Findings) -> Iterator[Channel]:
    table = _Table(sheet, findings)
    homes = {
        owner: list(channels_of(list(table.registers(rows)), owner, sheet, findings))
        for owner, rows in table.owners.items()
    }
    firsts = {owner: channels[0] for owner, channels in homes.items() if channels}
    if table.guessed_id and (cause := sign_of_one_home(firsts)):
        raise InputError(
            f"{sheet.name}: {some(list(homes))} in column {table.guessed_id!r} may be the "
            f"registers of one home: {cause}. Name them with {key('load')} and "
            f"{key('generation')}; or if they are homes, set {key('id_column')}."
        )
    findings.left_out += table.unused
    return chain.from_iterable(homes.values())


class _Table:
    def __init__(self, sheet: Sheet, findings: Findings) -> None:
        self._sheet = sheet
        self._options = options = findings.options
        notes = findings.notes
        self._header = header = find_header(sheet, options)
        columns = find_columns(header, options)
        self._body, self._again = dated_rows(header, columns, notes)
        self._body = without_long_periods(self._body, columns, options, notes)
        if not columns.when.of_day:
            columns = columns._replace(values=self._filled(columns.values))
        self._columns = columns
        self._times = read_times(header, columns.when, self._body, options, notes)
        findings.clocks.append(self._times.clock)
        self._texts = cache(self._distinct)
        self._numbers = cache(self._parsed)
        self._is_history = columns.id is not None and plain(header.cells[columns.id]) == "entity id"
        owner = columns.id
        self._labels = list[int]()
        if owner is not None and self._is_history and self._entities_are_one_home(owner):
            self._labels = [owner]
            owner = None
        self.owners = by_owner(sheet, self._body, owner)
        self._labels += self._label_columns()
        self.guessed_id = header.cells[owner] if owner is not None and columns.id_is_guessed else ""
        used = {*columns.when.written, columns.when.slot, columns.id, *columns.units}
        used |= {*columns.values, *self._labels}
        titled = [n for n, cell in enumerate(header.cells) if cell and header.samples[n]]
        self.unused = [header.cells[n] for n in titled if n not in used]
        shape = "long" if owner is not None or self._labels else "wide"
        shape = "a row for each day" if columns.when.of_day else shape
        findings.layouts.append("Home Assistant history" if self._is_history else shape)

    def registers(self, rows: Integers) -> Iterator[Register]:
        columns = self._columns
        cells = self._header.cells
        groups = [columns.values] if columns.when.of_day else [[n] for n in columns.values]
        kind = np.zeros(len(rows), dtype=np.int64)
        seen = Counter[str]()
        for codes, distinct in map(self._texts, self._labels):
            kind = kind * len(distinct) + codes[rows]
        for own in (rows[places] for places in split_by(kind)) if self._labels else [rows]:
            labels = {cells[n]: self._cell(n, own[0]) for n in self._labels}
            for group in groups:
                title = "" if columns.when.of_day else cells[group[0]]
                said = reduce(Meaning.under, map(cell_meaning, labels.values()), self._said(title))
                words = [title] * (len(groups) > 1 or not labels) + list(labels.values())
                seen[name := " ".join(filter(None, words)) or "readings"] += 1
                yield Register(
                    f"{name} #{seen[name]}" if seen[name] > 1 else name,
                    title,
                    labels,
                    said,
                    partial(self._series, own, group),
                    partial(self._unit, own, group[0], [*labels.values()]),
                    self._is_history,
                )

    def _filled(self, values: list[int]) -> list[int]:
        """Leaves out a meter's empty columns. A home's empty column stays, as one long gap."""
        header = self._header
        filled = [n for n in values if header.samples[n] or self._body[n].notna().any()]
        said = [meaning(header.cells[n]) for n in filled]
        is_meter = said and all(each.is_flow or not each.rest for each in said)
        is_chosen = self._options.load or self._options.generation or self._options.columns
        if not is_meter or is_chosen:
            return values
        return [n for n in values if n in filled or meaning(header.cells[n]).is_flow]

    def _said(self, title: str) -> Meaning:
        """Returns what a column's label says.

        A lone column that names no direction may have it from the title above the table.
        """
        said = meaning(title)
        kinds = {meaning(c).kind for c in self._header.title if not meaning(c).rest}
        if said.kind == "plain" and kinds & {"generation", "load", "import"} == {"generation"}:
            return replace(said, kind="generation") if len(self._columns.values) == 1 else said
        return replace(said, rest="") if self._labels and len(self._columns.values) == 1 else said

    def _cell(self, column: int, row: int) -> str:
        codes, cells = self._texts(column)
        return cells[int(codes[row])]

    def _distinct(self, column: int) -> tuple[Integers, list[str]]:
        return texts(self._body[column])

    def _parsed(self, column: int) -> Floats:
        return self._sheet.numbers(self._body[column], f"column {self._header.cells[column]!r}")

    def _series(self, rows: Integers, columns: list[int]) -> Series:
        times = self._times
        lines = self._body.index.to_numpy()[rows].repeat(len(columns))
        values = np.column_stack([self._numbers(column)[rows] for column in columns]).ravel()
        own = replace(times, first=times.first[rows], last=times.last[rows])
        return Series(self._sheet, lines, own, values, self._again)

    def _unit(self, rows: Integers, column: int, labels: list[str]) -> Unit | None:
        """Returns the unit that the file states nearest to the values."""
        header = self._header
        units = self._columns.units
        near = [header.cells[column], header.units[column], *labels]
        if foreign := next((text for text in near if is_foreign_unit(text)), None):
            raise header.error(f"the unit of {foreign!r} is not kW, W, kWh or Wh.")
        if found := next(filter(None, (stated_unit(text) or as_unit(text) for text in near)), None):
            return found
        if units:
            codes, cells = self._texts(next((n for n in units if n > column), units[-1]))
            written = [cells[n] for n in np.unique(codes[rows]) if cells[n].lower() not in MISSING]
            if len(own := {stated_unit(f"({cell})") for cell in written}) > 1 or None in own:
                cause = f"this home's unit is {written}, not one of kW, W, kWh and Wh."
                raise self._sheet.error(self._body.index[rows[0]], cause)
            if own:
                return own.pop()
        return stated_unit(" ".join(f"({cell})" for cell in header.title))

    def _entities_are_one_home(self, column: int) -> bool:
        options = self._options
        if options.load or options.generation or options.columns:
            return bool(options.load or options.generation or options.columns == "one-home")
        said = [meaning(entity) for entity in self._texts(column)[1]]
        return len(said) > 1 and any(it.kind not in ("plain", "load") or it.part for it in said)

    def _label_columns(self) -> list[int]:
        """Finds the columns that say what a row is, or tell the rows of one time apart."""
        wanted = {plain(name) for name in (*self._options.load, *self._options.generation)}
        wanted -= {plain(self._header.cells[n]) for n in self._columns.values}
        found: list[int] = []
        others = []
        for column in self._columns.words + self._columns.units:
            if len(cells := self._texts(column)[1]) <= _MOST_LABELS:
                said = [cell_meaning(cell) for cell in cells]
                is_unit = column in self._columns.units
                speaks = any(it.kind != "plain" and not (is_unit and it.is_flow) for it in said)
                has_plain = any(each.kind == "plain" for each in said)
                # A remark may mention a register, but it leaves rows out, or follows a true label.
                is_remark = "" in cells or (found and speaks and has_plain)
                if (
                    (speaks and (is_unit or not is_remark))
                    or wanted & {*map(plain, cells)}
                    or (not (is_unit or is_remark) and any(map(stated_unit, cells)))
                ):
                    found.append(column)
                elif len(cells) > 1 and not is_unit:
                    others.append(column)
        if others:
            owner = np.zeros(len(self._body), dtype=np.int64)
            for number, rows in enumerate(self.owners.values()):
                owner[rows] = number
            keys = pd.DataFrame({n: self._texts(n)[0] for n in (*self._labels, *found, *others)})
            keys[-1] = owner
            keys[-2] = self._times.first[:, 0]
            for column in others:
                known = [-1, -2, *self._labels, *found]
                parted = keys.duplicated(known).sum() - keys.duplicated([*known, column]).sum()
                found += [column] * bool(parted > len(keys) / 10)
        return found
