"""What each column of an ordinary table is for."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from tieline.inputs.tables.channel import stated_unit
from tieline.inputs.tables.header import Header, no_dates
from tieline.inputs.tables.meaning import meaning
from tieline.inputs.tables.numbers import is_number
from tieline.inputs.tables.options import Data, key
from tieline.inputs.tables.sheet import plain
from tieline.inputs.tables.stamps import DAY, clock_seconds, is_count, is_stamp, range_start
from user_input.names import suggestion

SLOTS_A_DAY = (24, 48, 96, 144, 288)
# The words that name a column of ids, the best first, each with those that may stand beside it.
_ID_TAGS = {"home": ("number", "register", "serial"), "number": ("time",), "serial": ("number",)}
_WHOLE = re.compile(r"(\d+)([.,]0)?")
_SLOT = re.compile(r"[A-Z]?\d+([.,]0)?")  # As in 7, H7 and Q7.


class When(NamedTuple):
    """The columns that give a row's time, by their places in the header.

    Beside a bare `date`, `clock` has the time of day, or else `slot` an interval's number within
    the day. Where a row is a whole day, `of_day` has the second at which each column begins.
    """

    date: int
    clock: int | None = None
    slot: int | None = None
    of_day: Mapping[int, int] = {}
    end: int | None = None

    @property
    def written(self) -> list[int]:
        """The columns of the date and the time of day."""
        return [n for n in (self.date, self.clock) if n is not None]


class Columns(NamedTuple):
    """The role of each column of a meter's table. `words` may tell registers apart."""

    when: When
    id: int | None
    id_is_guessed: bool
    units: list[int]
    words: list[int]
    values: list[int]


def find_columns(header: Header, options: Data) -> Columns:
    cells = header.cells
    samples = header.samples

    def named(setting: str) -> int | None:
        name = getattr(options, setting)
        return column_named(header, name, f" for {key(setting)}") if name else None

    stamped, clocks = _written_times(header)
    own = range(len(cells))
    if (time := named("time_column")) is None:
        dates = time_columns(header)[0]
        if not dates and not any(map(is_stamp, samples[0])):
            raise no_dates(header.sheet)
        time = min(dates or [0], key=lambda n: "end" in meaning(cells[n]).tags)
        time, own = _finest_table(header, time, stamped)
    rest = [n for n in own if n not in (time, *stamped, *clocks)]
    ends = [n for n in stamped if n in own and n != time and "end" in meaning(cells[n]).tags]
    has_time_of_day = any(":" in cell for cell in samples[time])
    when = When(time) if has_time_of_day else with_time_of_day(header, time, rest, options)
    rest = [n for n in rest if n not in when.of_day and n != when.slot]
    units = [n for n in rest if meaning(cells[n]).is_only("unit")]
    rest = [n for n in rest if n not in units]
    if (id_ := named("id_column")) is None:
        id_ = _id_column(header, [n for n in rest if cells[n]], time, bool(when.of_day))
    is_guessed = id_ is not None and not (
        options.id_column or options.columns or _is_label(cells[id_])
    )
    if is_guessed and (options.load or options.generation) and id_ is not None:
        chosen = {plain(name) for name in (*options.load, *options.generation)}
        id_ = id_ if chosen <= set(map(plain, cells)) else None
    rest = [n for n in rest if n != id_]
    words = [n for n in rest if samples[n] and not all(map(is_number, samples[n]))]
    values = [*when.of_day] or _value_columns(header, rest, named("value_column"), options)
    words = [n for n in rest if n not in values and (n in words or _is_label(cells[n]))]
    words = [n for n in words if not meaning(cells[n]).is_only("remark", "slot")]
    return Columns(
        when._replace(end=min(ends, default=None)), id_, is_guessed, units, words, values
    )


