"""Small scenarios and random batteries."""

import json

import numpy as np
import pandas as pd

from gridmodel.assets.battery import Battery
from tieline import load_scenario

PAPERS_CONTROL = {
    "losses": "paper",
    "forecast": "perfect",
    "present": "forecast",
    "reference": "grid",
}
SMALL = {
    "time": {"start": "2024-05-20T15:00:00", "steps": 6},
    "microgrid": [{"name": "north", "households": 4}, {"name": "south", "households": 3}],
    "line": [{"between": ["north", "south"], "efficiency": 0.9}],
    "batteries": {"model": "paper", "spread": 0.3, "seed": 1},
    "control": PAPERS_CONTROL,
    "data": {"seed": 1},
}


def merged(tables):
    return SMALL | {
        name: SMALL.get(name, {}) | table if isinstance(table, dict) else table
        for name, table in tables.items()
    }


def small(**tables):
    return load_scenario(**merged(tables))


def write_scenario(folder, **tables):
    lines = ["format = 1"]
    for name, content in merged(tables).items():
        many = isinstance(content, list)
        for table in content if many else [content]:
            lines.append(f"[[{name}]]" if many else f"[{name}]")
            lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    path = folder / "scenario.toml"
    path.write_text("\n".join(lines) + "\n")
    return path


def random_battery(random):
    """Sizes differ thirtyfold. Some are absent, one-way, empty or full."""
    capacity, up, down = np.exp(random.uniform(np.log(0.2), np.log(6), 3)).tolist()
    kind = int(random.integers(10))
    capacity, up, down = capacity * (kind != 0), up * (kind != 1), down * (kind != 2)
    fractions = np.minimum(random.uniform(0.8, 1.05, 3), 1).tolist()
    soc = capacity * float(random.choice([0, 1, random.uniform()]))
    return Battery(capacity, up, down, *fractions, soc)


def metered(folder, net_kw, minutes=30, start="2024-05-20", **tables):
    """A scenario on these readings, with a row for each home. It starts with the first."""
    times = pd.date_range(start, periods=len(net_kw[0]), freq=f"{minutes}min", name="time")
    folder.mkdir(exist_ok=True)
    pd.DataFrame(np.transpose(net_kw), times).add_prefix("h").to_csv(folder / "homes.csv")
    tables = {"microgrid": [{"name": "street", "households": len(net_kw)}], "line": []} | tables
    tables["time"] = {"start": start, "step_minutes": minutes} | tables.get("time", {})
    tables["data"] = {"path": "homes.csv", "unit": "kW"}
    return load_scenario(write_scenario(folder, **tables))
