"""A weak little network for the trials that hold voltages."""

import json
from pathlib import Path
from random import Random
from typing import Any


def lanes_file(lanes: list[list[str]], ohms: float, amperes: float = 100.0) -> str:
    """Returns a pandapower file of one transformer, with a cable of so many ohms to each home."""
    buses: list[dict[str, Any]] = [
        {"name": "grid", "vn_kv": 10.0},
        {"name": "busbar", "vn_kv": 0.4},
    ]
    cable = {"length_km": 0.05, "r_ohm_per_km": ohms / 0.05, "x_ohm_per_km": 0.08}
    lines = []
    loads = []
    for homes in lanes:
        near = 1
        for home in homes:
            ends = {"from_bus": near, "to_bus": len(buses)}
            lines.append({"name": f"to {home}", **ends, **cable, "max_i_ka": amperes / 1000})
            loads.append({"name": home, "bus": len(buses), "p_mw": 0.0, "q_mvar": 0.0})
            near = len(buses)
            buses.append({"name": f"at {home}", "vn_kv": 0.4})
    ratings = {"sn_mva": 0.25, "vn_hv_kv": 10.0, "vn_lv_kv": 0.4, "vk_percent": 4.0}
    tables = {
        "bus": buses,
        "line": lines,
        "load": loads,
        "trafo": [{"hv_bus": 0, "lv_bus": 1, **ratings, "vkr_percent": 1.2}],
        "ext_grid": [{"bus": 0, "vm_pu": 1.0}],
    }
    return json.dumps({name: _frame(rows) for name, rows in tables.items()})


def _frame(rows: list[dict[str, Any]]) -> dict[str, object]:
    data = [list(row.values()) for row in rows]
    split = {"columns": list(rows[0]), "index": list(range(len(rows))), "data": data}
    return {"_class": "DataFrame", "orient": "split", "_object": json.dumps(split)}


def on_a_feeder(random: Random, tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Writes a network for a trial's homes, and returns its `tables` with a voltage band."""
    names = [f"home-{n}" for n in range(sum(each["households"] for each in tables["microgrid"]))]
    random.shuffle(names)
    path = folder / "network.json"
    path.write_text(lanes_file([names[:2], names[2:]], ohms=random.uniform(0.6, 1.5)))
    return tables | {
        "line": [],
        "powerflow": {"path": str(path)},
        "limits": tables["limits"] | {"min_voltage_pu": 0.95, "max_voltage_pu": 1.03},
    }
