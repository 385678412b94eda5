"""Books the money of homes that tell only their totals, and only now and then."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid_operator.records.journal import Measurement
from gridmodel.money.account import Books
from protocol.messages import Summary


def with_totals(
    measured: Measurement, summaries: Sequence[Summary], before: list[list[float]] | None
) -> Measurement:
    """Returns a measurement whose books have what the totals have gained since those `before`.

    So a message that is lost delays a bill, and loses none of it. Nothing is known of the demand
    under today's rules, so that counts as the bookings.
    """
    assert measured.books
    books = []
    totals = []
    for index, summary in enumerate(summaries):
        earlier = Books(*before[index]) if before else Books()
        total = earlier if summary.totals is None else Books(*summary.totals.tolist())
        gained = np.subtract(total, earlier._replace(extra_kwh=0.0)) + measured.books[index]
        books.append(list(Books(*gained.tolist())._replace(today_kw=summary.uncontrolled_kw)))
        totals.append(list(total))
    return replace(measured, books=books, totals=totals, passive_books=measured.books)
