"""Coordinators that take no rounds. They differ in what they tell the operator of the batteries."""

from central_entity.coordinators.interface import Coordinator
from gridmodel.arrays import Floats


class NoStores(Coordinator):
    """Tells the operator nothing of the batteries."""

    def stores(self) -> None:
        return None


class GroupedStores(Coordinator):
    """Tells the operator the sums of like batteries."""

    def stores(self) -> Floats:
        return self.groups()


class SingleStores(Coordinator):
    """Tells the operator each battery."""

    def stores(self) -> Floats:
        return self.fleet.store_rows()
