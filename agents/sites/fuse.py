"""Shares out what a real home's connection carries, from what its meters show at this moment."""

from collections.abc import Mapping
from math import inf

from agents.devices.drivers.interface import Allowance, Driver
from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.solar import Solar
from gridmodel.connection import Connection

_METERS_ERROR_KW = 0.05


def allowances(
    connection: Connection, drivers: Mapping[str, Driver], grid_kw: float, steady_net_kw: float
) -> dict[str, Allowance]:
    """Returns what is left for each device, which for panels is what they must curtail.

    The battery guards the connection by itself, and so gives way first. The car gets what is then
    left. Any other device is held back only where stopping the car would not do, and the heat pump
    last. The meters do not report at one instant, so only the grid's own reading can make a change
    urgent.
    """
    shares = dict.fromkeys(drivers, Allowance())
    if len(drivers) == 1 or (connection.low_kw, connection.high_kw) == (-inf, inf):
        return shares
    powers = {name: driver.read().power_kw for name, driver in drivers.items()}
    draws_too_much = grid_kw > connection.high_kw + _METERS_ERROR_KW
    feeds_too_much = grid_kw < connection.low_kw - _METERS_ERROR_KW
    net_kw = grid_kw - sum(powers.values()) if draws_too_much or feeds_too_much else steady_net_kw
    battery_kw = powers.pop(Battery.name)
    battery = drivers[Battery.name].condition
    asked_kw = battery_kw if battery is None or battery.asked_kw is None else battery.asked_kw
    left_kw = connection.high_kw - steady_net_kw - min(battery_kw, asked_kw)
    for name, own_kw in reversed(powers.items()):
        others_kw = net_kw + sum(powers.values()) - own_kw
        if name == Solar.name:
            least_kw = connection.low_kw - others_kw - min(battery_kw, asked_kw)
            shares[name] = Allowance(least_kw=least_kw, is_urgent=feeds_too_much)
        elif name == Car.name:
            most_kw = connection.high_kw - others_kw - max(battery_kw, asked_kw)
            shares[name] = Allowance(most_kw=most_kw, is_urgent=draws_too_much)
        else:
            shares[name] = Allowance(most_kw=left_kw, is_urgent=draws_too_much)
            left_kw -= own_kw
    return shares
