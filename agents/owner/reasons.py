"""Says in plain words why each device does what it does."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from agents.devices.drivers.car import CarDriver
from gridmodel.arrays import Flags, Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HEAT
from gridmodel.assets.interface import Ahead

_SOME_KW = 0.05


class Circumstances(NamedTuple):
    """The horizon that was planned. `when` names the time at which one of its steps begins.

    `level` is below 0 where the street has asked the home to draw less, and above where more.
    """

    ahead: Ahead
    powers_kw: Mapping[str, Floats]
    level: float
    when: Callable[[int], str]

    @property
    def prices(self) -> Floats:
        assert self.ahead.prices
        return self.ahead.prices.imports

    @property
    def has_surplus(self) -> bool:
        return bool(self.ahead.net_kw[0] < -_SOME_KW)

    def next_time(self, flags: Flags) -> str | None:
        """Names the first later step for which a flag is set, with its price."""
        later = np.flatnonzero(flags[1:]) + 1
        return (
            f"{self.when(later[0])}, at {self.prices[later[0]]:.3g} a kWh" if len(later) else None
        )


def on_the_street(now: Circumstances) -> str:
    if not now.level:
        return ""
    return f" The street is at its limit, so the home draws {'less' if now.level < 0 else 'more'}."


def on_following(asked_kw: float | None) -> str:
    if asked_kw is None:
        return "Left to its own control for now."
    return f"Is held to {asked_kw:.1f} kW by the home's plan."


def on_battery(now: Circumstances, asked_kw: float) -> str:
    plan_kw = now.powers_kw[Battery.name]
    price = f"{now.prices[0]:.3g} a kWh"
    next_use = now.next_time(plan_kw < -_SOME_KW)
    if asked_kw > _SOME_KW:
        source = "Stores your solar surplus" if now.has_surplus else f"Charges at {price}"
        return f"{source}, to use from {next_use}." if next_use else f"{source}."
    if asked_kw < -_SOME_KW:
        if now.has_surplus:
            return "Exports, since that pays more now than the energy is worth later."
        return f"Covers your home, which would otherwise buy at {price}."
    next_charge = now.next_time(plan_kw > _SOME_KW)
    if next_use and not (next_charge and np.argmax(plan_kw > _SOME_KW) < np.argmax(plan_kw < 0)):
        return f"Keeps its charge for {next_use}."
    if next_charge:
        return f"Waits to charge until {next_charge}."
    return "Rests, since no price ahead differs by enough to pay for its losses."


def on_car(now: Circumstances, asked_kw: float, car: CarDriver) -> str:
    stay = car.stay
    if stay.ready_at is None:
        return "No car is plugged in."
    if car.has_stopped:
        return f"The car has stopped by itself after {stay.charged_kwh:.1f} kWh. It may be full."
    if stay.charge_now and car.is_held_back:
        return "Takes all that your connection leaves, as you asked."
    if stay.charge_now:
        return "Charges as fast as it can, as you asked."
    if not car.needs_kwh:
        return f"Done: it has taken {stay.charged_kwh:.1f} kWh."
    goal = f"It needs {car.needs_kwh:.1f} kWh more by {car.wish.ready_by}."
    if asked_kw > _SOME_KW:
        if now.has_surplus:
            return f"Charges while the sun shines. {goal}"
        return f"Charges at {now.prices[0]:.3g} a kWh, as cheaper hours would not do. {goal}"
    if later := now.next_time(now.powers_kw[Car.name] > _SOME_KW):
        return f"Waits until {later}. {goal}"
    return f"Waits for a later plan. {goal}"


def on_heat_pump(now: Circumstances, asked_kw: float | None) -> str:
    price = f"{now.prices[0]:.3g} a kWh"
    if asked_kw is None:
        return "Follows its own thermostat."
    if asked_kw > now.ahead.series[HEAT][0]:
        source = "from your solar surplus" if now.has_surplus else f"at {price}"
        return f"Heats ahead {source}, to rest when power costs more."
    return f"Rests on stored heat while power costs {price}."


def on_solar(now: Circumstances, asked_kw: float | None) -> str:
    assert now.ahead.prices
    if asked_kw is None:
        return "Gives all that the sun offers."
    if (export_price := now.ahead.prices.exports[0]) < 0:
        return (
            f"Is held to {asked_kw:.1f} kW, since exporting would cost {-export_price:.3g} a kWh."
        )
    return f"Is held to {asked_kw:.1f} kW, since the grid cannot take more."
