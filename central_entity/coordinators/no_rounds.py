"""Coordinators that take no rounds. They differ in what they tell the operator of the batteries."""

from central_entity.coordinators.interface import Coordinator
from gridmodel.arrays import Floats


class NoStores(Coordinator):
    def stores(self) -> None:
        return None


class GroupedStores(Coordinator):
    def stores(self) -> Floats:
        return self.groups()


class SingleStores(Coordinator):
    def stores(self) -> Floats:
        return self.fleet.store_rows()
