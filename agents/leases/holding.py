"""All that a home with a lease remembers, across a restart too."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.leases import AMPLE_KW, moved_on
from gridmodel.money.account import Books

_COUNTS = 8


@dataclass
class Holding:
    """The `band` that a home holds from a `step` on, under a `serial` number.

    `room` is the most that it believes it could get, until the step `room_ends`. `totals` are its
    `Books` of the steps before `booked_until`.
    """

    band: Floats
    room: Floats
    totals: Floats
    step: int = 0
    serial: int = 0
    room_ends: int = 0
    hurry_ends: int = 0
    booked_until: int = 0
    renews_in: int = 0  # The step in which it speaks at the latest.
    unanswered: int = 0  # How often it has asked since it last got a lease.
    turn: int = 0

    @classmethod
    def of_nothing(cls, horizon: int) -> Self:
        band = np.zeros((2, horizon + 1))
        return cls(band, band + AMPLE_KW, np.zeros(len(Books._fields)))

    @classmethod
    def of(cls, numbers: Floats) -> Self:
        bands, totals, counts = np.split(numbers, [-_COUNTS - len(Books._fields), -_COUNTS])
        band, room = bands.reshape(2, 2, -1)
        return cls(band, room, totals, *counts.astype(int).tolist())

    def numbers(self) -> Floats:
        return np.concatenate(list(vars(self).values()), axis=None)

    def move_on_to(self, step: int) -> None:
        if step > self.step:
            self.band = moved_on(self.band, step - self.step)
            self.room = moved_on(self.room, step - self.step)
            self.step = step
        if step >= self.room_ends:
            self.room = np.full(self.band.shape, AMPLE_KW)

    def add(self, books: Books) -> None:
        """Adds a step's books to the totals. What is no sum keeps its last value."""
        summed = Books(*(self.totals + books))
        self.totals = np.array(summed._replace(unordered_kw=0, today_kw=0, extra_kwh=books[-1]))
