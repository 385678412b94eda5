"""ADMM that starts from its last solve, within a step and from one step to the next."""

from central_entity.admm import Admm
from central_entity.coordinators.interface import Coordinator
from central_entity.fleet import Fleet
from gridmodel.aims import aim_of
from gridmodel.arrays import Floats


class WarmAdmm(Coordinator):
    def __init__(self, fleet: Fleet) -> None:
        super().__init__(fleet)
        settings = fleet.settings
        self._admm = Admm(fleet.broadcast, settings.tuned, settings.time.horizon, aim_of(settings))

    def begin(self) -> None:
        if self.fleet.plans_carried_over:
            self._admm.shift()
        else:
            self._admm.forget()

    async def solve(self, wanted_kw: Floats) -> None:
        await self._admm.solve_warm(wanted_kw)
