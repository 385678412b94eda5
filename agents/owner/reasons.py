"""Says in plain words why each device does what it does."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from agents.devices.drivers.battery.driver import BatteryDriver
from agents.devices.drivers.car.driver import CarDriver
from agents.devices.drivers.interface import Driver
from gridmodel.arrays import Flags, Floats
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HEAT, HeatPump
from gridmodel.assets.interface import Ahead
from gridmodel.assets.solar import Solar

_SOME_KW = 0.05


class Circumstances(NamedTuple):
    """The horizon that was planned. `when` names the time at which one of its steps begins.

    `level` is below 0 where the street has asked the home to draw less, and above where more.
    """

    ahead: Ahead
    powers_kw: Mapping[str, Floats]
    level: float
    when: Callable[[int], str]
    surplus_kw: float  # What the home has left over now, beside its devices.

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


def on_device(
    now: Circumstances, name: str, driver: Driver | CarDriver, asked_kw: float | None
) -> str:
    if name == HeatPump.name:
        return on_heat_pump(now, asked_kw)
    if name == Solar.name:
        return on_solar(now, asked_kw)
    if isinstance(driver, CarDriver) and (asked_kw is not None or not driver.keeper.stay.ready_at):
        return on_car(now, asked_kw or 0.0, driver) + on_the_street(now) * bool(driver.needs_kwh)
    if isinstance(driver, BatteryDriver) and driver.runs_itself:
        return "Stores your surplus and covers your home in its own mode, as the plan would."
    if asked_kw is None:
        return "Left to its own control, as there is no order for this step."
    if isinstance(driver, BatteryDriver):
        return on_battery(now, asked_kw) + on_its_limits(driver) + on_the_street(now)
    return on_following(asked_kw) + on_the_street(now)


def on_its_limits(battery: BatteryDriver) -> str:
    if battery.charging.is_reached:
        return f" It takes only {battery.charging.kw:.1f} kW for now, and may be cold."
    if battery.discharging.is_reached:
        return f" It gives only {battery.discharging.kw:.1f} kW for now."
    return ""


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
    stay = car.keeper.stay
    if stay.ready_at is None:
        return "No car is plugged in."
    if car.waking.sleeps:
        return "The car takes nothing. It is offered current anew every half hour."
    if car.waking.is_trying:
        return "The car takes nothing, so it is offered current anew to wake it."
    if car.waking.has_stopped:
        return f"The car has stopped by itself after {stay.charged_kwh:.1f} kWh. It may be full."
    if stay.charge_now and car.is_held_back:
        return "Takes all that your connection leaves, as you asked."
    if stay.charge_now:
        return "Charges as fast as it can, as you asked."
    if car.is_on_sun_alone:
        doing = "Charges" if asked_kw > _SOME_KW else "Waits to charge"
        return f"{doing} on your solar surplus alone. It has taken {stay.charged_kwh:.1f} kWh."
    if not car.needs_kwh:
        return f"Done: it has taken {stay.charged_kwh:.1f} kWh."
    goal = f"It needs {car.needs_kwh:.1f} kWh more by {car.keeper.wish.ready_by}."
    if car.is_on_trial:
        return f"Charges for a moment, to see how fast the car is. {goal}"
    if asked_kw > _SOME_KW:
        if now.has_surplus or now.powers_kw[Car.name][0] < _SOME_KW < now.surplus_kw:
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
