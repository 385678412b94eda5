"""Small streets with tariffs, cars, heat pumps and panels, written as a user's files."""

import json
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tieline import load_scenario
from tieline.simulation.feeders import lanes_file

START = pd.Timestamp("2024-01-31 18:00")  # A month ends within most runs.
STEP = pd.Timedelta(minutes=30)
HOURS = 0.5
HISTORY = 48
HOMES = [f"h{number}" for number in range(6)]
BAND = {"min_voltage_pu": 0.95, "max_voltage_pu": 1.005, "cable_percent": 100}


@dataclass
class Street:
    """The tables of a street. The series begin a day before the start."""

    net: pd.DataFrame
    sun: pd.DataFrame
    heat: pd.DataFrame
    batteries: pd.DataFrame
    cars: pd.DataFrame
    prices: pd.Series
    tables: dict = field(default_factory=dict)

    def write(self, folder, **changes):
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("net", "sun", "heat", "prices"):
            getattr(self, name).to_csv(folder / f"{name}.csv")
        self.batteries.to_csv(folder / "batteries.csv")
        self.cars.to_csv(folder / "cars.csv", index=False)
        self.tables = merged(self.tables, changes)
        lines = [f"{key} = {as_toml(value)}" for key, value in self.tables.items() if value]
        (folder / "scenario.toml").write_text("\n".join(lines) + "\n")
        return folder / "scenario.toml"

    def load(self, folder, **changes):
        return load_scenario(self.write(folder, **changes))


def merged(tables, changes):
    return tables | {
        name: (tables.get(name) or {}) | table if isinstance(table, dict) else table
        for name, table in changes.items()
    }


def as_toml(value):
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {as_toml(each)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def random_street(seed, homes=6, steps=16, horizon=12, limit_kw=None):
    """Every second home has a battery and panels, every third a heat pump, and most a car.

    Two hours are cheap for all, and some prices of export are below zero.
    """
    random = np.random.default_rng(seed)
    names = [f"h{number}" for number in range(homes)]
    times = pd.date_range(START - HISTORY * STEP, periods=HISTORY + steps + horizon, freq=STEP)
    times.name = "time"

    def series(columns, most_kw):
        return pd.DataFrame(random.uniform(0, most_kw, (len(times), len(columns))), times, columns)

    sun = (series(names[::2], 8) - 4).clip(lower=0).round(3)
    net = series(names, 1).sub(sun, fill_value=0)[names].round(3)
    prices = pd.Series(random.uniform(0.1, 0.3, len(times)), times, name="price_per_kwh").round(4)
    prices.iloc[HISTORY + 5 : HISTORY + 9] = [0.01, -0.02, -0.01, 0.02]
    capacity = [random.uniform(4, 8) * (place % 2 == 0) for place in range(homes)]
    batteries = pd.DataFrame({"capacity_kwh": capacity}, pd.Index(names, name="household")).round(2)
    batteries["max_charge_kw"] = batteries["max_discharge_kw"] = batteries["capacity_kwh"] / 2
    batteries["initial_soc_kwh"] = batteries["capacity_kwh"] / 4
    visits = [
        (
            name,
            *(START + (at * STEP).round("min") for at in stay),
            round(random.uniform(3, 9), 2),
            7.4,
        )
        for name in names[1:]
        for stay in [(random.uniform(0, 4), random.uniform(steps - 4, steps - 0.1))]
    ]
    cars = pd.DataFrame(
        visits, columns=["household", "plug_in", "plug_out", "energy_kwh", "max_kw"]
    )
    limit_kw = limit_kw or 2.5 * homes
    tables = {
        "format": 1,
        "time": {"start": START.isoformat(), "steps": steps, "horizon": horizon},
        "control": {"aim": "bills", "forecast": "perfect", "present": "forecast"},
        "data": {"path": "net.csv", "unit": "kW"},
        "solar": {"path": "sun.csv", "unit": "kW"},
        "heat": {
            "path": "heat.csv",
            "unit": "kW",
            "max_kw": 2,
            "store_kwh": 2,
            "loss_per_hour": 0.05,
        },
        "batteries": {"path": "batteries.csv", "model": "datasheet", "wear_per_kwh": 0.02},
        "cars": {"path": "cars.csv"},
        "tariff": {"import": {"path": "prices.csv", "add": 0.1}, "export": {"path": "prices.csv"}},
        "microgrid": [
            {
                "name": "street",
                "households": homes,
                "import_limit_kw": limit_kw,
                "export_limit_kw": limit_kw,
            }
        ],
    }
    return Street(net, sun, series(names[::3], 1).round(3), batteries, cars, prices, tables)


def feeder_street(folder, seed=1, limits=BAND, passive=0, ohms=0.2, **tables):
    """Six homes on two weak lanes, with no limit on their transformer."""
    folder.mkdir(exist_ok=True)
    (folder / "net.json").write_text(lanes_file([HOMES[:2], HOMES[2:]], ohms, amperes=22))
    microgrid = [{"name": "street", "households": 6, "passive": passive}]
    network = {"powerflow": {"path": "net.json"}, "limits": limits, "microgrid": microgrid}
    return random_street(seed).write(folder, **network | tables)
