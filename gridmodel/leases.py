"""A *lease* is a band that a home may keep its demand in, without a word to anybody.

A band has two rows: the most that the home may export, and the most that it may import. It has a
column for each step of the horizon, and a last one that *stands* for all time after that. Its
numbers are whole units, which the wire carries exactly, so both ends of a link see the same band.
"""

from enum import IntEnum

import numpy as np

from gridmodel.arrays import Floats

EXPORT, IMPORT = 0, 1
UNIT_KW = 1 / 16
AMPLE_KW = 2.0**19  # Stands for no limit.
# What a lease adds to a home's rows: its band in the step, and the `Reason` for which it spoke.
COLUMNS = "lease_low_kw", "lease_high_kw", "spoke"
TURNS = 128  # Chargers that are cut off take turns, and a microgrid's homes spread over all.
_NOISE = 1e-9


class Reason(IntEnum):
    """Why a home speaks."""

    RENEWAL = 1  # It has joined or had a fault, a day has passed, or the run is over.
    LOAD = 2  # What it cannot put off passes its lease in the step at hand.
    NEED = 3  # A car or another asset would go short within its lease.
    GAIN = 4  # Another lease would save it more than a message is worth.
    CALL = 5  # Its central entity has asked.


def sides(demand_kw: Floats | float) -> Floats:
    """Returns a demand as the two rows of a band. One of them is negative."""
    return np.array([-demand_kw, demand_kw])


def rounded_down(kw: Floats) -> Floats:
    return np.asarray(np.floor(np.minimum(kw, AMPLE_KW) / UNIT_KW + _NOISE) * UNIT_KW)


def rounded_out(kw: Floats) -> Floats:
    """Rounds away from zero, so that a band of the result holds the demand."""
    return np.asarray(-np.sign(kw) * rounded_down(-np.minimum(abs(kw), AMPLE_KW)))


def moved_on(columns: Floats, steps: int) -> Floats:
    """Returns a band, or anything with the same columns, as it is so many steps later."""
    return columns.take(np.arange(columns.shape[-1]) + steps, axis=-1, mode="clip")


def given_way(band: Floats, room: Floats, booked_kw: Floats) -> Floats:
    """Returns what a home keeps of its band, once it has answered an offer of room with a booking.

    It gives up all beyond that room but what it has booked. Both ends work this out.
    """
    booked = sides(booked_kw)
    booked += UNIT_KW * (booked < 0)  # The booking was rounded away from zero.
    return np.asarray(np.minimum(band, np.maximum(room, booked)))


def low_and_high(band: Floats) -> tuple[float, float]:
    """Returns the lowest and the highest demand of the step at hand."""
    export_kw, import_kw = np.where(band[:, 0] < AMPLE_KW, band[:, 0], np.inf).tolist()
    return 0.0 - export_kw, import_kw