def with_time_of_day(header: Header, date: int, candidates: list[int], options: Data) -> When:
    """Finds what gives the time of day, for a column that has only dates."""
    cells = header.cells
    samples = header.samples
    if clocks := _written_times(header)[1]:
        return When(date, clock=min(clocks, key=lambda n: "end" in meaning(cells[n]).tags))
    if options.columns == "homes":
        return When(date)
    if of_day := _of_day(header, candidates, options):
        return When(date, of_day=of_day)
    if len(set(samples[date])) == len(samples[date]):
        return When(date)
    slots = [n for n in candidates if _is_slot(cells[n], samples[n])]
    if options.columns == "one-home":  # Else numbers that count up within a day may be ids.
        # A column that only numbers the rows fits too, but stands further left.
        slots += [n for n in reversed(candidates) if _counts_intervals(samples[n])]
    return When(date, slot=next(iter(slots), None))


def column_named(header: Header, name: str, purpose: str = "") -> int:
    """Returns the column that a user has named. The error adds the `purpose` to that name."""
    words = list(map(plain, header.cells))
    if plain(name) not in words:
        cause = f"no column {name!r}{purpose}; {suggestion(name, header.cells)}"
        raise header.error(cause)
    return words.index(plain(name))


def time_columns(header: Header) -> tuple[list[int], list[int]]:
    """Returns the columns of dates, whether written or counted, and those of times of day."""
    stamped, clocks = _written_times(header)
    counted = [
        n
        for n, samples in enumerate(header.samples)
        if n not in stamped and 2 * sum(map(is_count, samples)) > len(samples)
        if not n or _is_timely(header.cells[n]) or "plug" in header.cells[n].lower()
        if "counter" not in meaning(header.cells[n]).tags and not stated_unit(header.cells[n])
    ]
    return stamped or counted, clocks


