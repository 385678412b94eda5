"""A real home's prices, by the wall clock."""

from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

import numpy as np

from agents.clock import Clock
from agents.devices.feeds.prices import PriceFeed
from gridmodel.arrays import Flags, Floats
from gridmodel.forecast.day import DAY
from gridmodel.money.tariff import Charges, PriceRule, Quote
from node_io.log import Log

_SAMPLE_SECONDS = 300
_DAYS_BACK = 7
_LONGEST_WAIT_SECONDS = 3.0


class Priced(NamedTuple):
    """The price of import or of export. The rule's times of day stand in for a `feed`."""

    rule: PriceRule
    feed: PriceFeed | None = None


class Guess(NamedTuple):
    """A quote, and which of its steps' prices are guessed."""

    quote: Quote
    is_guessed: Flags


class LivePrices:
    """Quotes prices for any steps. One that is not known is that of the last day that had it.

    `problem` says that prices have run out, which is when not even the step at hand has one.
    `begins_of` gives a step's Unix time, and `booked` that of the last step that was measured.
    """

    def __init__(
        self,
        sides: tuple[Priced, Priced],
        peak_per_kw: float,
        seconds: int,
        zone: tzinfo | None,
        begins_of: Callable[[int], float],
        booked: Callable[[], float],
        clock: Clock,
        log: Log,
    ) -> None:
        self.problem: str | None = None
        self._sides = sides
        self._peak_per_kw = peak_per_kw
        self._seconds = seconds
        self._zone = zone
        self._begins_of = begins_of
        self._booked = booked
        self._clock = clock
        self._log = log

    def charges(self, step: int) -> Charges:
        now, booked = (
            self._at(begins, 1).quote for begins in (self._begins_of(step), self._booked())
        )
        begins_a_month = bool(now.months[0] != booked.months[0])
        prices = float(now.imports[0]), float(now.exports[0])
        return Charges(*prices, self._peak_per_kw, begins_a_month)

    def quote(self, step: int, horizon: int) -> Quote:
        return self.guess(step, horizon).quote

    def guess(self, step: int, horizon: int) -> Guess:
        """Looks for new prices, and quotes those of a horizon."""
        feeds = [side.feed for side in self._sides if side.feed]
        begins = self._begins_of(step)
        for feed in feeds:
            feed.refresh()
            self._wait_for_price(feed, begins)
        guess = self._at(begins, horizon)
        problem = None
        if guess.is_guessed[0]:
            feed = min(feeds, key=lambda each: each.last.ends if each.last else 0)
            cause = f" ({feed.complaint})" if feed.complaint else ""
            problem = f"the prices from {feed.source} have run out{cause}, so they are guessed"
        if problem != self.problem:
            (self._log.warning if problem else self._log.info)(problem or "prices have come")
        self.problem = problem
        return guess

    def _wait_for_price(self, feed: PriceFeed, begins: float) -> None:
        """Waits a moment for a sensor that has only the price now, and changes as a step begins."""
        until = begins + min(self._seconds / 10, _LONGEST_WAIT_SECONDS)
        while begins <= self._clock.unix() < until and feed.may_change_at(begins):
            self._clock.sleep(0.05)

    def _at(self, begins: float, steps: int) -> Guess:
        seconds = self._seconds
        samples = max(seconds // _SAMPLE_SECONDS, 1)
        starts = begins + seconds * np.arange(steps)
        instants = starts[:, None] + (np.arange(samples) + 0.5) * seconds / samples
        moments = [datetime.fromtimestamp(each, UTC).astimezone(self._zone) for each in starts]
        offsets = np.array([(each.utcoffset() or UTC.utcoffset(None)).seconds for each in moments])
        clock = (instants + offsets[:, None]) % DAY
        (imports, guessed_in), (exports, guessed_out) = (
            _prices(side, instants, clock) for side in self._sides
        )
        months = np.array([12.0 * each.year + each.month for each in moments])
        is_guessed = (guessed_in | guessed_out).all(axis=1)
        return Guess(
            Quote(imports.mean(axis=1), exports.mean(axis=1), months), np.array(is_guessed)
        )


def _prices(side: Priced, instants: Floats, clock: Floats) -> tuple[Floats, Flags]:
    rule, feed = side
    by_clock = np.zeros(instants.shape)
    if rule.times:
        starts, prices = np.array(rule.times).T
        by_clock = prices[np.searchsorted(starts, clock, side="right") - 1]  # −1 is the day's last.
    if feed is None:
        return by_clock, np.zeros(instants.shape, dtype=bool)
    found = feed.at(instants)
    is_guessed = np.isnan(found)
    for days in range(1, _DAYS_BACK + 1):
        found = np.where(np.isnan(found), feed.at(instants - days * DAY), found)
    if feed.last and not rule.times:
        found = np.where(np.isnan(found), feed.last.value, found)
    return np.where(np.isnan(found), by_clock, found * rule.factor + rule.add), is_guessed
