"""A made-up street with batteries, cars, heat pumps, panels and prices, as files to edit."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats
from gridmodel.forecast.day import DAY
from node_io.files import replace_file
from tieline.inputs.loading import BUILT_IN
from tieline.inputs.synthetic import synthetic_load_kw, synthetic_stays, synthetic_sun_kw
from tieline.inputs.tables.clock import LocalClock
from user_input.errors import InputError

# These agree with builtin/bills.toml.
_HOMES = 30
_PASSIVE = 10
_FIRST_DAY = datetime(2024, 3, 4)
_DAYS = 14 + 9  # The history, and then a week with a horizon to spare.
_SECONDS = 1800


def write_street(path: Path, seed: int = 1) -> list[Path]:
    """Writes a scenario, and its tables beside it. Returns all their paths."""
    tables = street_tables(seed)
    texts = {path.parent / name: table.to_csv(index=False) for name, table in tables.items()}
    texts[path] = (BUILT_IN / "bills.toml").read_text()
    if taken := [place for place in texts if place.exists()]:
        raise InputError(f"{taken[0]} exists already. Name another folder.")
    for place, text in texts.items():
        replace_file(place, text)
    return list(texts)


def street_tables(seed: int) -> dict[str, pd.DataFrame]:
    random = np.random.default_rng([seed, 3])
    names = np.array([f"home-{number:02}" for number in range(1, _HOMES + 1)])
    times = pd.date_range(_FIRST_DAY, periods=_DAYS * DAY // _SECONDS, freq=f"{_SECONDS}s")
    span = LocalClock().instant(_FIRST_DAY), _SECONDS, len(times)
    hours = (times.hour + times.minute / 60).to_numpy()

    def owners(part: float) -> np.ndarray:
        """Draws who has a thing. The passive homes come last, and have less."""
        return random.random(_HOMES) < part * np.where(
            np.arange(_HOMES) < _HOMES - _PASSIVE, 1, 0.2
        )

    def wide(rows: Floats, homes: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(rows.T.round(3), times, homes).reset_index(names="time")

    sky = synthetic_sun_kw(seed, *span)
    has_panels, has_battery, has_car, has_pump = map(owners, (0.7, 0.5, 0.7, 0.4))
    sun_kw = (random.uniform(3, 8, (_HOMES, 1)) * has_panels[:, None] * sky).round(3)
    heat_kw = random.uniform(0.4, 0.9, (_HOMES, 1)) * _cold(random, hours)
    capacity_kwh = random.choice([5.0, 10.0, 13.5], _HOMES) * has_battery
    rate_kw = np.minimum(capacity_kwh / 2, 5.0)
    batteries = {
        "household": names,
        "capacity_kwh": capacity_kwh,
        "max_charge_kw": rate_kw,
        "max_discharge_kw": rate_kw,
        "retention": 1.0,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
        "initial_soc_kwh": capacity_kwh / 4,
    }
    return {
        "homes.csv": wide(synthetic_load_kw(seed, _HOMES, *span) - sun_kw, names),
        "solar.csv": wide(sun_kw[has_panels], names[has_panels]),
        "heat.csv": wide(heat_kw[has_pump], names[has_pump]),
        "batteries.csv": pd.DataFrame(batteries),
        "cars.csv": _visits(random, names[has_car]),
        "prices.csv": pd.DataFrame(
            {"time": times, "price_per_kwh": synthetic_prices(random, hours, sky)}
        )[::2],
    }


def _by_day(random: np.random.Generator, spread: float, steps: int) -> Floats:
    """Draws a factor about 1 that drifts from day to day."""
    days = np.linspace(0, _DAYS, steps)
    return np.interp(days, np.arange(_DAYS + 1), random.lognormal(0, spread, _DAYS + 1))


def _cold(random: np.random.Generator, hours: Floats) -> Floats:
    """Draws the need for heat, which is about 1, and highest before dawn."""
    cold: Floats = _by_day(random, 0.25, len(hours)) * _over_a_day(hours)
    return cold


def synthetic_prices(random: np.random.Generator, hours: Floats, sky: Floats) -> Floats:
    """Draws day-ahead prices: cheap at night, dear in the evening, and below 0 in a bright noon."""
    usual = (
        np.interp(hours, [0, 3, 6, 8, 12, 16, 19, 22, 24], [7, 4, 8, 14, 9, 11, 22, 10, 7]) / 100
    )
    noise = random.normal(0, 0.006, len(hours))
    prices: Floats = usual * _by_day(random, 0.25, len(hours)) - 0.2 * sky + noise
    return prices.round(4)


def synthetic_heat_kw(start: int, seconds: int, count: int) -> Floats:
    """Returns the need for heat on cold days that are all alike, with a mean of 1."""
    return _over_a_day((start + seconds * np.arange(count)) % DAY / 3600)


def _over_a_day(hours: Floats) -> Floats:
    return 1 + 0.4 * np.cos((hours - 5) * np.pi / 12)


def _visits(random: np.random.Generator, names: np.ndarray) -> pd.DataFrame:
    rows = []
    for name in names:
        max_kw, stays = synthetic_stays(random, _DAYS)
        for day, comes, leaves, energy_kwh in stays:
            plug_in, plug_out = (
                (_FIRST_DAY + pd.Timedelta(days=day, hours=hour)).replace(second=0, microsecond=0)
                for hour in (comes, leaves)
            )
            rows.append((name, plug_in, plug_out, energy_kwh, max_kw))
    return pd.DataFrame(rows, columns=["household", "plug_in", "plug_out", "energy_kwh", "max_kw"])