def _written_times(header: Header) -> tuple[list[int], list[int]]:
    samples = header.samples
    filled = [n for n, found in enumerate(samples) if found]
    spread = {n: samples[n][:: len(samples[n]) // 8 + 1] for n in filled}
    stamped = [n for n in filled if 2 * sum(map(is_stamp, spread[n])) >= len(spread[n])]
    stamped = [n for n in stamped if not samples[n][0].isdigit() or _is_timely(header.cells[n])]
    return stamped, [n for n in filled if clock_seconds(range_start(samples[n][0])) is not None]


def _finest_table(header: Header, time: int, stamped: list[int]) -> tuple[int, range]:
    """Returns the times and the columns of the finest of tables that stand side by side."""
    samples = header.samples
    firsts = [n for n in stamped if header.cells[n] == header.cells[time]]
    days_a_row = {n: len({cell[:10] for cell in samples[n]}) / len(samples[n]) for n in firsts}
    if len(set(days_a_row.values())) < 2:
        return time, range(len(header.cells))
    time = min(firsts, key=days_a_row.__getitem__)
    return time, range(time, next((n for n in firsts if n > time), len(header.cells)))


def _is_timely(cell: str) -> bool:
    return bool(meaning(cell).tags & {"time", "end", "utc"})


def _is_label(cell: str) -> bool:
    return meaning(cell).is_only("home", "serial", "number", "register", beside=["time"])


def _is_slot(cell: str, samples: list[str]) -> bool:
    is_named = meaning(cell).is_only("slot", beside=("number", "end", "time"))
    return is_named and all(map(_SLOT.fullmatch, samples)) and len(set(samples)) > 1


def _counts_intervals(samples: list[str]) -> bool:
    """Whether whole numbers form a run as long as a day's hours, in any order."""
    numbers = {int(match[1]) for match in map(_WHOLE.fullmatch, samples) if match}
    return len(numbers) >= 23 and max(numbers) - min(numbers) <= len(numbers)


def _of_day(header: Header, candidates: list[int], options: Data) -> dict[int, int]:
    """Returns the columns that each stand for an interval of the day, with its start."""
    cells = header.cells
    found = {n: re.search(r"(?i)\d?\d:\d\d(:\d\d)?( ?[ap]m)?", cells[n]) for n in candidates}
    times = {n: s for n, at in found.items() if at and (s := clock_seconds(at[0])) is not None}
    if len(times) >= 4:
        first, second, *_, last = times.values()
        is_range = cells[next(iter(times))].count(":") in (2, 4) and first == 0
        labels_end = options.label == "end" if options.label else first > 0 and not last % DAY
        if labels_end and not is_range:
            return {n: (at or DAY) - (second - first) for n, at in times.items()}
        return times
    numbered = [n for n in candidates if re.fullmatch(r"\D*\d+", cells[n])]
    numbers = [int(re.sub(r"\D", "", cells[n])) for n in numbered]
    count = len(numbers)
    if count not in SLOTS_A_DAY or numbers not in ([*range(count)], [*range(1, count + 1)]):
        return {}
    if options.columns is None and "slot" not in meaning(cells[numbered[0]]).tags:
        raise header.error(
            f"the {count} numbered columns may be the intervals of a day, or homes. "
            f"Set {key('columns')} to 'one-home' or 'homes'."
        )
    return {n: index * DAY // count for index, n in enumerate(numbered)}


def _id_column(header: Header, candidates: list[int], time: int, by_day: bool) -> int | None:
    """Finds the column of ids: one named so, or else the only words beside one of numbers."""
    cells = header.cells
    samples = header.samples
    worded = [n for n in candidates if samples[n] and not any(map(is_number, samples[n]))]
    times_repeat = len(set(samples[time])) < len(samples[time])

    def holds_ids(n: int) -> bool:
        are_whole = all(map(_WHOLE.fullmatch, samples[n]))
        repeat = times_repeat or len(set(samples[n])) <= max(len(samples[n]) / 2, 1)
        return bool(samples[n]) and ((are_whole and repeat) or not all(map(is_number, samples[n])))

    for tag, beside in _ID_TAGS.items() if len(candidates) + by_day > 1 else ():
        for n in candidates:
            if meaning(cells[n]).is_only(tag, beside=beside) and holds_ids(n):
                return n
    worded = [n for n in worded if not meaning(cells[n]).tags & {"remark", "register"}]
    if len(worded) == 1 and len(candidates) + by_day == 2:
        said = [meaning(cell) for cell in samples[worded[0]]]
        speak = any(each.kind != "plain" or each.part for each in said if not each.rest)
        if not speak and not any(map(stated_unit, samples[worded[0]])):
            return worded[0]
    return None


def _value_columns(
    header: Header, candidates: list[int], chosen: int | None, options: Data
) -> list[int]:
    if chosen is not None:
        return [chosen]
    wanted = {plain(name) for name in (*options.load, *options.generation)}
    values = []
    for n in candidates:
        cell = header.cells[n]
        samples = header.samples[n]
        numeric = any(map(is_number, samples)) or _has_units_in_cells(cell, samples)
        if not cell and numeric and n > 0:
            raise header.error(
                f"column {n + 1} has numbers but no header. Name it; or if the file has decimal "
                "commas, save it with semicolons between the columns."
            )
        is_kept = plain(cell) in wanted or not _is_bookkeeping(cell, samples, len(candidates) == 1)
        if cell and (numeric or not samples) and is_kept:
            values.append(n)
    if not values:
        raise header.error(f"no column holds numbers. Name it with {key('value_column')}.")
    return values


def _has_units_in_cells(cell: str, samples: list[str]) -> bool:
    """Whether cells read like "1.2 kWh". They are refused, and must not be left out as words."""
    varies = len(set(samples)) > len(samples) / 2 + 1
    return (varies or meaning(cell).kind in ("import", "export")) and any(
        re.fullmatch(r"(?i)[-+\d.,]+\s*k?wh?", sample) for sample in samples
    )


def _is_bookkeeping(cell: str, samples: list[str], is_alone: bool) -> bool:
    """Whether a column's numbers only count rows, times or meters, and measure nothing."""
    said = meaning(cell)
    if is_alone or stated_unit(cell):
        return False
    is_one_number = len(samples) > 2 and len(set(samples)) == 1 and samples[0].isdecimal()
    is_label = _is_label(cell) and ("filler" not in said.tags or is_one_number or not samples)
    is_remark = said.is_only("remark", beside=["register"]) or cell.lower().startswith("unnamed")
    is_remark |= "remark" in said.tags and all(map(_WHOLE.fullmatch, samples))
    is_time = said.is_only("time", "slot", "end", "utc", beside=("number", "register"))
    is_serial = said.kind == "plain" and len(set(samples)) == 1
    is_serial = is_serial and samples[0].isdecimal() and len(samples[0]) > 6
    return is_label or is_remark or is_serial or (is_time and "filler" not in said.tags)
