"""Synthetic homes. They are made up, with the habits that make real ones hard to plan for."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gridmodel.arrays import Floats

_DAY = 86_400
_SLOT = 300  # Everything is drawn for five minutes, then averaged to the step.
_HOURS = (np.arange(_DAY // _SLOT) + 0.5) * _SLOT / 3600
_APPLIANCES_A_DAY = 8
_HEATING_CELSIUS = 15.0  # Outdoors. Above that no house is heated.
_DESIGN_CELSIUS = -12.0  # For which a heat pump is sized.
USUAL_KWH_A_YEAR = 4550.0  # The mean of `synthetic_load_kw`.
_BLOCK = 256  # Homes are drawn in blocks, so that each is the same whatever their number.


def synthetic_net_kw(seed: int, homes: int, start: int, seconds: int, count: int) -> Floats:
    """Makes up a row of net demand for each home. A day is the same in every window."""
    return _resampled(partial(_net, seed), homes, start, seconds, count)


def synthetic_load_kw(seed: int, homes: int, start: int, seconds: int, count: int) -> Floats:
    """Returns the same homes without their panels."""
    return _resampled(lambda block, day: _day(seed, block, day)[0], homes, start, seconds, count)


def synthetic_sun_kw(seed: int, start: int, seconds: int, count: int) -> Floats:
    """Returns the output of one kW of panels under the same sky."""
    sun_kw: Floats = _resampled(
        lambda _, day: _sunshine(seed, day)[None], 1, start, seconds, count
    )[0]
    return sun_kw


class MadeUpStay(NamedTuple):
    """A car's stay at home. It comes and leaves so many hours after the start of its `day`."""

    day: int
    comes: float
    leaves: float
    energy_kwh: float


def synthetic_stays(random: np.random.Generator, days: int) -> tuple[float, list[MadeUpStay]]:
    """Draws a charger's kW, and a car that comes on most evenings and leaves in the morning."""
    max_kw = float(random.choice([7.4, 11.0]))
    stays = []
    for day in np.flatnonzero(random.random(days - 1) < 0.7).tolist():
        comes = float(np.clip(random.normal(18.5, 1.8), 14, 23.5))
        leaves = 24 + float(np.clip(random.normal(7.5, 1), 5, 11))
        stays.append(
            MadeUpStay(day, comes, leaves, round(min(random.lognormal(2.4, 0.5), 35.0), 2))
        )
    return max_kw, stays


def synthetic_heating(
    random: np.random.Generator, hours: Floats, start_hour: float, coldest_celsius: float
) -> Floats:
    """Draws a house, and returns the part of its heat pump's rating that its thermostat asks for.

    `hours` count from the start of the run, which a cold spell follows. The house loses heat by the
    outdoor temperature, and its pump does worse in the cold. It is let cool at night, and it heats
    water twice a day.
    """
    clock = start_hour + hours
    past_the_coldest = np.clip(abs(hours - 24) - 24, 0, None) / 48
    daily_swing = 1 - np.cos((clock - 5) * np.pi / 12)
    celsius = coldest_celsius + 10 * (1 - np.exp(-(past_the_coldest**2))) + 3 * daily_swing
    celsius = np.minimum(celsius, _HEATING_CELSIUS)
    need = (_HEATING_CELSIUS - celsius) / (_HEATING_CELSIUS - _DESIGN_CELSIUS)
    efficiency = 1 + 0.025 * (celsius - _DESIGN_CELSIUS)
    wakes, bathes = random.normal((6.5, 20.0), (1.0, 2.0))

    def around(hour: float, width: float) -> Floats:
        return np.asarray(np.exp(-0.5 * (((clock - hour + 12) % 24 - 12) / width) ** 2))

    habits = 1 + random.uniform(0, 0.35) * (around(wakes, 1.5) - around(wakes - 5, 2.0))
    water = 0.25 * (around(wakes + 1, 0.6) + around(bathes, 0.6))
    return np.asarray(np.minimum(random.uniform(0.5, 0.9) * need / efficiency * habits + water, 1))


