"""Writes readings as a wide table in kW, which reads back the same."""

from collections.abc import Iterator

import numpy as np

from node_io.files import csv_text
from tieline.inputs.meters.notes import edge_notes, gap_notes, plausibility_notes
from tieline.inputs.meters.readings import Readings, refuse_too_many


def wide_table(readings: Readings, seconds: int) -> tuple[Iterator[str], list[str]]:
    """Returns the table's lines, and what its reader should know. A long gap is an empty cell."""
    homes = list(readings.homes)
    start, count = readings.steps(seconds)
    refuse_too_many(len(homes), count)
    net_kw = np.array([readings.net_kw(home, start, seconds, count) for home in homes])
    notes = [
        *readings.notes,
        *gap_notes(readings, readings.gaps),
        *edge_notes(readings, homes, start, seconds, count),
        *plausibility_notes(homes, net_kw),
    ]
    if missing := int(np.isnan(net_kw).sum()):
        notes.append(f"{missing:,} cells are empty, where a home has no readings.")

    def lines() -> Iterator[str]:
        yield csv_text([["time", *homes]])
        cells = ",%.10g" * len(homes)
        for step, row in enumerate((np.round(net_kw, 9) + 0.0).T):
            label = readings.clock.label(start + step * seconds)
            yield f"{label}{(cells % tuple(row.tolist())).replace('nan', '')}\n"

    return lines(), notes
