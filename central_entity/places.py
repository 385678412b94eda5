"""The places of a microgrid's homes, where voltages and cables are held.

Homes at one place get the same price and band, and the operator gets a row of sums for each place.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from central_entity.offers import ByMember
from gridmodel.arrays import Floats
from gridmodel.ladder import RUNGS
from protocol.messages import Band, Bands, PlaceRows, Signal, Signals


class Places:
    """Sorts a microgrid's households by their places on the feeder, of which it has `count`."""

    def __init__(self, place_of: Mapping[Hashable, int], count: int) -> None:
        self._place_of = place_of
        self._count = count

    def bands(self, order: Bands, names: Sequence[str]) -> Iterator[tuple[Band, list[str]]]:
        """Yields each place's band, with those of these homes that stand there."""
        for (level, *price), homes in zip(order.rows.tolist(), self._at_each(names), strict=False):
            band = Band(order.step, order.apply, np.array(price) if price else None, level)
            yield band._replace(below=order.below, above=order.above, origin=order.origin), homes

    def signals(self, order: Signals, names: Sequence[str]) -> Iterator[tuple[Signal, list[str]]]:
        for price, homes in zip(order.prices.tolist(), self._at_each(names), strict=False):
            yield Signal(order.step, order.round, False, True, price), homes

    def rows(
        self,
        offers: ByMember,
        estimates_kw: Mapping[str, Floats],
        passive_kw: Mapping[int, Floats],
        horizon: int,
    ) -> PlaceRows:
        """Returns each place's demand, its swing and rungs, and its count of silent homes."""
        rows = np.zeros((self._count, horizon + 1 + RUNGS + 1))
        for name, (demand_kw, rungs) in offers.items():
            rows[self._place_of[name], :horizon] += demand_kw
            rows[self._place_of[name], horizon:-1] += 0.0 if rungs is None else rungs
        for name, demand_kw in estimates_kw.items():
            rows[self._place_of[name], :horizon] += demand_kw
            rows[self._place_of[name], -1] += 1
        for place, demand_kw in passive_kw.items():
            rows[place, :horizon] += demand_kw
        return PlaceRows(rows)

    def _at_each(self, names: Sequence[str]) -> list[list[str]]:
        homes: list[list[str]] = [[] for _ in range(self._count)]
        for name in names:
            homes[self._place_of[name]].append(name)
        return homes
