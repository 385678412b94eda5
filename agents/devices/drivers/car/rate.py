"""What a car takes of the current that it is offered."""

from itertools import product
from math import ceil

from agents.clock import Clock
from agents.devices.drivers.appliance import Lasting
from agents.devices.file.appliance_tables import LEAST_AMPS, CarTable
from agents.devices.file.places import KW_PER_AMP

IDLE_KW = 0.2  # A charger's own electronics take less.
_NEARLY = 0.9
_VOLTAGE_AND_METER = 0.15  # Of a phase.
_FURTHER_AMPS = 2.0


class CarRate:
    """Learns how many `phases` a car uses, and the most that it takes.

    An *offer* is a power on all of the charger's phases, of which the car takes its `share`.
    """

    def __init__(self, table: CarTable, lag_seconds: float, clock: Clock) -> None:
        self.phases = table.phases
        self._table = table
        self._amp_kw = KW_PER_AMP * table.phases
        self.least_offer_kw = LEAST_AMPS * self._amp_kw
        self._top_kw = table.max_kw
        kinds = product(range(1, table.phases + 1), (False, True))
        self._has_lasted = {kind: Lasting(lag_seconds, clock) for kind in kinds}

    @property
    def share(self) -> float:
        return self.phases / self._table.phases

    @property
    def most_kw(self) -> float:
        return min(self._top_kw, self._table.max_kw * self.share)

    @property
    def floor_kw(self) -> float:
        return min(self.least_offer_kw * self.share, self.most_kw)

    def offer_for(self, kw: float) -> float:
        """Returns the offer for a power. At the car's own limit it is more, in case that rises."""
        offer_kw = kw / self.share
        if kw > _NEARLY * self._top_kw and self._top_kw < _NEARLY * self._table.max_kw * self.share:
            offer_kw += _FURTHER_AMPS * self._amp_kw
        return max(min(offer_kw, self._table.max_kw), self.least_offer_kw)

    def stops_at(self, offer_kw: float) -> None:
        """Takes in that the car will not charge at so low a current."""
        self.least_offer_kw = min(offer_kw + _FURTHER_AMPS * self._amp_kw, self._table.max_kw)

    def learn(self, offered_kw: float, taken_kw: float, measured_at: float) -> bool:
        """Takes in a reading, and returns whether the last ones have shown what the car does."""
        all_phases = self._table.phases
        seen = None
        if offered_kw and taken_kw > IDLE_KW:
            phases = ceil(all_phases * taken_kw / offered_kw - _VOLTAGE_AND_METER)
            phases = min(max(phases, 1), all_phases)
            # A charger is told whole amperes, so it may offer nearly one less.
            seen = phases, taken_kw < _NEARLY * (offered_kw - self._amp_kw) * phases / all_phases
            self._top_kw = max(self._top_kw, taken_kw)
        lasted = [kind for kind, has in self._has_lasted.items() if has(kind == seen, measured_at)]
        for phases, is_at_own_limit in lasted:
            self.phases = phases
            if is_at_own_limit:
                self._top_kw = taken_kw
        return bool(lasted)
