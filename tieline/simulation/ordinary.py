"""What a seed of the study of the promise stands for: a small, ordinary street, and any faults."""

from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from gridmodel.arrays import Floats
from gridmodel.forecast.day import DAY
from tieline.inputs.methods import Method
from tieline.inputs.scenario import Scenario, resolved
from tieline.inputs.scenario_file import ScenarioFile
from tieline.inputs.synthetic import synthetic_load_kw, synthetic_sun_kw
from tieline.inputs.synthetic_street import synthetic_heat_kw, synthetic_prices
from tieline.inputs.tables.clock import LocalClock
from tieline.launch.bundles.passive import self_consumed_kw
from tieline.modes import ADMM, BROADCAST, LEASE
from tieline.simulation.draw import Case, Fault
from user_input.schema import parse

STREET = "street"
TARIFFS = "flat", "night", "dynamic", "negative", "dear export", "peak charge"
_HISTORY_DAYS = 14
_NETWORK = {"timeout_seconds": 1, "join_seconds": 10, "give_up_seconds": 2000}
_PACE_SECONDS = 4  # As in a real grid, a step then outlasts the deadlines.
_FAULTS = "kill", "freeze", "cut", "power cut", "gone for good"
_RECOVERY_STEPS = 8
_CHARGERS = (3.7, 1.38), (7.4, 1.38), (11.0, 4.14)  # Each one's rating and floor.
_MOST_OF_A_STAY = 0.6  # That a car needs at full power.


def is_a_week(seed: int) -> bool:
    """Whether a seed is a week with no limit, or else a day and a night behind one."""
    return seed % 4 == 3


