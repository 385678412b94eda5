"""The prices of one file, each with the instant at which it begins to hold."""

import re
from copy import copy
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmodel.arrays import Integers
from tieline.inputs.listings.listing import Listing
from tieline.inputs.listings.price_columns import (
    PRICE,
    PriceOptions,
    keep_one_series,
    price_column,
    unit_of,
)
from tieline.inputs.tables.clock import NEVER, LocalClock
from tieline.inputs.tables.columns import When, with_time_of_day
from tieline.inputs.tables.meaning import meaning
from tieline.inputs.tables.options import Data
from tieline.inputs.tables.series import settled
from tieline.inputs.tables.sheet import plain
from tieline.inputs.tables.times import SAYS_START, Times, states_offset
from user_input.errors import InputError

_UNIT_IN_CELL = r"[€£$]|\b(?:eur|gbp|ct|c|p|öre|øre|kr|sek|nok|dkk)\b|(?<=\d)p$|/[km]wh"


class Part(NamedTuple):
    """The prices of one file.

    Each of its `rows` has a start, a price for a kWh, its file and line, and for how many seconds
    it holds, or 0 where the file gives no end.
    """

    rows: pd.DataFrame
    clock: LocalClock
    currency: str | None


def read_part(listing: Listing, options: PriceOptions) -> Part:
    when = _time_columns(listing, options)
    date = when.date
    columns = list(when.of_day) or [price_column(listing, options, when.slot)]
    title = listing.titles[columns[0]]
    listing.read_rows(date, columns)
    keep_one_series(listing, date, columns[0], options.area)
    prices = np.column_stack([listing.numbers(n, _UNIT_IN_CELL) for n in columns]).ravel()
    if np.isnan(prices).all():
        raise InputError(f"{listing.name}: column {title!r} has no price.")
    unit = unit_of(listing, columns[0], prices, options)
    if plain(title) != plain(PRICE):
        what = "each time of day" if when.of_day else repr(title)
        money = "hundredths" if unit.money == 0.01 else unit.currency or "money"
        listing.notes.append(f"{listing.name}: {what} was read, in {money} for a {unit.energy}.")

    label = options.label or ("end" if listing.is_australias_market(date) else None)
    times = listing.times(when, label or ("start" if len(listing.dates) > 1 else None))
    instants = settled(times, prices)
    for index in np.flatnonzero((instants == NEVER) & ~np.isnan(prices)).tolist():
        raise listing.error(index // len(columns), f"the clock in {times.clock} skipped this time.")
    lines = listing.body.index.repeat(len(columns)) + 1
    rows = pd.DataFrame({"start": instants, "price": prices * unit.factor, "line": lines})
    has_ends = when == When(date) and not times.labels_end
    rows["seconds"] = _stated_seconds(listing, date, times) if has_ends else 0
    rows = rows[instants != NEVER].assign(file=listing.name)
    if times.labels_end and len(ends := np.unique(rows["start"])) > 1:
        rows["start"] -= lengths(-ends[::-1])[::-1][np.searchsorted(ends, rows["start"])]
    return Part(rows, times.clock, unit.currency)


def _stated_seconds(listing: Listing, date: int, starts: Times) -> Integers:
    """Returns the time from each row's start to the end that it gives, or 0 if it gives none."""
    seconds = np.zeros(len(listing.body), dtype=np.int64)
    titles = listing.titles
    ends = [n for n in listing.dates if n != date and "end" in meaning(titles[n]).tags]
    alike = [n for n in ends if listing.zone_of(n) == listing.zone_of(date)]
    if not alike or listing.has_only_dates(date):
        return seconds
    has_end = listing.cells(alike[0]) != ""  # The price that holds now may have none yet.
    ended = copy(listing)
    ended.body = listing.body[has_end]
    if has_end.any():
        found = ended.times(When(alike[0]), "start")
        apart = found.last.ravel() - starts.last.ravel()[has_end]
        # A time that the clock skips or shows twice gives no length.
        is_sure = (found.first == found.last).ravel() & (found.last.ravel() != NEVER)
        is_sure &= (starts.first == starts.last).ravel()[has_end]
        seconds[has_end] = np.where(is_sure, -(-apart // 60) * 60, 0)  # Some end at :59.
    return seconds


def _time_columns(listing: Listing, options: PriceOptions) -> When:
    """Returns the column of the starts, and what adds the time of day if it has only dates."""
    header = listing.header
    titles = listing.titles
    if not listing.dates:
        raise listing.header.error("the header lacks a column of times.")
    date = min(
        listing.dates,
        key=lambda n: (
            "end" in meaning(titles[n]).tags,
            not states_offset(titles[n], header.samples[n][0]),
            not SAYS_START.search(titles[n]),
        ),
    )
    if not listing.has_only_dates(date):
        return When(date)
    others = [n for n in range(len(titles)) if n not in listing.dates]
    layout = Data(columns="one-home", label=options.label)
    when = with_time_of_day(header, date, others, layout)
    # Beside Britain's hours, Nord Pool gives the continent's. Only those go with its dates.
    if zoned := [n for n in listing.clocks if listing.zone_of(n)]:
        when = when if listing.zone_of(when.clock) else when._replace(clock=zoned[0])
    if options.value_column:
        return when._replace(of_day={})
    hours = [title for title in titles if re.fullmatch(r"(?i)\D*\d\d?[ab]?", title)]
    if when == When(date) and len(hours) >= 23:  # Else a day's mean would pass for its prices.
        raise listing.header.error(
            "the columns of hours do not number 1 to 24. Give each price a row."
        )
    return when


def lengths(starts: Integers) -> Integers:
    """Returns how long each price holds. Among even intervals, a longer one has a gap."""
    apart = np.diff(starts)
    lengths = np.append(apart, apart[-1])
    if len(apart) > 2:
        before = np.append(apart[2], apart[:-1])
        after = np.append(apart[1:], apart[-3])
        is_gap = (before == after) & (apart > before) & (apart % before == 0)
        if is_gap.sum() < len(apart) / 4:
            lengths[:-1] = np.where(is_gap, before, apart)
            lengths[-1] = lengths[-2]
    return lengths
