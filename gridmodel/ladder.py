"""How far a home can move from its wish in the step at hand, in the order of what that costs it.

A ladder has rungs down and rungs up. Each says by how many kW it moves the home's demand. The
ladders of many homes add up, so the grid can name one *level* for all of them: 0 is the wish, −7
is after the seventh rung down, and 0.5 is half of the way along the first rung up.

Down:  1–12   give up what a car takes beyond its plan
       13     store less: charge the battery more slowly, stop heating ahead, and stop curtailing
       14–25  put off what a car has planned
       26     cover the home's own demand from its battery
       27     export from the battery
       28–33  let the car leave short
Up:    1      store the home's own surplus
       2      curtail the rest of that surplus
       3      import, to store or in place of the sun

Cars give way in *turns*, and the one with the most time to spare goes first. A turn has two rungs:
the charger slows down to its floor, and then it pauses. A pause cannot be taken in part.
"""

from bisect import bisect
from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple
from zlib import crc32

from gridmodel.assets.interface import Room
from gridmodel.connection import NEGLIGIBLE_KW, Connection, shed

_LAXITY_HOURS = 0.75, 1.75, 3.0, 5.0, 8.0  # What a car has to spare, between one turn and the next.
_TURNS = len(_LAXITY_HOURS) + 1
_SHORT_TURNS = 3

# Rungs are counted from 0 here.
STORING_RUNG = 2 * _TURNS
PLANNED_RUNG = STORING_RUNG + 1
_COVERING_RUNG = PLANNED_RUNG + 2 * _TURNS
PRESSED_RUNG = _COVERING_RUNG - 2 * 2  # The first of the cars with the least time to spare.
OWN_RUNGS_DOWN = _COVERING_RUNG + 1  # As far as this, a home only serves itself.
HARMLESS_RUNGS = OWN_RUNGS_DOWN + 1  # As far as this, no car leaves short.
RUNGS_DOWN = HARMLESS_RUNGS + 2 * _SHORT_TURNS
OWN_RUNGS_UP = 2
RUNGS_UP = 3
RUNGS = RUNGS_DOWN + RUNGS_UP
BID_WIDTH = 2 + RUNGS  # A bid has the swing, and what the wish adds to the plan, before its rungs.
CAR_RUNGS = (
    range(STORING_RUNG),
    range(PLANNED_RUNG, _COVERING_RUNG),
    range(HARMLESS_RUNGS, RUNGS_DOWN),
)
PAUSES = frozenset(rung for rungs in CAR_RUNGS for rung in rungs[1::2])

_BALANCED_KW = 0.02  # A plan that imports or exports less than this means to do neither.
# In parts of a charger's floor: the least wish that turns it on, and the import that this may
# cause in a home that planned none.
_FAINTEST_WISH = 0.05
TOLERATED_PART = 0.25
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Haste(NamedTuple):
    """How a car departs from its plan now.

    It gladly takes `spare_kw` more. One that `is_urgent` takes all that it can, as if so planned.
    """

    spare_kw: float = 0.0
    is_urgent: bool = False


_NO_HASTE = Haste()


def own_band(planned_kw: float) -> tuple[float, float]:
    """Returns the band in which a home stays for its own sake, if a step turns out otherwise.

    Between the prices of import and export lies a gap. So whatever made it plan to stay on one side
    of zero, or at zero, still holds.
    """
    return 0.0 if planned_kw > -_BALANCED_KW else -inf, 0.0 if planned_kw < _BALANCED_KW else inf


def luck_of(name: str, step: int) -> float:
    """Returns a home's lot in a step, from 0 to 1. Its lots spread evenly over any few steps."""
    return lot_in(crc32(name.encode()) / 2**32, step)


def lot_in(first: float, step: int) -> float:
    """Returns the lot in a step of a home that has this in the `first`."""
    return (first + step * _GOLDEN_RATIO) % 1


def off_or_floor(car_kw: float, floor_kw: float, luck: float) -> float:
    """Rounds a power below a charger's floor by lot, so that it is right on average."""
    return max(car_kw, floor_kw) if car_kw > luck * floor_kw else 0.0


def level_for(rungs: Sequence[float], change_kw: float, negligible_kw: float = 0.0) -> float:
    """Returns the level nearest to 0 at which the demand has changed by so much, or else an end."""
    sign, side = (1, rungs[RUNGS_DOWN:]) if change_kw > 0 else (-1, rungs[:RUNGS_DOWN])
    left_kw = abs(change_kw)
    for rung, length_kw in enumerate(side):
        if left_kw <= negligible_kw:
            return float(sign * rung)
        if left_kw < length_kw - negligible_kw:
            return sign * (rung + left_kw / length_kw)
        left_kw -= length_kw
    return float(sign * len(side))