def tariff_of(seed: int) -> str:
    return TARIFFS[seed // 4 % len(TARIFFS)]


def drawn(seed: int, method: Method | None = None) -> Case:
    random = np.random.default_rng([seed, 4])
    has_faults = seed % 5 < 2
    with TemporaryDirectory(prefix="tieline-") as folder:
        tables = _Street(seed, random, Path(folder)).tables()
        tables["network"] = _NETWORK | {"pace_seconds": _PACE_SECONDS * has_faults}
        scenario = _scenario_of(tables, Path(folder))
        if not is_a_week(seed):
            tables["microgrid"][0]["import_limit_kw"] = _limit_kw(random, scenario)
            scenario = _scenario_of(tables, Path(folder))
        scenario = method.applied_to(scenario) if method else scenario
    lot = random.random()
    mode = (ADMM if lot < 0.25 else BROADCAST if lot < 0.75 else LEASE).name
    case = Case(scenario, method.base if method else mode, [])
    return _with_faults(random, case) if has_faults else case


def _scenario_of(tables: dict[str, Any], folder: Path) -> Scenario:
    path = folder / "scenario.toml"
    return resolved(path, parse(ScenarioFile, {"format": 1, **tables}, path), None)


def today_kw(scenario: Scenario) -> Floats:
    """Returns what the street draws in each step under today's rules."""
    steps = scenario.time.end
    homes = scenario.microgrids[STREET]
    return np.asarray(sum(self_consumed_kw(h, h.uncontrolled.forecast(0, steps)) for h in homes))


def _limit_kw(random: np.random.Generator, scenario: Scenario) -> float:
    """Draws a limit that today's rules pass, that they just keep, or that is ample."""
    low, high = ((0.5, 1.0), (1.0, 1.1), (1.0, 1.1), (1.1, 2.0))[random.integers(4)]
    return float(max(today_kw(scenario).max(), 1.0) * random.uniform(low, high))


def _with_faults(random: np.random.Generator, case: Case) -> Case:
    """Adds up to three faults, of homes or of their central entity, that last up to 20 steps."""
    homes = [home.name for home in case.scenario.microgrids[STREET] if not home.is_passive]
    latest = case.scenario.time.end - _RECOVERY_STEPS
    begins = int(random.integers(2, latest - 2))
    ends = min(begins + int(random.integers(2, 21)), latest)
    nodes = random.permutation([*homes, *[STREET] * (len(homes) // 2)])[: random.integers(1, 4)]
    faults = [
        Fault(str(random.choice(_FAULTS)), node, begins, int(random.integers(12)), 0.0, 1000.0)
        for node in dict.fromkeys(map(str, nodes))
    ]
    return Case(case.scenario, case.mode, faults, last_faulty_step=ends)


class _Street:
    """Writes a street's files. A home outside it keeps the run going while the street is lost."""

    def __init__(self, seed: int, random: np.random.Generator, folder: Path) -> None:
        self._seed = seed
        self._random = random
        self._folder = folder
        self._days, self._minutes = (7, 60) if is_a_week(seed) else (1, 30)
        homes = 3 if is_a_week(seed) else random.integers(3, 11)
        self._names = np.array([f"home-{number}" for number in range(homes)])
        self._noon = datetime(2024, 1, 1, 12) + timedelta(days=int(random.integers(360)))
        self._start = self._noon.replace(hour=0) if is_a_week(seed) else self._noon
        first = self._start - timedelta(days=_HISTORY_DAYS)
        seconds = 60 * self._minutes
        count = (_HISTORY_DAYS + self._days + 2) * DAY // seconds
        self._times = pd.date_range(first, periods=count, freq=f"{seconds}s", name="time")
        self._span = LocalClock().instant(first), seconds, count
        self._sky = synthetic_sun_kw(seed, *self._span)

    def tables(self) -> dict[str, Any]:
        random = self._random
        steps_a_day = 24 * 60 // self._minutes
        horizon = steps_a_day if is_a_week(self._seed) or random.random() < 0.8 else 12
        present = str(random.choice(("measured", "own-meter")))
        passive = int(len(self._names) > 5 and random.random() < 0.3)
        return {
            "time": {
                "start": self._start,
                "steps": self._days * steps_a_day,
                "step_minutes": self._minutes,
                "horizon": horizon,
            },
            "control": {"forecast": "adaptive", "present": present, "max_rounds": 6},
            "microgrid": [
                {"name": STREET, "households": len(self._names), "passive": passive},
                {"name": "outside", "households": 1},
            ],
            "tariff": self._tariff(),
            **self._readings(),
            **self._batteries(),
            **self._heat(),
            **self._cars(),
        }

    def _owners(self, least: float = 0.0) -> np.ndarray:
        """Draws how common a device is in the street, and then who has it."""
        share = self._random.uniform(least, 1.2)
        return np.asarray(self._names[self._random.random(len(self._names)) < share])

    def _file(self, name: str, table: pd.DataFrame, index: bool = True) -> dict[str, Any]:
        table.round(4).to_csv(self._folder / name, index=index)
        return {"path": str(self._folder / name)}

    def _metered(self, name: str, table: pd.DataFrame) -> dict[str, Any]:
        return self._file(name, table) | {"unit": "kW", "columns": "homes"}

    def _each_of(self, owners: np.ndarray, low: float, high: float, shape: Floats) -> pd.DataFrame:
        sizes = self._random.uniform(low, high, len(owners))
        return pd.DataFrame(np.outer(shape, sizes), self._times, owners)

    def _readings(self) -> dict[str, Any]:
        names = [*self._names, "stranger"]
        load_kw = synthetic_load_kw(self._seed, len(names), *self._span)
        sun = self._each_of(self._owners(), 2, 8, self._sky)
        net = pd.DataFrame(load_kw.T, self._times, names).sub(sun, fill_value=0.0)[names]
        solar = {} if sun.empty else {"solar": self._metered("solar.csv", sun)}
        return {"data": self._metered("homes.csv", net), **solar}

    def _batteries(self) -> dict[str, Any]:
        names = np.append(self._names, "stranger")
        has_one = np.isin(names, self._owners(-0.3))
        capacity_kwh = self._random.choice((5.0, 10.0, 13.5), len(names)) * has_one
        rate_kw = np.minimum(capacity_kwh / 2, 5.0)
        sizes = {
            "capacity_kwh": capacity_kwh,
            "max_charge_kw": rate_kw,
            "max_discharge_kw": rate_kw,
        }
        table = self._file("batteries.csv", pd.DataFrame({"household": names, **sizes}), False)
        return {"batteries": table | {"wear_per_kwh": float(self._random.choice((0, 0.02, 0.05)))}}

    def _heat(self) -> dict[str, Any]:
        weather = self._random.lognormal(0, 0.1, len(self._times))
        heat = self._each_of(self._owners(-0.6), 0.3, 1.5, weather * synthetic_heat_kw(*self._span))
        pump = {"max_kw": 4.0, "store_kwh": 4.0, "loss_per_hour": 0.02}
        return {} if heat.empty else {"heat": self._metered("heat.csv", heat) | pump}

    def _cars(self) -> dict[str, Any]:
        """Draws cars that come from 14:00 to midnight, and leave from 05:00 to 09:00."""
        random = self._random
        max_kw, floor_kw = _CHARGERS[random.integers(len(_CHARGERS))]
        usual_kwh = random.uniform(6, 25)
        visits = []
        for name in self._owners(0.0 if is_a_week(self._seed) else 0.5):
            for day in range(self._days):
                comes, leaves = random.uniform(2, 12), random.uniform(17, 21)
                most_kwh = _MOST_OF_A_STAY * max_kw * (leaves - comes)
                energy_kwh = min(usual_kwh * random.uniform(0.4, 1.6), most_kwh)
                times = (self._noon + timedelta(day, 60 * round(60 * at)) for at in (comes, leaves))
                visits.append((name, *times, energy_kwh, max_kw))
        if not visits:
            return {}
        columns = ["household", "plug_in", "plug_out", "energy_kwh", "max_kw"]
        table = self._file("cars.csv", pd.DataFrame(visits, columns=columns), False)
        return {"cars": table | {"min_kw": floor_kw * (random.random() < 0.7)}}

    def _tariff(self) -> dict[str, Any]:
        random = self._random
        hours = (self._times.hour + self._times.minute / 60).to_numpy()
        spot = synthetic_prices(random, hours, self._sky)
        market = self._file("prices.csv", pd.DataFrame({"price_per_kwh": spot}, self._times))
        begins, ends = (("00:00", "07:00"), ("23:00", "06:00"), ("01:00", "05:00"))[
            random.integers(3)
        ]
        night = {begins: round(random.uniform(0.07, 0.2), 2), ends: 0.32}
        tariffs: dict[str, dict[str, Any]] = {
            "flat": {"import": 0.3, "export": float(random.choice((0.0, 0.08, 0.25)))},
            "night": {"import": night, "export": 0.05},
            "dynamic": {"import": market | {"add": 0.18}, "export": market},
            "negative": {"import": market | {"add": -0.02}, "export": market | {"add": -0.05}},
            "dear export": {"import": market | {"add": 0.05}, "export": 0.15},
            "peak charge": {"import": night, "export": 0.05, "peak_per_kw": 4.0},
        }
        return tariffs[tariff_of(self._seed)] | {"published_at": "13:00"}
