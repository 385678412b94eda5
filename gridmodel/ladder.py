"""How far a home can move from its plan in the step at hand, in the order of what that costs it.

A ladder has rungs down and rungs up. Each says by how many kW the home's demand has moved there.
The ladders of many homes add up, so the grid can name one *level* for all of them: 0 is the plan,
−7 the seventh rung down, and 0.5 half of the way to the first rung up.

Down:  1–5   pause a charger that has a floor; on 1 and 2, one whose car hardly wishes to charge
       6     store less: charge more slowly, stop heating ahead, and stop curtailing
       7     cover the home's own demand from its battery
       8     export from the battery
       9–12  let the car leave short
Up:    1     store the home's own surplus
       2     curtail the rest of that surplus
       3     import, to store or in place of the sun

A pause cannot be taken in part. So the fraction of a level between two pauses is that of rung 6,
which fills the gap between them. Pauses 3 to 5 are taken only where rung 6 would not do.
"""

from collections.abc import Mapping, Sequence
from math import inf
from zlib import crc32

from gridmodel.assets.interface import Room
from gridmodel.connection import NEGLIGIBLE_KW, Connection, shed

_PAUSES = 5
_EAGER_PAUSES = 2  # These are of cars that hardly wish to charge, and come before storing less.
_FAINT_WISH = 0.5
_STORING_RUNG = _PAUSES + 1
OWN_RUNGS_DOWN = _STORING_RUNG + 1  # As far as this, a home only serves itself.
OWN_RUNGS_UP = 2
HARMLESS_RUNGS = OWN_RUNGS_DOWN + 1  # As far as this, no car leaves short.
_SHORT_RUNGS = 4
RUNGS_DOWN = HARMLESS_RUNGS + _SHORT_RUNGS
RUNGS_UP = 3
RUNGS = RUNGS_DOWN + RUNGS_UP

_BALANCED_KW = 0.02  # A plan that imports or exports less than this means to do neither.
# In parts of a charger's floor: the least wish that turns it on, and the import that this may
# cause in a home that planned none.
_FAINTEST_WISH = 0.05
_TOLERATED_PART = 0.25
_NEARLY_ALL = 1 - 1e-5  # A whole fraction would be the next pause, with nothing stored less.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def own_band(planned_kw: float) -> tuple[float, float]:
    """Returns the band in which a home stays for its own sake, if a step turns out otherwise.

    Between the prices of import and export lies a gap. So whatever made it plan to stay on one side
    of zero, or at zero, still holds.
    """
    return 0.0 if planned_kw > -_BALANCED_KW else -inf, 0.0 if planned_kw < _BALANCED_KW else inf


def luck_of(name: str, step: int) -> float:
    """Returns a home's lot in a step, from 0 to 1. Its lots spread evenly over any few steps."""
    return (crc32(name.encode()) / 2**32 + step * _GOLDEN_RATIO) % 1


def level_for(rungs: Sequence[float], change_kw: float, negligible_kw: float = 0.0) -> float:
    """Returns the level nearest to 0 at which the demand has changed by so much, or else an end."""
    if change_kw >= -negligible_kw:
        return _reach(rungs[RUNGS_DOWN:], change_kw, negligible_kw)
    *pauses, storing_kw = 0.0, *rungs[:_STORING_RUNG]
    if -change_kw > storing_kw:
        return -_reach(rungs[:RUNGS_DOWN], -change_kw, negligible_kw)
    smooth_kw = storing_kw - pauses[-1]
    fitting = sum(paused_kw <= -change_kw for paused_kw in pauses[1 : _EAGER_PAUSES + 1])
    needed = sum(paused_kw + smooth_kw < -change_kw for paused_kw in pauses[:-1])
    taken = max(fitting, needed)
    rest_kw = max(-change_kw - pauses[taken], 0.0)
    return -(taken + (min(rest_kw / smooth_kw, _NEARLY_ALL) if smooth_kw > 0 else 0.0))


def _reach(rungs: Sequence[float], amount_kw: float, negligible_kw: float) -> float:
    before_kw = 0.0
    for index, rung_kw in enumerate(rungs):
        if amount_kw <= before_kw + negligible_kw:
            return float(index)
        if amount_kw < rung_kw:
            return index + (amount_kw - before_kw) / (rung_kw - before_kw)
        before_kw = rung_kw
    return float(len(rungs))


