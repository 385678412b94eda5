"""The places of a microgrid's homes, where voltages and cables are held.

Homes at one place get the same price and level, and the operator gets a row of sums for each place.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.ladder import BID_WIDTH
from protocol.messages import Offer, Order, PlaceRows


class Places:
    """Sorts a microgrid's households by their places on the feeder, of which it has `count`."""

    def __init__(self, place_of: Mapping[Hashable, int], count: int) -> None:
        self.place_of = place_of
        self.count = count

    def orders(self, order: Order, names: Sequence[str]) -> Iterator[tuple[Order, list[str]]]:
        """Yields each place's order, with those of these homes that stand there."""
        homes: list[list[str]] = [[] for _ in range(self.count)]
        for name in names:
            homes[self.place_of[name]].append(name)
        levels = () if order.place_levels is None else order.place_levels[:, 0].tolist()
        prices = () if order.place_prices is None else order.place_prices
        for place, own_homes in enumerate(homes):
            own = order.for_homes()
            if place < len(levels):
                own = own._replace(level=levels[place])
            if place < len(prices) and own.price is not None:
                own = own._replace(price=(own.price + prices[place]).tolist())
            if place < len(prices) and own.opening_price is not None:
                own = own._replace(opening_price=own.opening_price + prices[place])
            yield own, own_homes

    def rows(
        self,
        offers: Mapping[Hashable, Offer],
        estimates_kw: Mapping[Hashable, Floats],
        passive_kw: Mapping[int, Floats],
        horizon: int,
    ) -> PlaceRows:
        """Returns each place's demand, its swing and rungs, and its count of silent homes."""
        rows = np.zeros((self.count, horizon + BID_WIDTH + 1))
        for name, offer in offers.items():
            rows[self.place_of[name], :horizon] += 0.0 if offer.demand is None else offer.demand
            rows[self.place_of[name], horizon:-1] += 0.0 if offer.rungs is None else offer.rungs
        for name, demand_kw in estimates_kw.items():
            rows[self.place_of[name], :horizon] += demand_kw
            rows[self.place_of[name], -1] += 1
        for place, demand_kw in passive_kw.items():
            rows[place, :horizon] += demand_kw
        return PlaceRows(rows)
