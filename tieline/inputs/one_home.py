"""The scenario of a home that runs alone, and the meter file that it may learn from."""

from pathlib import Path
from time import time
from typing import Any

import numpy as np

from gridmodel.forecast.day import DAY
from gridmodel.forecast.learning import history_steps
from gridmodel.settings import Time
from tieline.inputs.meters.readings import read_meters
from tieline.inputs.scenario import Scenario, resolved
from tieline.inputs.scenario_file import ScenarioFile, scenario_tables
from tieline.inputs.tables.clock import live_clock
from tieline.inputs.tables.options import Data
from user_input.errors import InputError
from user_input.names import name_key, some
from user_input.schema import parse

_OF_A_GRID = (
    "line",
    "limits",
    "powerflow",
    "cars",
    "heat",
    "solar",
    "network",
    "surrogate",
    "made_up",
)
_WEEK = 7 * DAY


def read_one_home(path: Path, has_battery: bool) -> tuple[Scenario, Data]:
    """Reads a scenario that needs only a tariff and a battery. It also returns its `[data]`."""
    tables = {str(key).strip().lower(): table for key, table in scenario_tables(path).items()}
    unused = [key for key in _OF_A_GRID if tables.pop(key, None)]
    data = parse(Data, tables.get("data", {}), f"{path}: data")
    given = parse(Time, tables.get("time", {}), f"{path}: time")
    tables["time"] = {"steps": "forever"} | given.model_dump(exclude_unset=True)
    tables["time"] |= {"clock": "wall", "start": None}
    tables["data"] = {"timezone": data.timezone}
    control = tables.get("control", {})
    if isinstance(control, dict):
        tables["control"] = control | {"aim": "bills", "forecast": "adaptive"}
    name = _name(tables.get("microgrid"), path)
    tables["microgrid"] = [{"name": "home", "households": [name]}]
    file = parse(ScenarioFile, tables, path)
    if has_battery and file.batteries.model_fields_set.isdisjoint({"path", "capacity_kwh"}):
        raise InputError(
            f"{path}: the device file has a battery. Give its capacity_kwh, max_charge_kw and "
            "max_discharge_kw in [batteries]."
        )
    scenario = resolved(path, file, None)
    scenario.notes[:] = [note for note in scenario.notes if "needs a device" not in note]
    if unused:
        scenario.notes.append(f"A home that runs alone does not use {some(unused)}.")
    return scenario, data


def _name(microgrids: Any, path: Path) -> str:
    if not microgrids:
        return "home"
    is_one = (
        isinstance(microgrids, list) and len(microgrids) == 1 and isinstance(microgrids[0], dict)
    )
    homes = microgrids[0].get("households") if is_one else None
    if homes == 1:
        return "home"
    if isinstance(homes, list) and len(homes) == 1:
        return str(homes[0])
    raise InputError(f"{path} has other homes too. Leave out [[microgrid]] to run one alone.")


def read_history(path: Path, options: Data, scenario: Scenario) -> list[tuple[float, float]]:
    """Returns a meter file's last weeks as Unix times and kW, moved by whole weeks up to now."""
    readings = read_meters(options.model_copy(update={"path": str(path)}))
    scenario.notes.extend(readings.notes)
    name = scenario.homes[0].name
    homes = [home for home in readings.homes if name_key(home) == name_key(name)]
    if not homes and len(readings.homes) > 1:
        raise InputError(
            f"{path} has {len(readings.homes)} homes, and none is called {name!r}. "
            "Give a file with yours alone."
        )
    home = (homes or list(readings.homes))[0]
    seconds = scenario.time.seconds
    first, last = readings.period(home)
    count = min(history_steps(seconds), (last - first) // seconds)
    start = last // seconds * seconds - count * seconds
    net_kw = readings.net_kw(home, start, seconds, count)
    # Habits keep to the local clock, which may have had another offset from UTC then.
    then = readings.clock.time(last).utcoffset()
    now = live_clock(options.timezone).time(int(time())).utcoffset()
    shift = (then.total_seconds() if then else 0) - (now.total_seconds() if now else 0)
    shift += (time() - last - shift) // _WEEK * _WEEK if last + shift < time() else 0
    return [
        (start + shift + step * seconds, float(net_kw[step]))
        for step in np.flatnonzero(np.isfinite(net_kw)).tolist()
    ]