class Ladder:
    """A home's ladder, from the `rooms` of its assets and the powers that its plan wants of them.

    At any level the home has moved down at least as far as its rungs promise. `luck`, from 0 to 1,
    gives a car its turn where its laxity does not. Import beyond `peak_kw` is charged for.
    """

    def __init__(
        self,
        rooms: Mapping[str, Room],
        wanted_kw: Mapping[str, float],
        net_kw: float,
        connection: Connection,
        luck: float,
        haste: Haste = _NO_HASTE,
        peak_kw: float = inf,
    ) -> None:
        self._names = list(rooms)
        self._rooms = list(rooms.values())
        self._net_kw = net_kw
        self._connection = connection
        self._luck = luck
        self._needed: list[float] = []
        self._highest: list[float] = []
        self._car: int | None = None
        wanted: list[float] = []
        for name, room in rooms.items():
            if room.is_car and self._car is None:
                self._car = len(wanted)
            self._needed.append(room.needed)
            self._highest.append(room.highest)
            wanted.append(min(max(wanted_kw[name], room.needed), room.highest))
        self._firm_kw = 0.0  # What the car's plan counts on.
        if (car := self._car) is not None:
            room = self._rooms[car]
            planned_kw = room.highest if haste.is_urgent else wanted[car]
            self._firm_kw = off_or_floor(planned_kw, room.floor, luck)
            wanted[car] = min(planned_kw + haste.spare_kw, room.highest)
        self._usual_kw = usual_kw = connection.usual_kw(net_kw)
        self._start_at(self._rounded(wanted, peak_kw))
        if not connection.low_kw <= self.demand_kw <= usual_kw + NEGLIGIBLE_KW:
            level = self.level_within(connection.low_kw, usual_kw, HARMLESS_RUNGS, RUNGS_UP)
            self._start_at(self._powers(level))
        if (excess_kw := self.demand_kw - connection.high_kw) > 0:
            self._start_at(shed(self._rooms, self._wish, excess_kw))

    @property
    def rungs(self) -> list[float]:
        """The kW by which each rung moves the demand: first those down, then those up."""
        lengths = [0.0] * RUNGS
        before_kw = wished_kw = sum(self._wish)
        least_kw = min(self._connection.low_kw - self._net_kw, wished_kw)
        for rung, powers in self._down.items():
            after_kw = max(sum(powers), least_kw)
            lengths[rung] = before_kw - after_kw
            before_kw = after_kw
        before_kw = wished_kw
        for rung, powers in enumerate(self._up, start=RUNGS_DOWN):
            after_kw = sum(powers)
            lengths[rung] = after_kw - before_kw
            before_kw = after_kw
        return lengths

    def powers_at(self, level: float) -> dict[str, float]:
        return dict(zip(self._names, self._powers(level), strict=True))

    def demand_at(self, level: float) -> float:
        return self._net_kw + sum(self._powers(level))

    def level_within(
        self, low_kw: float, high_kw: float, down: float, up: float, tolerated: float = 0.0
    ) -> float:
        """Returns the level that keeps the demand in a band, by no more rungs than these.

        A charger does not pause if no more than the `tolerated` part of that is asked for.
        """
        change_kw = min(max(self.demand_kw, low_kw), high_kw) - self.demand_kw
        level = min(max(level_for(self.rungs, change_kw, 1e-9), -down), up)
        rung, part = divmod(-level, 1)
        return -rung if rung in PAUSES and part <= tolerated else level

    def _powers(self, level: float) -> list[float]:
        powers = self._wish
        if not level:
            return powers
        if level > 0:
            for rung, further in enumerate(self._up):
                powers = _between(powers, further, level - rung) if level > rung else powers
            return powers
        for rung, further in self._down.items():
            if (part := -level - rung) <= 0:
                break
            powers = _between(powers, further, part)
            if rung in PAUSES and part < 1:  # The other assets take back what it frees too much.
                powers = self._raised(further, self._wish, self._net_kw + sum(powers))
        return self._raised(powers, self._wish, self._connection.low_kw)

    def _rounded(self, wanted: list[float], peak_kw: float) -> list[float]:
        """Takes a charger that wants less than its floor to that, or else to 0.

        The other assets then keep the home on its side of zero. If they could not, it stays off.
        They also keep it below `peak_kw`, as far as they can.
        """
        car = self._car
        if car is None or not 0 < wanted[car] < self._rooms[car].floor:
            return wanted
        floor_kw = self._rooms[car].floor
        low_kw, high_kw = own_band(self._net_kw + sum(wanted))

        def with_charger_at(power_kw: float) -> list[float]:
            powers = wanted.copy()
            lowest = self._needed.copy()
            highest = self._without_waste(wanted)
            lowest[car] = highest[car] = powers[car] = power_kw
            powers = self._lowered(powers, lowest, min(high_kw, peak_kw))
            return self._raised(powers, highest, low_kw)

        if wanted[car] > _FAINTEST_WISH * floor_kw:
            powers = with_charger_at(floor_kw)
            if self._net_kw + sum(powers) <= high_kw + TOLERATED_PART * floor_kw:
                return powers
        return with_charger_at(0.0)

    def _start_at(self, wish: list[float]) -> None:
        """Works out the powers at the end of each rung that moves any."""
        self._wish = wish
        self.demand_kw = self._net_kw + sum(wish)
        self._down: dict[int, list[float]] = {}
        spare, planned, short = CAR_RUNGS
        powers = self._give_way(wish, spare, self._firm_kw)
        pairs = zip(self._rooms, powers, strict=True)
        powers = [kw if room.is_car else min(kw, max(room.needed, 0.0)) for room, kw in pairs]
        self._down[STORING_RUNG] = powers
        powers = self._give_way(powers, planned, 0.0)
        for rung, demand_kw in enumerate((0.0, self._connection.low_kw), start=_COVERING_RUNG):
            self._down[rung] = powers = self._lowered(powers, self._needed, demand_kw)
        self._give_way(powers, short, 0.0)

        storing = self._raised(wish, self._without_waste(wish), 0.0)
        curtailing = self._raised(storing, self._highest, 0.0)
        self._up = storing, curtailing, self._raised(curtailing, self._highest, self._usual_kw)

    def _give_way(self, powers: list[float], rungs: range, least_kw: float) -> list[float]:
        """Takes the car down to `least_kw` in its turn among these rungs, as far as they allow."""
        if (car := self._car) is None or powers[car] <= least_kw:
            return powers
        room = self._rooms[car]
        if rungs.start == HARMLESS_RUNGS:  # Cars without floors can share a turn evenly.
            turn = int(self._luck * _SHORT_TURNS) if room.floor else 0
        else:
            least_kw = max(least_kw, room.needed)
            turn = int(self._luck * _TURNS)
            if room.laxity_hours is not None:
                turn = _TURNS - 1 - bisect(_LAXITY_HOURS, room.laxity_hours)
        for rung, car_kw in enumerate((max(least_kw, room.floor), least_kw), start=rungs[2 * turn]):
            powers = powers.copy()
            powers[car] = min(powers[car], car_kw)
            self._down[rung] = powers
        return powers

    def _without_waste(self, powers: list[float]) -> list[float]:
        """Returns how far each asset may rise, if no more of the sun is to be curtailed."""
        pairs = zip(self._rooms, powers, strict=True)
        return [kw if room.is_waste else room.highest for room, kw in pairs]

    def _lowered(self, powers: list[float], lowest: list[float], demand_kw: float) -> list[float]:
        """Lowers one asset after another, until the demand is no more than this."""
        excess_kw = self._net_kw + sum(powers) - demand_kw
        if excess_kw <= 0 or powers == lowest:
            return powers
        lowered = powers.copy()
        for place, lowest_kw in enumerate(lowest):
            if (cut_kw := min(powers[place] - lowest_kw, excess_kw)) > 0:
                excess_kw -= cut_kw
                lowered[place] -= cut_kw
        return lowered

    def _raised(self, powers: list[float], highest: list[float], demand_kw: float) -> list[float]:
        """Raises one asset after another, until the demand is at least this."""
        lack_kw = demand_kw - self._net_kw - sum(powers)
        if lack_kw <= 0 or powers == highest:
            return powers
        raised = powers.copy()
        for place, highest_kw in enumerate(highest):
            if (added_kw := min(highest_kw - powers[place], lack_kw)) > 0:
                is_off = 0 <= powers[place] < self._rooms[place].floor  # It cannot rise smoothly.
                if not is_off:
                    lack_kw -= added_kw
                    raised[place] += added_kw
        return raised


def _between(near: list[float], far: list[float], part: float) -> list[float]:
    if part >= 1:
        return far
    return [kw + part * (far_kw - kw) for kw, far_kw in zip(near, far, strict=True)]
