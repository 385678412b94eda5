"""A file of the forecasts that a weather service has issued, with a row for each time in each."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from gridmodel.arrays import Integers
from gridmodel.forecast.issued import Issue, replayed
from tieline.inputs.listings.listing import Listing, sheets_of, shift_onto
from tieline.inputs.tables.clock import NEVER
from tieline.inputs.tables.columns import When
from tieline.inputs.tables.numbers import is_number
from tieline.inputs.tables.options import DatedFormat
from tieline.inputs.tables.sheet import plain
from tieline.inputs.tables.sources import find_sources
from tieline.inputs.tables.stamps import DAY
from tieline.inputs.tables.steps import step_means
from tieline.inputs.timeline import Timeline
from user_input.errors import InputError

_USUAL_SECONDS = 3600
_OF_THE_SUN = re.compile(r"(irradiance|radiation|ghi|power)( k?w| w m[2²])?")
_ABSURD = 10.0  # Times what nine tenths of the sunny rows stay below.


def read_issues(
    folder: Path, path: str, zone: str | None, timeline: Timeline, notes: list[str]
) -> tuple[Issue, ...]:
    """Returns the forecasts that bear on a run and its history, in the order of their issue."""
    sheets = sheets_of(find_sources(folder, path, notes), DatedFormat(), 2, notes)
    listings = (Listing(sheet, DatedFormat(), zone, "prices", notes) for sheet in sheets)
    rows = pd.concat(_rows(listing, timeline) for listing in listings).drop_duplicates()
    if rows.duplicated(["issued", "time"]).any():
        raise InputError(f"{path} has two values for one time in one forecast. Keep one.")
    values = rows["value"]
    if absurd := int(((values < 0) | (values > _ABSURD * values[values > 0].quantile(0.9))).sum()):
        notes.append(f"{path} has {absurd:,} absurd values. Homes use their own forecast there.")
    earliest = timeline.instant(-timeline.before) - DAY
    wanted = rows[rows["time"].between(earliest, timeline.instant(timeline.count))]
    forecasts = wanted.sort_values("time").groupby("issued")
    issues = tuple(issue for _, own in forecasts for issue in _in_steps(own, timeline))
    says = replayed(issues, timeline.seconds, 0)
    lacking = sum(bool(np.isnan(says(step, 1)[0])) for step in range(timeline.count))
    if lacking:
        notes.append(
            f"{path} has no forecast in time for {lacking:,} of {timeline.count:,} steps. Homes "
            "use their own there."
        )
    return issues


def _rows(listing: Listing, timeline: Timeline) -> pd.DataFrame:
    issued, time = listing.named("issued"), listing.named("time")
    others = [
        n
        for n, samples in enumerate(listing.header.samples)
        if listing.titles[n] and n not in (issued, time) and any(map(is_number, samples))
    ]
    others = [n for n in others if _OF_THE_SUN.fullmatch(plain(listing.titles[n]))] or others
    if len(others) != 1:
        raise InputError(
            f"{listing.name} needs the columns issued and time, and one more with the irradiance "
            f"or the power. {len(others)} may be that; keep one."
        )
    listing.read_rows(time, others)

    def instants(column: int) -> Integers:
        times = listing.times(When(column), "start")
        found = times.last.ravel()
        shifted = found + shift_onto(timeline.clock, times.clock, listing.name)
        return np.where(found == NEVER, NEVER, shifted)

    values = listing.numbers(others[0])
    rows = pd.DataFrame({"issued": instants(issued), "time": instants(time), "value": values})
    return rows[(rows["issued"] != NEVER) & (rows["time"] != NEVER)]


def _in_steps(rows: pd.DataFrame, timeline: Timeline) -> list[Issue]:
    """Returns one forecast as the means of whole steps, in as many parts as its gaps leave."""
    starts = rows["time"].to_numpy()
    apart = np.diff(starts)
    seconds = int(np.median(apart)) if len(apart) else _USUAL_SECONDS
    lengths = np.minimum(np.append(apart, seconds), seconds)
    first = int(np.ceil(timeline.steps_to(starts[0])))
    steps = range(timeline.instant(first), starts[-1] + seconds, timeline.seconds)
    means = step_means(starts, lengths, rows["value"].to_numpy(), steps).round(6)
    known = np.flatnonzero(~np.isnan(means))
    known_from = int(np.ceil(timeline.steps_to(rows["issued"].iloc[0])))
    parts = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    return [Issue(known_from, first + int(part[0]), means[part]) for part in parts if len(part)]
