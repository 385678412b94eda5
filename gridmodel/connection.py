"""A home's own connection to the grid, and what gives way when the home would pass it."""

from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.assets.interface import (
    Assets,
    Now,
    Rates,
    Record,
    Records,
    Room,
    States,
    total_power,
)

NEGLIGIBLE_KW = 1e-4  # A solver's plan may pass a limit by so much.


class Connection(NamedTuple):
    """The lowest and the highest demand that a home's own connection is stated to carry.

    Where none is stated for import, a connection is known to carry what it does today: the
    `today_peak_kw`, and the home's load beside its largest device, of `device_kw`. That is the
    *usual* demand. Only a car that would leave short, or a house that would be cold, goes beyond.
    """

    low_kw: float
    high_kw: float
    device_kw: float = inf
    today_peak_kw: float = 0.0

    def for_devices(
        self, rates: Iterable[Rates], swings_kw: Iterable[float], today_peak_kw: float = 0.0
    ) -> "Connection":
        """Returns the connection of a home whose devices have these rates, and now these swings.

        A single device has no rival for it.
        """
        ups_kw = [min(own.up_kw, kw) for own, kw in zip(rates, swings_kw, strict=True)]
        has_rivals = self.high_kw == inf and len(ups_kw) - ups_kw.count(0.0) > 1
        device_kw = max(ups_kw) if has_rivals else inf
        return Connection(self.low_kw, self.high_kw, device_kw, today_peak_kw)

    def usual_kw(self, net_kw: float) -> float:
        return min(max(self.today_peak_kw, max(net_kw, 0.0) + self.device_kw), self.high_kw)

    def usual_over(self, net_kw: Floats) -> Floats:
        """Returns the usual demand over a horizon. Beside a stated limit it is infinite."""
        least_kw = max(self.today_peak_kw, self.device_kw)
        usual_kw: Floats = np.maximum(net_kw + self.device_kw, least_kw)
        return usual_kw


NO_LIMITS = Connection(-inf, inf)


def shed(rooms: Sequence[Room], powers: Sequence[float], excess_kw: float) -> list[float]:
    """Returns the assets' powers with an excess taken off them, as far as they can give it.

    What is only stored goes first. Then the battery discharges, then the car slows down or stops,
    and last the heat pump falls behind its thermostat.
    """
    storing_less = [max(room.needed, room.floor) for room in rooms]
    discharging = [max(room.needed, room.floor) if room.is_car else room.needed for room in rooms]
    car_slowed = [room.floor if room.is_car else room.needed for room in rooms]
    car_stopped = [0.0 if room.is_car else room.needed for room in rooms]
    all_stopped = [min(room.needed, 0.0) for room in rooms]
    lowered = list(powers)
    for lowest in (storing_less, discharging, car_slowed, car_stopped, all_stopped):
        for place, (room, lowest_kw) in enumerate(zip(rooms, lowest, strict=True)):
            before_kw = lowered[place]
            after_kw = max(before_kw - excess_kw, lowest_kw)
            if room.floor and after_kw < room.floor:
                after_kw = 0.0 if excess_kw > NEGLIGIBLE_KW else before_kw
            if after_kw < before_kw:
                lowered[place] = after_kw
                excess_kw -= before_kw - after_kw
    return lowered


def within_import(
    assets: Assets, states: States, records: Records, now: Now, high_kw: float
) -> dict[str, Record]:
    """Returns what the assets do in place of their `records`, where those would pass the limit."""
    if high_kw == inf or (excess_kw := now.net_kw + total_power(assets, records) - high_kw) <= 0:
        return dict(records)
    rooms = [assets[name].room(states[name], now) for name in records]
    powers = [assets[name].power_of(record) for name, record in records.items()]
    return {
        name: assets[name].step(states[name], [kw], now._replace(spare_kw=kw))
        for name, kw in zip(records, shed(rooms, powers, excess_kw), strict=True)
    }


def curtailing_kw(demand_kw: float, sun_kw: float, low_kw: float) -> float:
    """Returns how much of the sun a home must do without, to keep its limit on export."""
    return min(max(low_kw - demand_kw, 0.0), sun_kw)
