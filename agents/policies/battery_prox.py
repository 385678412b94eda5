"""The policy for a lone battery: a dense solver that is set up once, and then stays warm."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import repeat
from operator import mul, sub
from struct import Struct

import daqp
import numpy as np

from agents.policies.interface import HomePlan
from gridmodel.arrays import Floats
from gridmodel.assets.battery import Battery, Leeway
from gridmodel.assets.interface import Ahead, States
from gridmodel.assets.sums import THROUGHPUT_WEIGHT


class Prox(ABC):
    """Minimises ‖v + slope‖² within a usable battery's limits, which is the prox step.

    So v is the projection of −slope. The unknowns are (v, d) rather than the controls (c, d):
    the slope is then the QP's linear term as it stands, and the plan the first half of its answer.
    """

    def __init__(self, battery: Battery, horizon: int, hours: float) -> None:
        self._battery = battery
        self._horizon = horizon
        self._hours = hours
        self._linear = array("d", bytes(16 * horizon))
        self._fill = Struct(f"{horizon}d").pack_into
        room = Leeway(*battery.charge_room(battery.initial_soc_kwh, horizon))
        self._lower, self._upper = battery.limits(room)
        self._rooms = battery.moving_limits(horizon)
        self._decayed = battery.retention**horizon
        self._set_up()

    def start_from(self, states: States, ahead: Ahead) -> None:
        soc_kwh = states[Battery.name]
        if self._battery.has_connection_limits:
            leeway = self._battery.leeway(soc_kwh, ahead.net_kw, self._hours)
            self._lower, self._upper = self._battery.limits(leeway)
        else:
            lower, upper, decay, most_lower = self._rooms
            drift = soc_kwh * decay
            self._lower = lower - drift
            if soc_kwh * self._decayed < self._battery.min_soc_kwh:  # It drifts below its reserve.
                np.minimum(self._lower, most_lower, out=self._lower)
            self._upper = upper - drift
        self._limits_changed()

    def plan(
        self, price: Sequence[float], step_size: float, near: Sequence[float] | None
    ) -> HomePlan | None:
        move = price if step_size == 1.0 else map(mul, repeat(step_size), price)
        power = self.solve(move if near is None else map(sub, move, near))
        return HomePlan(power, {Battery.name: power}) if power else None

    def _matrices(self) -> tuple[Floats, Floats]:
        """Returns the Hessian in (v, d), and the rows that `Battery.limits` bounds."""
        one = np.eye(self._horizon)
        controls = np.eye(2 * self._horizon)
        controls[: self._horizon, self._horizon :] = self._battery.discharge_efficiency * one
        hessian = THROUGHPUT_WEIGHT * controls.T @ controls
        hessian[: self._horizon, : self._horizon] += one
        limits = self._battery.limit_rows(self._horizon, self._hours)
        return hessian, np.vstack([controls, limits @ controls])

    @abstractmethod
    def solve(self, slope: Iterable[float]) -> list[float] | None:
        """Returns the battery power v over the horizon, or None if the solver fails."""

    @abstractmethod
    def _set_up(self) -> None: ...

    @abstractmethod
    def _limits_changed(self) -> None: ...


class DaqpProx(Prox):
    """The prox step by DAQP, an active-set solver that is very quick on small problems."""

    _new_bounds: tuple[Floats, ...]

    def solve(self, slope: Iterable[float]) -> list[float] | None:
        self._fill(self._linear, 0, *slope)
        answer = self._answer()
        return self._by_osqp() if answer is None else answer.tolist()[: self._horizon]

    def _answer(self) -> Floats | None:
        answer: Floats
        self._model.update(None, self._linear, None, *self._new_bounds)
        self._new_bounds = ()
        answer, _, status, _ = self._model.solve()
        if status < 1:  # A warm active set can be degenerate where a cold one is not.
            self._set_up()
            answer, _, status, _ = self._model.solve()
        return answer if status >= 1 else None

    def _by_osqp(self) -> list[float] | None:
        """Solves by OSQP, which is slower but does not stumble where several limits meet."""
        other = OsqpProx(self._battery, self._horizon, self._hours)
        other._lower = self._lower
        other._upper = self._upper
        other._limits_changed()
        return other.solve(self._linear[: self._horizon])

    def _set_up(self) -> None:
        self._model = self._model_of(*self._bounds())
        self._model.settings = {"primal_tol": 1e-9}
        self._new_bounds = ()

    def _model_of(self, upper: Floats, lower: Floats) -> daqp.Model:
        hessian, rows = self._matrices()
        model = daqp.Model()
        model.setup(hessian, self._linear, rows, upper, lower)
        return model

    def _limits_changed(self) -> None:
        self._new_bounds = self._bounds()  # They go in with the next slope, to save a call.

    def _bounds(self) -> tuple[Floats, Floats]:
        """Returns the bounds a hair apart, as DAQP keeps equal ones as an equality for good."""
        return self._upper + 1e-10, self._lower


class OneWayProx(DaqpProx):
    """The prox step by DAQP, for a battery that never charges and discharges at once.

    Its unknowns are (c, γd). One of the two is 0, so v² is the sum of their squares, and the
    Hessian is diagonal. At long horizons DAQP is five times as quick on that.
    """

    def solve(self, slope: Iterable[float]) -> list[float] | None:
        horizon = self._horizon
        self._fill(self._linear, 0, *slope)
        np.negative(self._slopes[:horizon], out=self._slopes[horizon:])
        answer = self._answer()
        return self._by_osqp() if answer is None else (answer[:horizon] - answer[horizon:]).tolist()

    def _model_of(self, upper: Floats, lower: Floats) -> daqp.Model:
        self._slopes = np.frombuffer(self._linear)
        width = 2 * self._horizon
        rows = self._battery.limit_rows(self._horizon, self._hours) / self._scales[:width]
        model = daqp.Model()
        model.setup((1 + THROUGHPUT_WEIGHT) * np.eye(width), self._linear, rows, upper, lower)
        return model

    def _bounds(self) -> tuple[Floats, Floats]:
        upper, lower = super()._bounds()
        return upper * self._scales, lower * self._scales

    @cached_property
    def _scales(self) -> Floats:
        """What turns the bounds on c, d and the limits into those on c, γd and the limits."""
        return np.repeat([1.0, self._battery.discharge_efficiency, 1.0, 1.0], self._horizon)


class OsqpProx(Prox):
    """The prox step by OSQP."""

    def solve(self, slope: Iterable[float]) -> list[float] | None:
        self._fill(self._linear, 0, *slope)
        self._model.update(q=np.array(self._linear))
        result = self._model.solve(raise_error=False)
        is_feasible = result.info.prim_res < 1e-4
        return result.x.tolist()[: self._horizon] if is_feasible else None

    def _set_up(self) -> None:
        import osqp  # Brings SciPy with it, which a household otherwise does without.
        from scipy import sparse

        hessian, rows = self._matrices()
        self._model = osqp.OSQP(algebra="builtin")
        self._model.setup(
            sparse.csc_matrix(np.triu(hessian)),
            np.array(self._linear),
            sparse.csc_matrix(rows),
            self._lower,
            self._upper,
            eps_abs=1e-7,  # The default breaks battery limits in the third decimal.
            eps_rel=1e-7,
            max_iter=50_000,
            polishing=False,  # It prints, whatever `verbose` says.
            verbose=False,
        )

    def _limits_changed(self) -> None:
        self._model.update(l=self._lower, u=self._upper)


def prox_for(solver: str, battery: Battery, horizon: int, hours: float) -> Prox:
    quickest = OneWayProx if battery.one_way else DaqpProx
    return (OsqpProx if solver == "osqp" else quickest)(battery, horizon, hours)
