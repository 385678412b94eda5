"""Shows each solve of another coordinator to an observer, who may learn from it or time it."""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple, TypeAlias

from central_entity.coordinators.interface import Coordinator
from gridmodel.arrays import Floats
from surrogates.interface import Situation


class Solved(NamedTuple):
    step: int
    situation: Situation
    wanted: Floats
    power: Floats
    seconds: float


Observer: TypeAlias = Callable[[Solved], None]


class Observed(Coordinator):
    needs_envelopes = True

    def __init__(self, inner: Coordinator, observer: Observer) -> None:
        super().__init__(inner.fleet)
        self._inner = inner
        self._observer = observer

    def begin(self) -> None:
        self._inner.begin()
        self._situation = self.fleet.situation()

    def stores(self) -> Floats | None:
        return self._inner.stores()

    async def solve(self, wanted_kw: Floats) -> None:
        fleet = self.fleet
        began = perf_counter()
        await self._inner.solve(wanted_kw)
        seconds = perf_counter() - began
        self._observer(Solved(fleet.step, self._situation, wanted_kw, fleet.power_kw, seconds))
