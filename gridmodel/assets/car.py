"""A car on its charger: it comes and goes, and needs so much energy in each visit."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeAlias

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.interface import Ahead, Asset, Now, Power, Rates, Room

if TYPE_CHECKING:  # A program needs SciPy, which most households do without.
    from gridmodel.program import Program

# Without the future, a car asks the grid to keep room for so many times its need. The rest is for
# cars that are not yet known, the forecast's errors, and what chargers with floors leave idle.
RESERVE = 2.0
_NEGLIGIBLE = 1e-9
_RATE_BEYOND_HORIZON = 0.5  # The part of its rate that a car counts on where it cannot see.


class Visit(NamedTuple):
    """A stay at the charger. It `begins` and `ends` at so many steps from the run's start."""

    begins: float
    ends: float
    energy_kwh: float
    max_kw: float

    def parts(self, steps: Floats) -> Floats:
        """Returns the part of each step that it covers."""
        covered: Floats = np.minimum(self.ends, steps + 1) - np.maximum(self.begins, steps)
        return np.maximum(covered, 0.0)

    def taken_at_once(self, step: float, hours: float) -> float:
        """Returns the energy that it has as a step begins, if it charges from the first moment."""
        steps = max(min(step, self.ends) - self.begins, 0.0)
        return min(self.max_kw * steps * hours, self.energy_kwh)


# Visits, each with the energy that it still needs.
Needs: TypeAlias = Sequence[tuple[Visit, float]]


class CarRecord(NamedTuple):
    """What a car did in one step.

    `car_charged_kwh` is what it has taken in this visit as the step ends, and 0 once it has left.
    `unmet_kwh` is what it left without.
    """

    car_kw: float
    car_charged_kwh: float
    unmet_kwh: float


class _Plug(NamedTuple):
    """A visit in one step, with the energy that it still needs."""

    visit: Visit
    needs_kwh: float
    room: Room


@dataclass(frozen=True)
class Car(Asset):
    """A home's charger, with its visits in order. It is off or takes `min_kw`, except to finish.

    Its state is the energy taken so far in the visit that is under way. It began the run as if it
    had charged at once, in steps of so many `hours`.
    """

    visits: tuple[Visit, ...]
    hours: float
    min_kw: float = 0.0

    columns: ClassVar[tuple[str, ...]] = CarRecord._fields

    @property
    def initial_state(self) -> float:
        return sum((visit.taken_at_once(0, self.hours) for visit in self._between(0, 0)), 0.0)

    @property
    def rates(self) -> Rates:
        return Rates(max((visit.max_kw for visit in self.visits), default=0.0), 0.0)

    def swing_over(self, ahead: Ahead) -> float:
        return max((visit.max_kw for visit in self._known(ahead)), default=0.0)

    def needs(self, state: float, ahead: Ahead) -> Needs:
        """Returns each visit that is known, with the energy that it still needs."""
        return [
            (visit, visit.energy_kwh - (state if visit.begins < ahead.step else 0.0))
            for visit in self._known(ahead)
        ]

    def add_to(self, program: "Program", state: float, ahead: Ahead) -> Power:
        hours = ahead.hours
        end = ahead.step + len(ahead.net_kw)
        steps = np.arange(float(ahead.step), end)
        power = []
        for visit, needs_kwh in self.needs(state, ahead):
            if needs_kwh < _NEGLIGIBLE:
                continue
            taken = program.variables(0.0, visit.max_kw * visit.parts(steps), ahead.car_price)
            later_kw = _RATE_BEYOND_HORIZON * visit.max_kw * max(visit.ends - end, 0.0)
            prices = ahead.prices.cheap if ahead.prices else 0.0, ahead.goal_price
            later_or_never = program.variables(0.0, (later_kw, np.inf), prices)
            program.equal(np.array([needs_kwh / hours]), (taken, 1.0), (later_or_never, 1.0))
            power.append((taken, 1.0))
        return power

    def room(self, state: float, now: Now) -> Room:
        rooms = [plug.room for plug in self._plugs(state, now) if plug.room.highest]
        if not rooms:
            return Room(0.0, 0.0)
        *leaving, last = rooms
        if not leaving:
            return last
        before_kw = sum(room.highest for room in leaving)  # They are served first.
        needed = before_kw + last.needed if last.needed else sum(r.needed for r in leaving)
        return rooms[0]._replace(needed=needed, highest=before_kw + last.highest)

    def step(self, state: float, plan: Sequence[float], now: Now) -> CarRecord:
        return self._charged(state, plan[0], now)

    def default(self, state: float, now: Now) -> CarRecord:
        """Charges at once."""
        return self._charged(state, np.inf, now)

    def power_before(self, step: int, series: Mapping[str, float]) -> float:
        """Returns its power in a step, had it always charged at once."""
        gained_kwh = (
            visit.taken_at_once(step + 1, self.hours) - visit.taken_at_once(step, self.hours)
            for visit in self._between(step, step + 1)
        )
        return sum(gained_kwh) / self.hours

    @cached_property
    def _begins(self) -> list[float]:
        return [visit.begins for visit in self.visits]

    @cached_property
    def _ends(self) -> list[float]:
        return [visit.ends for visit in self.visits]

    def _between(self, first: int, end: int) -> Sequence[Visit]:
        """Returns the visits that end after step `first` begins, and begin before `end` does."""
        return self.visits[bisect_right(self._ends, first) : bisect_left(self._begins, end)]

    def _known(self, ahead: Ahead) -> Sequence[Visit]:
        seen_steps = len(ahead.net_kw) if ahead.knows_future else 1
        return self._between(ahead.step, ahead.step + seen_steps)

    def _plugs(self, state: float, now: Now) -> list[_Plug]:
        plugs = []
        for visit in self._between(now.step, now.step + 1):
            needs_kwh = max(visit.energy_kwh - (state if visit.begins < now.step else 0.0), 0.0)
            needs_kw = needs_kwh / now.hours if needs_kwh > _NEGLIGIBLE else 0.0
            now_kw = visit.max_kw * (min(visit.ends, now.step + 1) - max(visit.begins, now.step))
            later_kw = visit.max_kw * max(visit.ends - now.step - 1, 0.0)
            highest = min(now_kw, needs_kw)
            floor = min(self.min_kw, highest)
            lacking_kw = needs_kw - later_kw
            needed = min(max(lacking_kw, floor), highest) if lacking_kw > _NEGLIGIBLE else 0.0
            laxity_hours = (now_kw - lacking_kw) / (visit.max_kw or 1.0) * now.hours
            room = Room(needed, highest, floor, is_car=True, laxity_hours=laxity_hours)
            plugs.append(_Plug(visit, needs_kwh, room))
        return plugs

    def _charged(self, state: float, offered_kw: float, now: Now) -> CarRecord:
        car_kw = charged_kwh = unmet_kwh = 0.0
        for visit, needs_kwh, room in self._plugs(state, now):
            taken_kw = min(max(offered_kw - car_kw, 0.0), room.highest)
            if taken_kw < room.floor - _NEGLIGIBLE:
                taken_kw = 0.0
            car_kw += taken_kw
            needs_kwh = max(needs_kwh - taken_kw * now.hours, 0.0)
            if visit.ends > now.step + 1:
                charged_kwh = visit.energy_kwh - needs_kwh
            elif needs_kwh > _NEGLIGIBLE:
                unmet_kwh += needs_kwh
        return CarRecord(car_kw, charged_kwh, unmet_kwh)