class Ladder:
    """A home's ladder, from the `rooms` of its assets and the powers that its plan wants of them.

    At any level the home has moved at least as far as its rungs promise. `luck`, from 0 to 1,
    decides among like cars, so that they take turns.
    """

    def __init__(
        self,
        rooms: Mapping[str, Room],
        wanted_kw: Mapping[str, float],
        net_kw: float,
        connection: Connection,
        luck: float,
    ) -> None:
        self._names = list(rooms)
        self._rooms = list(rooms.values())
        self._net_kw = net_kw
        self._connection = connection
        self._luck = luck
        self._needed = [room.needed for room in self._rooms]
        self._wanted = [
            min(max(wanted_kw[name], room.needed), room.highest) for name, room in rooms.items()
        ]
        self._car = next((place for place, room in enumerate(self._rooms) if room.is_car), None)
        self._usual_kw = usual_kw = connection.usual_kw(net_kw)
        self._start_at(self._rounded(self._wanted))
        if not connection.low_kw <= self.demand_kw <= usual_kw + NEGLIGIBLE_KW:
            level = self.level_within(connection.low_kw, usual_kw, HARMLESS_RUNGS, RUNGS_UP)
            self._start_at(self._powers(level))
        if (excess_kw := self.demand_kw - connection.high_kw) > 0:
            self._start_at(shed(self._rooms, self._plan, excess_kw))

    @property
    def rungs(self) -> list[float]:
        """The kW by which the demand has moved on each rung: first those down, then those up."""
        planned_kw = sum(self._plan)
        down = [self._paused_kw * (rung >= self._turn) for rung in range(1, _PAUSES + 1)]
        down += [planned_kw - sum(powers) for powers in self._down]
        most_kw = max(self.demand_kw - self._connection.low_kw, 0.0)
        if down[-1] > most_kw:
            down = [min(kw, most_kw) for kw in down]
        return down + [sum(powers) - planned_kw for powers in self._up]

    def powers_at(self, level: float) -> dict[str, float]:
        return dict(zip(self._names, self._powers(level), strict=True))

    def demand_at(self, level: float) -> float:
        return self._net_kw + sum(self._powers(level))

    def level_within(self, low_kw: float, high_kw: float, down: float, up: float) -> float:
        """Returns the level that keeps the demand in a band, by no more rungs than these."""
        change_kw = min(max(self.demand_kw, low_kw), high_kw) - self.demand_kw
        return min(max(level_for(self.rungs, change_kw), -down), up)

    def _powers(self, level: float) -> list[float]:
        if level >= 0:
            return _along([self._plan, *self._up], level) if level else self._plan
        if -level < _STORING_RUNG:
            taken, part = divmod(-level, 1)
            powers = _along([self._plan, self._storing_less], part)
            if self._car is not None and taken >= self._turn:
                powers[self._car] = 0.0
        else:
            powers = _along(self._down, -level - _STORING_RUNG)
        powers = self._raised(powers, self._plan, self._connection.low_kw)
        pairs = zip(self._rooms, powers, strict=True)
        return [0.0 if 0 < kw < room.floor - 1e-9 else kw for room, kw in pairs]

    def _rounded(self, wanted: list[float]) -> list[float]:
        """Takes a charger that wants less than its floor to that, or else to 0.

        The other assets then keep the home on its side of zero. If they could not, it stays off.
        """
        car = self._car
        if car is None or not 0 < wanted[car] < self._rooms[car].floor:
            return wanted
        floor_kw = self._rooms[car].floor
        low_kw, high_kw = own_band(self._net_kw + sum(wanted))

        def with_charger_at(power_kw: float) -> list[float]:
            powers = wanted.copy()
            lowest = self._needed.copy()
            highest = self._highest(wanted, with_waste=False)
            lowest[car] = highest[car] = powers[car] = power_kw
            return self._raised(self._lowered(powers, lowest, high_kw), highest, low_kw)

        if wanted[car] > _FAINTEST_WISH * floor_kw:
            powers = with_charger_at(floor_kw)
            if self._net_kw + sum(powers) <= high_kw + _TOLERATED_PART * floor_kw:
                return powers
        return with_charger_at(0.0)

    def _start_at(self, plan: list[float]) -> None:
        self._plan = plan
        self.demand_kw = self._net_kw + sum(plan)
        pairs = zip(self._rooms, plan, strict=True)
        self._storing_less = [min(kw, max(room.needed, room.floor)) for room, kw in pairs]
        paused = self._storing_less.copy()
        self._paused_kw = 0.0
        self._turn = _STORING_RUNG
        if (car := self._car) is not None and paused[car] and not self._needed[car]:
            self._paused_kw = paused[car]
            self._turn = self._turn_to_pause(self._wanted[car] / self._rooms[car].floor)
            paused[car] = 0.0
        self._down = [paused]
        for demand_kw in (0.0, self._connection.low_kw):
            self._down.append(self._lowered(self._down[-1], self._needed, demand_kw))
        self._down += self._going_short(self._down[-1])

        highest = self._highest(plan, with_waste=True)
        self._up = [self._raised(plan, self._highest(plan, with_waste=False), 0.0)]
        for demand_kw in (0.0, self._usual_kw):
            self._up.append(self._raised(self._up[-1], highest, demand_kw))

    def _turn_to_pause(self, wish: float) -> int:
        """Returns the rung on which the charger pauses, from its wish in parts of its floor."""
        if self.demand_kw < _BALANCED_KW:  # It takes nothing from the grid.
            return _PAUSES
        if wish < _FAINT_WISH:
            return 1 + int(self._luck * _EAGER_PAUSES)
        return 1 + _EAGER_PAUSES + int(self._luck * (_PAUSES - _EAGER_PAUSES))

    def _going_short(self, powers: list[float]) -> list[list[float]]:
        """Returns the last rungs. A charger stays at its floor until its turn comes."""
        car = self._car
        if car is None or not powers[car]:
            return [powers] * _SHORT_RUNGS
        floor_kw = self._rooms[car].floor
        turn = 1 + int(self._luck * _SHORT_RUNGS) if floor_kw else _SHORT_RUNGS
        rungs = [powers.copy() for _ in range(_SHORT_RUNGS)]
        for number, rung in enumerate(rungs, start=1):
            evenly_kw = powers[car] * (1 - number / _SHORT_RUNGS)
            rung[car] = max(evenly_kw, floor_kw) if number < turn else 0.0
        return rungs

    def _highest(self, powers: list[float], with_waste: bool) -> list[float]:
        """Returns how far each asset may rise. A charger that is off cannot rise smoothly."""
        return [
            kw if 0 <= kw < room.floor or (room.is_waste and not with_waste) else room.highest
            for room, kw in zip(self._rooms, powers, strict=True)
        ]

    def _lowered(self, powers: list[float], lowest: list[float], demand_kw: float) -> list[float]:
        """Lowers one asset after another, until the demand is no more than this."""
        excess_kw = self._net_kw + sum(powers) - demand_kw
        lowered = powers.copy()
        for place, lowest_kw in enumerate(lowest if excess_kw > 0 else ()):
            if (cut_kw := min(powers[place] - lowest_kw, excess_kw)) > 0:
                excess_kw -= cut_kw
                lowered[place] -= cut_kw
        return lowered

    def _raised(self, powers: list[float], highest: list[float], demand_kw: float) -> list[float]:
        """Raises one asset after another, until the demand is at least this."""
        lack_kw = demand_kw - self._net_kw - sum(powers)
        raised = powers.copy()
        for place, highest_kw in enumerate(highest if lack_kw > 0 else ()):
            if (added_kw := min(highest_kw - powers[place], lack_kw)) > 0:
                lack_kw -= added_kw
                raised[place] += added_kw
        return raised


def _along(rungs: list[list[float]], reach: float) -> list[float]:
    """Returns the powers at so many rungs from the first, or at the last."""
    rung = min(int(reach), len(rungs) - 2)
    part = min(reach - rung, 1.0)
    pairs = zip(rungs[rung], rungs[rung + 1], strict=True)
    return [near + part * (far - near) for near, far in pairs]
