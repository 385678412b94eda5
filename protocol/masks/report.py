"""The numbers of a masked report, in their order. A group's sum has the same layout."""

from typing import NamedTuple, Self

import numpy as np

from gridmodel.account import Books
from gridmodel.arrays import Floats
from gridmodel.assets.sums import row_width
from gridmodel.ladder import RUNGS
from gridmodel.settings import Settings

_SCALARS = 5
_MOST_FAULTS = 1024
_MONEY_UNIT = 16  # In usual prices, so that a month's peak charge fits the range.
_SQUARE_PARTS = 16  # A square is sent in parts of the range, so that it fits too.


class MaskedReport(NamedTuple):
    """The report of one home, or the sum of a group's. `surprise` is a square, in kW².

    A part that the run does not use is empty.
    """

    net_kw: float
    battery_kw: float
    stored_kwh: float
    faults: int
    surprise: float
    forecast: Floats
    store_row: Floats
    books: Floats = np.zeros(0)
    rungs: Floats = np.zeros(0)

    def numbers(self, settings: Settings) -> Floats:
        """Returns what is masked, with the count, the square and money scaled to the range."""
        largest = settings.masked_range
        faults = min(self.faults, _MOST_FAULTS) * largest / _MOST_FAULTS
        surprise = min(self.surprise / (largest / _SQUARE_PARTS), largest)
        scalars = self.net_kw, self.battery_kw, self.stored_kwh, faults, surprise
        books = self.books / _book_units(settings)
        return np.concatenate([scalars, self.forecast, self.store_row, books, self.rungs])

    @classmethod
    def of(cls, numbers: Floats, settings: Settings) -> Self:
        largest = settings.masked_range
        ends = np.cumsum(part_widths(settings))[:-1]
        scalars, forecast, row, books, rungs = np.split(numbers, ends)
        net_kw, battery_kw, stored_kwh, faults, surprise = scalars.tolist()
        count = max(round(faults * _MOST_FAULTS / largest), 0)
        square = surprise * (largest / _SQUARE_PARTS)
        books = books * _book_units(settings)
        return cls(net_kw, battery_kw, stored_kwh, count, square, forecast, row, books, rungs)


class Widths(NamedTuple):
    """How many numbers each part of a masked report has."""

    scalars: int
    forecast: int
    store_row: int
    books: int
    rungs: int


def part_widths(settings: Settings) -> Widths:
    horizon = settings.time.horizon
    bills = settings.control.bills
    return Widths(
        scalars=_SCALARS,
        forecast=horizon,
        store_row=0 if bills else row_width(horizon, settings.connection_limits),
        books=len(Books._fields) if settings.keeps_accounts else 0,
        rungs=1 + RUNGS if bills else 0,
    )


def report_width(settings: Settings) -> int:
    """How many numbers a masked report has."""
    return sum(part_widths(settings))


def _book_units(settings: Settings) -> Floats:
    money = _MONEY_UNIT * settings.usual_price or 1.0
    units = Books(*[1.0] * len(Books._fields))._replace(bill=money, today_bill=money)
    return np.array(units[: part_widths(settings).books])
