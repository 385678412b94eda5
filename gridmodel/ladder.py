"""How far a home can move from its plan in the step at hand, in the order of what that costs it.

A ladder has rungs down and rungs up. Each says by how many kW the home's demand has moved there.
The ladders of many homes add up, so the grid can name one *level* for all of them: 0 is the plan,
−1 the first rung down, and 0.5 half of the way to the first rung up.

Down:  1–6   stop curtailing, and store less: charge more slowly, and stop heating ahead
       7     cover the home's own demand from its battery
       8     export from the battery
       9–12  let the car leave short
Up:    1     store the home's own surplus
       2     curtail the rest of that surplus
       3     import, to store or in place of the sun
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple
from zlib import crc32

from gridmodel.assets.interface import Room

STORING_RUNGS = 6
OWN_RUNGS_DOWN = STORING_RUNGS + 1  # As far as this, a home only serves itself.
OWN_RUNGS_UP = 2
HARMLESS_RUNGS = OWN_RUNGS_DOWN + 1  # As far as this, no car leaves short.
_SHORT_RUNGS = 4
RUNGS_DOWN = HARMLESS_RUNGS + _SHORT_RUNGS
RUNGS_UP = 3
RUNGS = RUNGS_DOWN + RUNGS_UP
_BALANCED_KW = 0.02  # A plan that imports or exports less than this means to do neither.
# In parts of a charger's floor: the least wish that may turn it on, how much more it takes with bad
# luck, and the import that this may cause in a home that planned none.
_FAINTEST_WISH = 0.05
_RELUCTANCE = 0.2
_TOLERATED_PART = 0.25
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class Connection(NamedTuple):
    """The lowest and the highest demand that a home's own connection carries."""

    low_kw: float
    high_kw: float


def own_band(planned_kw: float) -> tuple[float, float]:
    """Returns the band in which a home stays for its own sake, if a step turns out otherwise.

    Between the prices of import and export lies a gap. So whatever made it plan to stay on one side
    of zero, or at zero, still holds.
    """
    return 0.0 if planned_kw > -_BALANCED_KW else -inf, 0.0 if planned_kw < _BALANCED_KW else inf


def luck_of(name: str, step: int) -> float:
    """Returns a home's lot in a step, from 0 to 1. Its lots spread evenly over any few steps."""
    return (crc32(name.encode()) / 2**32 + step * _GOLDEN_RATIO) % 1


def level_of(rungs: Sequence[float], amount_kw: float, negligible_kw: float = 0.0) -> float:
    """Returns how far along the rungs of one side it first is so many kW, or else their end."""
    before_kw = 0.0
    for index, rung_kw in enumerate(rungs):
        if amount_kw <= before_kw + negligible_kw:
            return float(index)
        if amount_kw < rung_kw:
            return index + (amount_kw - before_kw) / (rung_kw - before_kw)
        before_kw = rung_kw
    return float(len(rungs))


