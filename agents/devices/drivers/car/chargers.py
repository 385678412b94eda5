"""All of a home's chargers, which its plan takes for one asset."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from agents.devices.drivers.car.driver import CarDriver
from agents.devices.drivers.interface import Allowance, Condition, Slot, Status, StepEnd
from gridmodel.assets.car import Car, CarRecord
from gridmodel.assets.interface import Ahead, Now, Rates, Room


@dataclass(frozen=True, slots=True)
class CarsAtOnce(Car):
    """Cars whose visits overlap, as each has a charger of its own."""

    @property
    def rates(self) -> Rates:
        return Rates(sum(visit.max_kw for visit in self.visits), 0.0)

    def swing_over(self, ahead: Ahead) -> float:
        return self.rates.up_kw

    def room(self, state: float, now: Now) -> Room:
        rooms = [plug.room for plug in self._plugs(state, now)]
        if not rooms:
            return Room(0.0, 0.0)
        first = min(rooms, key=lambda room: room.laxity_hours or 0.0)
        needed, highest = np.sum([room[:2] for room in rooms], axis=0).tolist()
        return first._replace(needed=needed, highest=highest)


class Chargers:
    """Shares the planned power out among the `drivers`. The most pressed car is first."""

    series = ()

    def __init__(self, drivers: Sequence[CarDriver]) -> None:
        self.drivers = drivers
        self._rooms = dict.fromkeys(drivers, Room(0.0, 0.0))

    @property
    def condition(self) -> Condition:
        return self.drivers[0].condition

    def surplus_room(self, is_worth_it: bool) -> Room:
        """Returns what the cars take of a surplus. Those with a goal only if it `is_worth_it`."""
        rates = [
            each.rate
            for each in self.drivers
            if each.is_on_sun_alone
            or (is_worth_it and each.needs_kwh and not each.condition.trouble)
        ]
        floor_kw = min((rate.floor_kw for rate in rates), default=0.0)
        return Room(0.0, sum(rate.most_kw for rate in rates), floor_kw, is_car=True)

    def asset(self, slot: Slot) -> Car:
        cars = {driver: driver.asset(slot) for driver in self.drivers}
        now = Now(slot.step, slot.seconds / 3600, 0.0)
        self._rooms = {driver: car.room(0.0, now) for driver, car in cars.items()}
        present = [car for car in cars.values() if car.visits]
        if len(present) < 2:
            return present[0] if present else cars[self.drivers[0]]
        visits = sorted(visit for car in present for visit in car.visits)
        return CarsAtOnce(tuple(visits), now.hours, min(car.min_kw for car in present))

    def read(self) -> Status:
        statuses = [driver.read() for driver in self.drivers]
        wanted_kw = sum(max(each.wanted_kw, each.power_kw) for each in statuses)
        return Status(0.0, sum(each.power_kw for each in statuses), wanted_kw=wanted_kw)

    def allow(self, allowance: Allowance) -> None:
        for driver in self._in_turn:
            driver.allow(allowance)
            taken_kw = max(driver.read().power_kw, driver.condition.asked_kw or 0.0)
            allowance = allowance._replace(most_kw=allowance.most_kw - taken_kw)

    def command(self, kw: float, until: float, now: Now) -> None:
        for driver, share_kw in self._shared_out(kw).items():
            driver.command(share_kw)

    def release(self) -> None:
        for driver in self.drivers:
            driver.release()

    def end_step(self, ends: float, began: Status) -> StepEnd:
        ended = [driver.end_step(ends) for driver in self.drivers]
        record = CarRecord(*np.sum([each.record or () for each in ended], axis=0).tolist())
        return StepEnd(record, next((each.trouble for each in ended if each.trouble), None))

    @property
    def _in_turn(self) -> list[CarDriver]:
        def hours_to_spare(driver: CarDriver) -> float:
            room = self._rooms[driver]
            return (room.laxity_hours or 0.0) if room.highest else inf

        return sorted(self.drivers, key=hours_to_spare)

    def _shared_out(self, kw: float) -> dict[CarDriver, float]:
        """Gives each car what it cannot do without, and then in turn as much as it can take."""
        shares = dict.fromkeys(self.drivers, 0.0)
        takers = [each for each in self._in_turn if each.needs_kwh or each.is_on_sun_alone]
        for driver in takers:
            shares[driver] = min(self._rooms[driver].needed, kw - sum(shares.values()))
        for driver in takers:
            left_kw = kw - sum(shares.values())
            if shares[driver] or left_kw == kw or left_kw > driver.rate.floor_kw / 2:
                shares[driver] = min(shares[driver] + left_kw, driver.rate.most_kw)
        first, *later = [each for each in takers if shares[each]] or self.drivers[:1]
        for driver in later:  # The first makes room for the others' floors, or they must wait.
            lack_kw = max(driver.rate.floor_kw - shares[driver], 0.0)
            if shares[first] - lack_kw >= max(first.rate.floor_kw, self._rooms[first].needed):
                shares[first] -= lack_kw
            elif lack_kw:
                shares[driver] = 0.0
        return shares
