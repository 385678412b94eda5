"""Scenarios that state as little as a user would, on readings that follow the hour of the day."""

import numpy as np
import pandas as pd

from tests.support.streets import as_toml
from tieline import load_scenario

START = "2024-06-10"
FLAT = {"import": 0.3, "export": 0.05}
NIGHT = {"import": {"00:30": 0.1, "04:30": 0.3}, "export": 0.05}
BATTERY = {"capacity_kwh": 10, "max_charge_kw": 3, "max_discharge_kw": 3}


def readings(path, homes, days=3, minutes=30, start=START, zone=None):
    """Writes a column for each home, which is a power or a function of the hour."""
    times = pd.date_range(start, periods=int(days * 1440 / minutes), freq=f"{minutes}min", tz=zone)
    hours = np.asarray(times.hour + times.minute / 60)
    columns = {name: (kw(hours) if callable(kw) else kw) + 0 * hours for name, kw in homes.items()}
    pd.DataFrame(columns, times.rename("time")).to_csv(path)
    return {"path": path.name, "unit": "kW", "columns": "homes"}


def between(first, last, kw, otherwise=0.0):
    return lambda hours: np.where((hours >= first) & (hours < last), kw, otherwise)


def cars(folder, *visits):
    """Writes visits, each a home, two hours from the start, an energy and maybe a rating."""
    rows = [
        (home, *(pd.Timestamp(START) + pd.Timedelta(hours=at) for at in (comes, leaves)), *rest)
        for home, comes, leaves, *rest in visits
    ]
    columns = ["household", "plug_in", "plug_out", "energy_kwh", "max_kw"][: len(rows[0])]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "cars.csv", index=False)
    return {"path": "cars.csv"}


def written(folder, homes=None, limit_kw=None, **tables):
    """Writes a street of these homes. Without any, homes.csv has one already."""
    street = {"name": "street", "households": len(homes or "a")}
    street |= {"import_limit_kw": limit_kw} if limit_kw else {}
    data = {"path": "homes.csv", "unit": "kW", "columns": "homes"} | tables.pop("data", {})
    if homes:
        readings(folder / "homes.csv", homes)
    tables = {"format": 1, "data": data, "microgrid": [street]} | tables
    path = folder / "scenario.toml"
    path.write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in tables.items()))
    return path


def street(folder, homes=None, limit_kw=None, **tables):
    return load_scenario(written(folder, homes, limit_kw, **tables))