def _resampled(
    draw: Callable[[int, int], Floats], homes: int, start: int, seconds: int, count: int
) -> Floats:
    """Returns the mean in each step of what `draw` gives for a block of homes and a day."""
    edges = start + seconds * np.arange(count + 1)
    days = range(edges[0] // _DAY, edges[-1] // _DAY + 1)
    slot, into = np.divmod(edges - days[0] * _DAY, _SLOT)
    blocks: list[Floats] = []
    for block in range(-(-homes // _BLOCK)):
        kw = np.hstack([draw(block, day)[: homes - block * _BLOCK] for day in days])
        energy = (np.cumsum(kw, axis=1) - kw)[:, slot] * _SLOT + kw[:, slot] * into
        blocks.append(np.diff(energy, axis=1) / seconds)
    net_kw: Floats = np.vstack(blocks).round(4)
    return net_kw


def _net(seed: int, block: int, day: int) -> Floats:
    load_kw, panels_kw = _day(seed, block, day)
    return load_kw - panels_kw * _sunshine(seed, day)


def _day(seed: int, block: int, day: int) -> tuple[Floats, Floats]:
    """Returns the load of a block of homes in one day, and the size of their panels."""
    habits = np.random.default_rng([seed, 0, block])
    size = habits.lognormal(0, 0.4, (_BLOCK, 1))
    wakes = habits.normal(7.2, 0.8, (_BLOCK, 1))
    dines = habits.normal(18.8, 1.0, (_BLOCK, 1))
    stays_home = habits.random((_BLOCK, 1))
    panels_kw = habits.uniform(1.0, 2.6, (_BLOCK, 1)) * (habits.random((_BLOCK, 1)) < 0.85)

    today = np.random.default_rng([seed, 1, block, day % 2**31])
    weekend = (day + 3) % 7 >= 5
    activity = (
        0.35 * _bump(wakes + 1.3 * weekend + today.normal(0, 0.3, (_BLOCK, 1)), 0.9)
        + 0.25 * np.maximum(stays_home, 0.8 * weekend) * _bump(13.0, 3.0)
        + 0.65 * _bump(dines + today.normal(0, 0.5, (_BLOCK, 1)), 1.9)
    )
    load = size * (0.14 + activity) * today.lognormal(0, 0.2, activity.shape)
    return load + _appliances(today, activity), panels_kw


def _bump(centre: Floats | float, width: float) -> Floats:
    distance = (_HOURS - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width) ** 2)


def _appliances(random: np.random.Generator, activity: Floats) -> Floats:
    """Draws kettles, ovens and washers: a few kW for minutes, mostly while people are about."""
    odds = (activity + 0.02) / (activity + 0.02).sum(axis=1, keepdims=True)
    homes, begins = np.nonzero(random.random(activity.shape) < _APPLIANCES_A_DAY * odds)
    ends = np.minimum(begins + random.geometric(0.35, len(begins)), len(_HOURS))
    power = random.uniform(0.6, 2.8, len(begins))
    switches = np.zeros((_BLOCK, len(_HOURS) + 1))
    np.add.at(switches, (homes, begins), power)
    np.add.at(switches, (homes, ends), -power)
    return np.cumsum(switches, axis=1)[:, :-1]


def _sunshine(seed: int, day: int) -> Floats:
    """Returns the output for each kW of panels, under one sky for all homes."""
    weather = np.random.default_rng([seed, 2, day % 2**31])
    summer = np.cos(2 * np.pi * (day - 172) / 365.25)
    height = np.cos(np.pi * np.clip((_HOURS - 12.5) / (12 + 3.5 * summer), -0.5, 0.5))
    passing = np.interp(_HOURS, np.arange(25), weather.normal(0, 0.2, 25))
    clearness = np.clip(weather.beta(2.0, 1.2) + passing, 0.08, 1.0)
    output: Floats = (0.68 + 0.14 * summer) * height**1.5 * clearness
    return output
