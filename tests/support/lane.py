"""Plain homes with a week of history, and a lane of eight of them with cars."""

import pandas as pd

import tieline
from tests.support.streets import as_toml

NOON = pd.Timestamp("2024-01-15 12:00")
TIMES = pd.date_range(NOON - pd.Timedelta(days=7), periods=48 * 16, freq="30min", name="time")
HOURS = (TIMES.hour + TIMES.minute / 60).to_numpy()
NIGHT = {"import": {"00:00": 0.1, "07:00": 0.3}, "export": 0.05}
FLAT = {"import": 0.3, "export": 0.08}
BATTERY = {"capacity_kwh": 10, "max_charge_kw": 4, "max_discharge_kw": 4, "wear_per_kwh": 0.03}
QUICK = {"timeout_seconds": 0.05}


def written(folder, net_kw, **tables):
    pd.DataFrame(net_kw, TIMES).to_csv(folder / "homes.csv")
    usual = {
        "format": 1,
        "time": {"start": NOON.isoformat(), "steps": 40, "horizon": 48},
        "control": {"present": "measured"},
        "data": {"path": "homes.csv", "unit": "kW", "columns": "homes"},
        "tariff": NIGHT,
        "microgrid": [{"name": "street", "households": len(net_kw)}],
    }
    for name, changes in tables.items():
        usual[name] = usual.get(name, {}) | changes if isinstance(changes, dict) else changes
    lines = (f"{name} = {as_toml(each)}\n" for name, each in usual.items())
    (folder / "scenario.toml").write_text("".join(lines))
    return tieline.load_scenario(folder / "scenario.toml")


def lane(folder, floor_kw=0.0, limit_kw=20, others=(), **tables):
    """Eight cars come hourly from 16:00, and need 11 kWh by 07:00. Today's peak is 15 kW."""
    visits = [
        (f"h{n}", NOON + pd.Timedelta(hours=4 + n), NOON + pd.Timedelta(hours=19), 11, 11)
        for n in range(8)
    ]
    columns = ["household", "plug_in", "plug_out", "energy_kwh", "max_kw"]
    pd.DataFrame(visits, columns=columns).to_csv(folder / "cars.csv", index=False)
    return written(
        folder,
        {f"h{n}": 0.5 for n in range(8 + len(others))},
        cars={"path": "cars.csv", "min_kw": floor_kw},
        microgrid=[{"name": "street", "households": 8, "import_limit_kw": limit_kw}, *others],
        **tables,
    )
