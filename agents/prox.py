"""The prox step: the nearest thing to a wanted power profile that one battery can do."""

from typing import Literal, Protocol

import daqp
import numpy as np

from gridmodel.arrays import Floats
from gridmodel.battery import Battery

# Many controls (c, d) give the same power. This weight on c² + d² picks the one of least
# throughput and makes the problem strictly convex. It moves the answer by about as much.
_THROUGHPUT_WEIGHT = 1e-6


class Prox:
    """Minimises ‖c − γ d − wanted‖² within the battery's limits. Set up once, then warm."""

    def __init__(
        self, battery: Battery, horizon: int, hours: float, solver: Literal["daqp", "osqp"]
    ) -> None:
        self._battery, self._horizon = battery, horizon
        self._power = battery.power_rows(horizon)
        self._gradient = -self._power.T
        self._solver: _Solver | None = None
        if battery.usable:
            self._solver = (_Daqp if solver == "daqp" else _Osqp)(
                self._power.T @ self._power + _THROUGHPUT_WEIGHT * np.eye(2 * horizon),
                battery.limit_rows(horizon, hours),
                *self._limits(battery.initial_soc_kwh),
            )

    def start_from(self, soc_kwh: float) -> None:
        if self._solver:
            self._solver.set_limits(*self._limits(soc_kwh))

    def project(self, wanted: Floats) -> Floats:
        """The battery power v over the horizon. Idle, which is always feasible, if all fails."""
        controls = self._solver.solve(self._gradient.dot(wanted)) if self._solver else None
        plan: Floats = np.zeros(self._horizon) if controls is None else self._power.dot(controls)
        return plan

    def _limits(self, soc_kwh: float) -> tuple[Floats, Floats]:
        return self._battery.limits(*self._battery.room(soc_kwh, self._horizon))


class _Solver(Protocol):
    def set_limits(self, lower: Floats, upper: Floats) -> None: ...
    def solve(self, linear: Floats) -> Floats | None: ...


class _Daqp:
    def __init__(self, hessian: Floats, rows: Floats, lower: Floats, upper: Floats) -> None:
        self._hessian, self._rows, self._bounds = hessian, rows, (upper, lower)
        self._set_up(np.zeros(len(hessian)))

    def _set_up(self, linear: Floats) -> None:
        self._model = daqp.Model()
        self._model.setup(self._hessian, linear, self._rows, *self._bounds)
        self._model.settings = {"primal_tol": 1e-9}

    def set_limits(self, lower: Floats, upper: Floats) -> None:
        self._bounds = upper, lower
        self._model.update(bupper=upper, blower=lower)

    def solve(self, linear: Floats) -> Floats | None:
        self._model.update(None, linear)
        controls, _, status, _ = self._model.solve()
        if status < 1:  # A warm active set can be degenerate where a cold one is not.
            self._set_up(linear)
            controls, _, status, _ = self._model.solve()
        return controls if status >= 1 else None


class _Osqp:
    def __init__(self, hessian: Floats, rows: Floats, lower: Floats, upper: Floats) -> None:
        import osqp  # Brings SciPy with it, which a household otherwise does without.
        from scipy import sparse

        self._model = osqp.OSQP()
        self._model.setup(
            sparse.csc_matrix(np.triu(hessian)),
            np.zeros(len(hessian)),
            sparse.csc_matrix(np.vstack([np.eye(len(hessian)), rows])),
            lower,
            upper,
            eps_abs=1e-7,  # The default breaks battery limits in the third decimal.
            eps_rel=1e-7,
            max_iter=50_000,
            polishing=False,  # It prints, whatever `verbose` says.
            verbose=False,
        )

    def set_limits(self, lower: Floats, upper: Floats) -> None:
        self._model.update(l=lower, u=upper)

    def solve(self, linear: Floats) -> Floats | None:
        self._model.update(q=linear)
        result = self._model.solve(raise_error=False)
        return result.x if result.info.prim_res < 1e-4 else None
