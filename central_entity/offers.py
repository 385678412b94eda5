"""What a microgrid's homes plan and could give up, where they minimise their bills."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.ladder import RUNGS
from protocol.messages import Rungs

# The planned demand of each member, a home or a group, and its rungs if it will take an order.
ByMember: TypeAlias = Mapping[Hashable, tuple[Floats, Floats | None]]


class Offers:
    """Adds up the offers of a step. A member that drops out keeps its last plan, and no rungs."""

    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        self.largest_swings: dict[Hashable, float] = {}
        self.open({})

    @property
    def by_member(self) -> ByMember:
        return self._offers

    @property
    def demand_kw(self) -> Floats:
        return sum((demand for demand, _ in self._offers.values()), self._fixed_kw)

    @property
    def rungs(self) -> Rungs:
        given = (rungs for _, rungs in self._offers.values() if rungs is not None)
        return Rungs(sum(given, np.zeros(1 + RUNGS)))

    def open(self, offers: ByMember) -> None:
        """Begins a step."""
        self._offers = offers
        self._fixed_kw: Floats = np.zeros(self._horizon)
        for member, (_, rungs) in offers.items():
            if rungs is not None and len(rungs):
                self.largest_swings[member] = max(self.largest_swings.get(member, 0.0), rungs[0])

    def add_fixed(self, demand_kw: Floats) -> None:
        self._fixed_kw = self._fixed_kw + demand_kw

    def renew(self, offers: ByMember) -> None:
        self._offers = {
            member: offers.get(member, (demand, None))
            for member, (demand, _) in self._offers.items()
        }
