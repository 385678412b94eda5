"""Sharing ADMM in its broadcast form, as the central entity sees it.

The fleet's mean power v̄ is to minimise the aim's cost, which for flatness is ‖v̄ − d‖² with the
wanted power d. a is the central entity's own copy of v̄, y the scaled dual variable, and r = ρI/2
the penalty.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gridmodel.aims import Aim
from gridmodel.arrays import Floats
from gridmodel.settings import Control


class Broadcast(Protocol):
    async def __call__(self, price: Floats, *, fresh: bool, weighted: bool) -> Floats:
        """Has every household take a prox step, and returns their mean plan."""


# Whether to stop, given v̄ now and a round ago, and a now and a round ago.
_Stop = Callable[[Floats, Floats, Floats, Floats], bool]


class Admm:
    """Runs ADMM among a fleet. Every iterate is feasible, so a solve may stop at any round."""

    def __init__(self, broadcast: Broadcast, control: Control, horizon: int, aim: Aim) -> None:
        self._aim = aim
        self._broadcast = broadcast
        self._control = control
        self._zero = np.zeros(horizon)
        self.forget()

    def forget(self) -> None:
        self._mean = self._dual = self._zero

    def shift(self) -> None:
        """Moves the last solve one step on.

        As in the households' plans, the last entry stands in for the new one.
        """
        self._mean, self._dual = (np.append(x[1:], x[-1]) for x in (self._mean, self._dual))

    async def solve_cold(self, wanted: Floats) -> Floats:
        """Solves from zero, with the same step size for every household. This is the baseline."""
        self.forget()
        stop = self._residuals_below(self._control.cold_tolerance_kw)
        return await self._iterate(wanted, self._blend(wanted), stop, weighted=False)

    async def solve_warm(self, wanted: Floats) -> Floats:
        """Solves from the last solve, with each household's step in proportion to its rates."""
        stop = self._residuals_below(self._control.tolerance_kw)
        return await self._iterate(wanted, self._blend(wanted), stop, weighted=True)

    async def solve_primed(self, wanted: Floats, guess: Floats, opening: Floats) -> Floats:
        """Solves from a surrogate's guess, until the first step is as guessed, or settled."""

        def stop(mean: Floats, earlier: Floats, *_: Floats) -> bool:
            return bool(abs(mean[0] - earlier[0]) < self._control.final_tolerance_kw)

        self._mean = guess
        return await self._iterate(wanted, guess, stop, weighted=True, opening=opening)

    async def _iterate(
        self, d: Floats, a: Floats, stop: _Stop, weighted: bool, opening: Floats | None = None
    ) -> Floats:
        r = self._control.penalty
        mean = self._mean
        y = self._aim.dual(d, a, mean + self._dual, r)
        price = mean - a + y if opening is None else opening
        fresh = opening is not None or not mean.any()
        for _ in range(self._control.max_rounds):
            earlier_mean = mean
            earlier_a = a
            mean = await self._broadcast(price, fresh=fresh, weighted=weighted)
            a = self._aim.nearest(d, mean + y, r)
            y = y + mean - a
            if stop(mean, earlier_mean, a, earlier_a):
                break
            price = mean - a + y
            fresh = False
        self._mean = mean
        self._dual = y
        return mean

    def _blend(self, wanted: Floats) -> Floats:
        """Returns the update of a for the new d.

        It costs no message, so each solve begins with it.
        """
        return self._aim.nearest(wanted, self._mean + self._dual, self._control.penalty)

    def _residuals_below(self, tolerance_kw: float) -> _Stop:
        def stop(mean: Floats, _: Floats, a: Floats, earlier_a: Floats) -> bool:
            primal = abs(mean - a).max()
            dual = self._control.penalty * abs(a - earlier_a).max()
            return bool(max(primal, dual) < tolerance_kw)

        return stop
