"""Shares out what a real home's connection carries, from what its meters show at this moment."""

from collections.abc import Sequence
from math import inf

from agents.drivers.interface import Allowance, Driver
from gridmodel.connection import Connection

_METERS_ERROR_KW = 0.05


def allowances(
    connection: Connection, drivers: Sequence[Driver], grid_kw: float, steady_net_kw: float
) -> list[Allowance]:
    """Returns what is left for the battery, the car, the heat pump and the panels' curtailing.

    The battery guards the connection by itself, and so gives way first. The car gets what is then
    left, and the heat pump is held back only where stopping the car would not do. The meters do not
    report at one instant, so only the grid's own reading can make a change urgent.
    """
    if len(drivers) == 1 or (connection.low_kw, connection.high_kw) == (-inf, inf):
        return [Allowance()] * len(drivers)
    battery_kw, car_kw, heat_kw, curtailed_kw = (driver.read().power_kw for driver in drivers)
    battery = drivers[0].condition
    asked_kw = battery_kw if battery is None or battery.asked_kw is None else battery.asked_kw
    draws_too_much = grid_kw > connection.high_kw + _METERS_ERROR_KW
    feeds_too_much = grid_kw < connection.low_kw - _METERS_ERROR_KW
    net_kw = steady_net_kw
    if draws_too_much or feeds_too_much:
        net_kw = grid_kw - battery_kw - car_kw - heat_kw - curtailed_kw
    for_car_kw = connection.high_kw - net_kw - max(battery_kw, asked_kw) - heat_kw - curtailed_kw
    for_heat_kw = connection.high_kw - steady_net_kw - min(battery_kw, asked_kw)
    curtailing_kw = connection.low_kw - net_kw - min(battery_kw, asked_kw) - car_kw - heat_kw
    return [
        Allowance(),
        Allowance(most_kw=for_car_kw, is_urgent=draws_too_much),
        Allowance(most_kw=for_heat_kw, is_urgent=draws_too_much),
        Allowance(least_kw=curtailing_kw, is_urgent=feeds_too_much),
    ]
