"""A surrogate answers Algorithm 1, and primes the one ADMM solve that is applied."""

import numpy as np

from central_entity.coordinators.warm import WarmAdmm
from central_entity.fleet import Fleet
from gridmodel.arrays import Floats
from node_io.log import Log
from surrogates.interface import Surrogate


class PrimedAdmm(WarmAdmm):
    """Answers from a surrogate, and starts the one ADMM solve of a step from its guess.

    After the surrogate has answered with nonsense, plain ADMM takes the rest of the step.
    """

    needs_envelopes = True

    def __init__(self, fleet: Fleet, surrogate: Surrogate, log: Log) -> None:
        super().__init__(fleet)
        self._surrogate = surrogate
        self._log = log

    def begin(self) -> None:
        super().begin()
        self.fallback = False
        self._situation = self.fleet.situation()

    def guess(self, wanted_kw: Floats) -> Floats | None:
        if self.fallback:
            return None
        try:
            answer = self._surrogate.predict(self._situation, wanted_kw.copy())
            if self._situation.fleet.is_plausible(guess := np.array(answer, dtype=float)):
                return guess
            cause = "its answer is not finite, or far from what the fleet can do"
        except Exception as error:  # It may be a user's code, and the grid must go on.
            cause = repr(error)
        self.fallback = True
        self._log.warning("ADMM replaces the surrogate", cause=cause, step=self.fleet.step)
        return None

    async def solve(self, wanted_kw: Floats) -> None:
        if (guess := self.guess(wanted_kw)) is None:
            await self._admm.solve_warm(wanted_kw)
        elif self.fleet.settings.surrogate.final == "cold":
            await self._admm.solve_cold(wanted_kw)
        elif np.isfinite(opening := self._situation.fleet.price(wanted_kw)).all():
            await self._admm.solve_primed(wanted_kw, guess, opening)
        else:
            await self._admm.solve_warm(wanted_kw)