class Ladder:
    """A home's ladder, with the power of each asset on each rung.

    A charger with a floor cannot go down smoothly. It drops to 0 on one rung, which is the earlier
    the less urgent its car is. `luck`, from 0 to 1, decides among equals, so that they take turns.
    At any level a home is at or beyond what its rungs promise.
    """

    def __init__(
        self,
        rooms: Sequence[Room],
        wanted_kw: Sequence[float],
        net_kw: float,
        connection: Connection,
        luck: float,
    ) -> None:
        self._rooms = rooms
        self._net_kw = net_kw
        self._connection = connection
        self._luck = luck
        self._needed = [room.needed for room in rooms]
        pairs = zip(rooms, wanted_kw, strict=True)
        self._start_at(self._rounded([min(max(kw, r.needed), r.highest) for r, kw in pairs]))
        if not connection.low_kw <= self.demand_kw <= connection.high_kw:
            self._start_at(self.within(*connection, HARMLESS_RUNGS, RUNGS_UP))

    @property
    def rungs(self) -> list[float]:
        """The kW by which the demand has moved on each rung: first those down, then those up."""
        planned_kw = sum(self._plan)
        return [abs(sum(powers) - planned_kw) for powers in (*self._down, *self._up)]

    def powers_at(self, level: float) -> list[float]:
        side = [self._plan, *(self._up if level > 0 else self._down)]
        reach = min(abs(level), len(side) - 1)
        rung = min(int(reach), len(side) - 2)
        part = reach - rung
        pairs = zip(side[rung], side[rung + 1], strict=True)
        return self._above_floors([near + part * (far - near) for near, far in pairs])

    def demand_at(self, level: float) -> float:
        return self._net_kw + sum(self.powers_at(level))

    def within(self, low_kw: float, high_kw: float, down: float, up: float) -> list[float]:
        """Returns powers that keep the demand in a band, by no more rungs than `down` and `up`."""
        rungs = self.rungs
        if self.demand_kw > high_kw:
            level = -min(level_of(rungs[:RUNGS_DOWN], self.demand_kw - high_kw), down)
        else:
            level = min(level_of(rungs[RUNGS_DOWN:], low_kw - self.demand_kw), up)
        return self.powers_at(level)

    def _rounded(self, wanted: list[float]) -> list[float]:
        """Takes a charger that wants less than its floor to that or to 0, as luck has it.

        The other assets then keep the home on its side of zero. If they could not, it stays off.
        """
        is_under = [0 < kw < room.floor for room, kw in zip(self._rooms, wanted, strict=True)]
        if not any(is_under):
            return wanted
        place = is_under.index(True)
        floor_kw = self._rooms[place].floor
        low_kw, high_kw = own_band(self._net_kw + sum(wanted))

        def with_charger_at(power_kw: float) -> list[float]:
            lowest = self._needed.copy()
            highest = [
                kw if r.is_waste else r.highest for r, kw in zip(self._rooms, wanted, strict=True)
            ]
            powers = wanted.copy()
            lowest[place] = highest[place] = powers[place] = power_kw
            return self._raised(self._lowered(powers, lowest, high_kw), highest, low_kw)

        if wanted[place] > (_FAINTEST_WISH + _RELUCTANCE * self._luck) * floor_kw:
            powers = with_charger_at(floor_kw)
            if self._net_kw + sum(powers) <= high_kw + _TOLERATED_PART * floor_kw:
                return powers
        return with_charger_at(0.0)

    def _start_at(self, plan: list[float]) -> None:
        self._plan = plan
        self.demand_kw = self._net_kw + sum(plan)
        storing = [self._storing_less(room, kw) for room, kw in zip(self._rooms, plan, strict=True)]
        self._down = [list(powers) for powers in zip(*storing, strict=True)]
        for demand_kw in (0.0, self._connection.low_kw):
            self._down.append(self._lowered(self._down[-1], self._needed, demand_kw))
        short = map(self._going_short, self._rooms, self._down[-1])
        self._down += [list(powers) for powers in zip(*short, strict=True)]

        # A charger that is off stays off, since it could not follow by less than its floor.
        highest = [
            kw if kw < room.floor else room.highest
            for room, kw in zip(self._rooms, plan, strict=True)
        ]
        storable = [
            kw if room.is_waste else top
            for room, kw, top in zip(self._rooms, plan, highest, strict=True)
        ]
        self._up = [self._raised(plan, storable, 0.0)]
        for demand_kw in (0.0, self._connection.high_kw):
            self._up.append(self._raised(self._up[-1], highest, demand_kw))

    def _storing_less(self, room: Room, power_kw: float) -> list[float]:
        if room.is_waste:
            return [0.0] * STORING_RUNGS
        rest_kw = min(power_kw, max(room.needed, 0.0))
        turn = (room.urgency + self._luck) / 2
        return _descent(power_kw, rest_kw, room.floor, turn, STORING_RUNGS)

    def _going_short(self, room: Room, power_kw: float) -> list[float]:
        lowest_kw = room.lowest if room.lowest < room.needed else power_kw
        return _descent(power_kw, lowest_kw, room.floor, self._luck, _SHORT_RUNGS)

    def _lowered(self, powers: list[float], lowest: list[float], demand_kw: float) -> list[float]:
        excess_kw = self._net_kw + sum(powers) - demand_kw
        lowered = []
        for power_kw, lowest_kw in zip(powers, lowest, strict=True):
            cut_kw = max(min(power_kw - lowest_kw, excess_kw), 0.0)
            excess_kw -= cut_kw
            lowered.append(power_kw - cut_kw)
        return lowered

    def _raised(self, powers: list[float], highest: list[float], demand_kw: float) -> list[float]:
        lack_kw = demand_kw - self._net_kw - sum(powers)
        raised = []
        for power_kw, highest_kw in zip(powers, highest, strict=True):
            added_kw = max(min(highest_kw - power_kw, lack_kw), 0.0)
            lack_kw -= added_kw
            raised.append(power_kw + added_kw)
        return raised

    def _above_floors(self, powers: list[float]) -> list[float]:
        pairs = zip(self._rooms, powers, strict=True)
        return [0.0 if 0 < kw < room.floor - 1e-9 else kw for room, kw in pairs]


def _descent(top_kw: float, end_kw: float, floor_kw: float, turn: float, rungs: int) -> list[float]:
    """Returns the power on each of so many rungs. It stays at its floor until its `turn` comes."""
    if end_kw >= top_kw:
        return [top_kw] * rungs
    evenly = [end_kw + (top_kw - end_kw) * (rungs - 1 - rung) / rungs for rung in range(rungs)]
    if end_kw >= floor_kw or not floor_kw:
        return evenly
    kept = min(int(turn * rungs), rungs - 1)
    return [max(kw, floor_kw) for kw in evenly[:kept]] + [end_kw] * (rungs - kept)
