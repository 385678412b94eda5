"""Tells whether a microgrid's cars may go on waiting for their cheap hours.

Cars that have not yet come will need room too. So the known ones may wait only while all that they
need would fit twice into what the limits leave until they go.
"""

from collections.abc import Container, Mapping

import numpy as np

from central_entity.leases.register import Tenancy
from central_entity.leases.terms import Terms
from gridmodel.arrays import Floats
from gridmodel.assets.car import RESERVE
from gridmodel.leases import IMPORT

_STRONG_WEIGHT = 0.5


class Backlog:
    """`waiting` has the homes with a car that could hurry, in the order in which they leave.

    Homes that are `unmoving` will keep what they hold. All others could fall back to their load.
    """

    def __init__(
        self,
        terms: Terms,
        tenancies: Mapping[str, Tenancy],
        unmoving: Container[str],
        step: int,
        hours: float,
    ) -> None:
        self._terms = terms
        self._left_kw = terms.headroom.capacity - terms.headroom.load_of(terms.passive)
        self._taken_kw: dict[str, Floats] = {}
        self.waiting: list[Tenancy] = []
        for tenancy in tenancies.values():
            if tenancy.name in unmoving:
                self._take(tenancy, tenancy.granted[IMPORT])
                continue
            taken_kw = np.full(len(tenancy.booked_kw), tenancy.standing_kw)
            stay = min(max(tenancy.car_leaves - step, 0), len(taken_kw) - 1)
            booked_kw = (tenancy.booked_kw - taken_kw)[1:stay].clip(min=0).sum()
            if need_kw := min(tenancy.car_kwh / hours, booked_kw):
                taken_kw[stay - 1] += RESERVE * need_kw
                self.waiting.append(tenancy)
            self._take(tenancy, taken_kw)
        self.waiting.sort(key=lambda each: each.car_leaves)

    def presses_on(self, tenancy: Tenancy) -> bool:
        """Whether it is too late to wait, for some limit that this home bears on."""
        weights = self._terms.load_of(tenancy, np.array([[0.0], [1.0]]))[:, 0]
        left_kw = self._left_kw[weights > _STRONG_WEIGHT, 1:-1]
        return bool((left_kw.cumsum(axis=1) < 0).any())

    def settle(self, tenancy: Tenancy) -> None:
        """Takes in that a home's car hurries, and so needs no reserve."""
        self._take(tenancy, tenancy.granted[IMPORT])

    def _take(self, tenancy: Tenancy, import_kw: Floats) -> None:
        change_kw = import_kw - self._taken_kw.get(tenancy.name, 0.0)
        self._left_kw -= self._terms.load_of(tenancy, np.array([0 * change_kw, change_kw]))
        self._taken_kw[tenancy.name] = import_kw
