"""Small files of homes with cars, heat pumps and panels, for the trials that have them."""

from pathlib import Path
from random import Random
from typing import Any

import pandas as pd

_STEPS = 160  # Enough for a day before the start, in steps of half an hour.


def equipped_tables(random: Random, tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Writes the files, and returns a trial's `tables` with them, a tariff and a passive home."""
    time = tables["time"]
    step = pd.Timedelta(minutes=time.get("step_minutes", 30))
    start = pd.Timestamp(time["start"])
    times = pd.date_range(
        start - pd.Timedelta(days=1), start + _STEPS * step, freq=step, name="time"
    )
    first, *others = tables["microgrid"]
    microgrids = [first | {"households": first["households"] + 1, "passive": 1}, *others]
    for microgrid in microgrids:
        for key in {"import_limit_kw", "export_limit_kw"} & set(microgrid):
            microgrid[key] *= microgrid["households"]
    names = [f"home-{n}" for n in range(sum(each["households"] for each in microgrids))]

    def drawn(homes: list[str], most_kw: float) -> pd.DataFrame:
        rows = [[round(random.uniform(0, most_kw), 3) for _ in homes] for _ in times]
        return pd.DataFrame(rows, times, homes)

    sun_kw = drawn(names[::2], 2.5)
    drawn(names, 0.8).sub(sun_kw, fill_value=0.0)[names].to_csv(folder / "homes.csv")
    sun_kw.to_csv(folder / "solar.csv")
    drawn(names[::3], 0.6).to_csv(folder / "heat.csv")
    visits = []
    for name in names[1::2]:
        comes = random.uniform(-1, 4)
        stay = random.uniform(4, 9)
        energy_kwh = 3.0 * stay * step.total_seconds() / 3600 * random.uniform(0.1, 0.5)
        ends = ((start + at * step).floor("s") for at in (comes, comes + stay))
        visits.append((name, *ends, round(energy_kwh, 3), 3.0))
    columns = ["household", "plug_in", "plug_out", "energy_kwh", "max_kw"]
    pd.DataFrame(visits, columns=columns).to_csv(folder / "cars.csv", index=False)

    def metered(name: str) -> dict[str, Any]:
        return {"path": str(folder / f"{name}.csv"), "unit": "kW", "columns": "homes"}

    prices = {f"{hour:02}:00": round(random.uniform(0.1, 0.5), 2) for hour in range(24)}
    return tables | {
        "data": metered("homes"),
        "solar": metered("solar"),
        "heat": metered("heat") | {"max_kw": 1.0, "store_kwh": 1.0, "loss_per_hour": 0.02},
        "cars": {"path": str(folder / "cars.csv"), "min_kw": random.choice((0.0, 1.4))},
        "tariff": {"import": prices, "export": 0.05, "peak_per_kw": random.choice((0.0, 0.3))},
        "microgrid": microgrids,
    }
