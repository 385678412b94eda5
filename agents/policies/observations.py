"""What a learning agent sees of its home, and how its action becomes the assets' powers.

Each has a *slot* for every built-in kind of asset, whether the home has one or not, so that homes
can share an agent. A user's own assets follow.
"""

from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HEAT
from gridmodel.assets.interface import Ahead, Assets, Room, States, rooms_of
from gridmodel.assets.kinds import APPLIANCES
from gridmodel.settings import Settings
from user_input.errors import InputError

_NO_ROOM = Room(0.0, 0.0)


def slots_of(assets: Assets) -> list[str]:
    return list(dict.fromkeys([Battery.name, *APPLIANCES, *assets]))


def observed(
    assets: Assets, states: States, ahead: Ahead, settings: Settings
) -> NDArray[np.float32]:
    """Returns the time of day, the car's wish, the horizon's series, and each slot's room."""
    now = datetime.fromisoformat(settings.label(ahead.step))
    angle = 2 * np.pi * (now.hour + now.minute / 60) / 24
    rooms = rooms_of(assets, states, ahead.first)
    by_slot = [(states.get(s, 0.0), *rooms.get(s, _NO_ROOM)[:2]) for s in slots_of(assets)]
    none = np.zeros(len(ahead.net_kw))
    prices = (ahead.prices.imports, ahead.prices.exports) if ahead.prices else (none, none)
    parts = (
        (np.sin(angle), np.cos(angle)),
        _cars_wish(assets, states, ahead),
        ahead.net_kw,
        ahead.series.get(HEAT, none),
        *prices,
        np.ravel(by_slot),
    )
    return np.concatenate(parts).astype(np.float32)


def powers_of(assets: Assets, action: ArrayLike) -> dict[str, float]:
    slots = slots_of(assets)
    powers_kw = np.asarray(action, dtype=float)
    if powers_kw.shape != (len(slots),) or not np.isfinite(powers_kw).all():
        raise InputError(f"An action is a finite power in kW for each of {slots}, not {action!r}.")
    return {name: float(powers_kw[slots.index(name)]) for name in assets}


def _cars_wish(assets: Assets, states: States, ahead: Ahead) -> tuple[float, float]:
    """Returns the kWh that the next known car still needs, and the hours until it leaves."""
    car = assets.get(Car.name)
    for visit, needs_kwh in car.needs(states[Car.name], ahead) if isinstance(car, Car) else ():
        return needs_kwh, (visit.ends - ahead.step) * ahead.hours
    return 0.0, 0.0
