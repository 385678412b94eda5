"""One home's plan for a day, by Tieline and by EMHASS: the time, the cost and the memory.

python -m venv emhass && emhass/bin/pip install emhass
python benchmarks/against_emhass.py emhass/bin/python [SCENARIO]

Each side runs in a process of its own, on Linux. The days begin as a car is plugged in at a home
with a battery and panels. The heat pump is a fixed load. EMHASS must be told the battery's last
charge, so it is given the one that Tieline chose. It keeps its model from one plan of a home to the
next, and its first plan of each home is not timed.
"""

import argparse
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import process_time

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

HOMES = 4


def days_of(path):
    import tieline
    from gridmodel.money.tariff import Prices

    scenario = tieline.load_scenario(path, control={"forecast": "perfect"})
    horizon = scenario.time.horizon
    homes = [h for h in scenario.homes if h.battery.usable and {"solar", "car"} <= set(h.assets)]
    for home in homes[:HOMES]:
        for visit in home.assets["car"].visits:
            step = math.ceil(visit.begins)
            stay = min(math.floor(visit.ends) - step, horizon)
            fits = visit.energy_kwh < stay * scenario.time.hours * visit.max_kw
            if not (0 <= step < scenario.time.end and fits):
                continue
            prices = Prices.of(home.tariff, step, horizon)
            sun_kw = home.series["sun"].forecast(step, horizon)
            heat_kw = home.series["heat"].forecast(step, horizon) if "heat" in home.series else 0.0
            yield {
                "home": home.name,
                "hours": scenario.time.hours,
                "battery": {name: getattr(home.battery, name) for name in home.battery.__slots__},
                "car": [0, stay, visit.energy_kwh, visit.max_kw],
                "load_kw": (home.net.forecast(step, horizon) + sun_kw + heat_kw).tolist(),
                "sun_kw": sun_kw.tolist(),
                "imports": prices.imports.tolist(),
                "exports": prices.exports.tolist(),
            }


def tieline_plans(days):
    """Yields each day's seconds, demand and battery power."""
    import numpy as np

    import tieline.cli.commands  # With all that a household's process has loaded.
    import tieline.launch.nodes.household  # noqa: F401
    from agents.policies.optimiser import Optimiser
    from gridmodel.aims import Bills
    from gridmodel.assets.battery import Battery
    from gridmodel.assets.car import Car, Visit
    from gridmodel.assets.interface import Ahead
    from gridmodel.assets.kinds import in_order
    from gridmodel.assets.solar import Solar
    from gridmodel.money.tariff import Prices

    for day in days:
        load_kw, sun_kw, imports, exports = (
            np.array(day[name]) for name in ("load_kw", "sun_kw", "imports", "exports")
        )
        battery = Battery(**day["battery"])
        assets = in_order(battery, Car((Visit(*day["car"]),), day["hours"]), Solar())
        policy = Optimiser(assets, Bills())
        zeros = np.zeros(len(load_kw))
        began = process_time()
        prices = Prices(imports, exports, 0.0, zeros, 0.0)
        ahead = Ahead(
            0,
            day["hours"],
            load_kw - sun_kw,
            {"sun": sun_kw},
            prices,
            imports.mean(),
            knows_future=True,
            usual_kw=zeros + np.inf,  # As a home that bids has it, with no limit here.
        )
        policy.start_from({name: asset.initial_state for name, asset in assets.items()}, ahead)
        plan = policy.plan(zeros, np.inf, None)
        yield process_time() - began, ahead.net_kw + plan.power, np.array(plan.parts["battery"])


def emhass_model(day):
    import asyncio
    import logging

    import emhass
    from emhass import utils
    from emhass.optimization import Optimization

    logger = logging.getLogger("emhass")
    logger.setLevel(logging.ERROR)
    data = Path(emhass.__file__).parent / "data"
    paths = {"associations_path": data / "associations.csv", "data_path": data, "root_path": data}
    battery = day["battery"]
    config = asyncio.run(utils.build_config(paths, logger, data / "config_defaults.json")) | {
        "optimization_time_step": round(60 * day["hours"]),
        "set_use_pv": True,
        "compute_curtailment": True,
        "maximum_power_from_grid": 50_000,
        "maximum_power_to_grid": 50_000,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        # Its ratings are those of the cells.
        "battery_charge_power_max": 1000 * battery["max_charge_kw"] * battery["charge_efficiency"],
        "battery_discharge_power_max": 1000 * battery["max_discharge_kw"],
        "battery_charge_efficiency": battery["charge_efficiency"],
        "battery_discharge_efficiency": battery["discharge_efficiency"],
        "battery_minimum_state_of_charge": 0.0,
        "battery_maximum_state_of_charge": 1.0,
        "weight_battery_discharge": battery["wear_per_kwh"],
        "number_of_deferrable_loads": 1,
        "nominal_power_of_deferrable_loads": [1000 * day["car"][3]],
        "treat_deferrable_load_as_semi_cont": [False],
    }
    _, secrets = asyncio.run(utils.build_secrets(paths, logger, no_response=True))
    parameters = asyncio.run(utils.build_params(paths, secrets, config, logger))
    tables = utils.get_yaml_parse(parameters, logger)
    steps = len(day["load_kw"])
    return Optimization(*tables, "buy", "sell", "profit", paths, logger, num_timesteps=steps)


def emhass_plans(days):
    import pandas as pd

    models = {}
    for day in days:
        _, stay, energy_kwh, max_kw = day["car"]
        battery = day["battery"]
        steps = len(day["load_kw"])
        times = pd.date_range(
            "2024-01-01", periods=steps, freq=f"{60 * day['hours']:g}min", tz="UTC"
        )
        table = pd.DataFrame({"buy": day["imports"], "sell": day["exports"]}, times)
        arguments = [table, *(1000 * pd.Series(day[name], times) for name in ("sun_kw", "load_kw"))]
        options = {
            "prediction_horizon": steps,
            "soc_init": battery["initial_soc_kwh"] / battery["capacity_kwh"],
            "soc_final": min(max(day["last_kwh"] / battery["capacity_kwh"], 0.0), 1.0),
            "def_total_hours": [energy_kwh / max_kw],
            "def_start_timestep": [0],
            "def_end_timestep": [stay],
        }
        if (key := (day["home"], max_kw)) not in models:
            models[key] = emhass_model(day)
            models[key].perform_naive_mpc_optim(*arguments, **options)
        began = process_time()
        plan = models[key].perform_naive_mpc_optim(*arguments, **options)
        seconds = process_time() - began
        assert abs(plan["P_deferrable0"].sum() / 1000 * day["hours"] - energy_kwh) < 1e-3
        yield seconds, plan["P_grid"].to_numpy() / 1000, -plan["P_batt"].to_numpy() / 1000


def work(side):
    """Plans the days on standard input, and prints what each took and costs."""
    days = json.load(sys.stdin)
    plans = tieline_plans(days) if side == "tieline" else emhass_plans(days)
    rows = []
    for day, (seconds, demand_kw, battery_kw) in zip(days, plans, strict=True):
        battery = day["battery"]
        delivered_kw = -battery_kw.clip(max=0).sum()
        energy = demand_kw.clip(min=0) @ day["imports"] + demand_kw.clip(max=0) @ day["exports"]
        stored_kw = battery["charge_efficiency"] * battery_kw.clip(min=0).sum()
        gained_kwh = day["hours"] * (stored_kw - delivered_kw / battery["discharge_efficiency"])
        rows.append(
            {
                "seconds": seconds,
                "bill": day["hours"] * (energy + battery["wear_per_kwh"] * delivered_kw),
                "last_kwh": battery["initial_soc_kwh"] + gained_kwh,
            }
        )
    peak_kib = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(json.dumps({"rows": rows, "mib": int(peak_kib) / 1024}))


def measured(python, side, days):
    command = [python, __file__, python, "--side", side]
    done = subprocess.run(
        command, input=json.dumps(days), stdout=subprocess.PIPE, text=True, check=True
    )
    found = json.loads(done.stdout.splitlines()[-1])
    seconds = median(row["seconds"] for row in found["rows"])
    bill = sum(row["bill"] for row in found["rows"])
    print(f"{side}: {1000 * seconds:.2f} ms a plan, bills of {bill:.3f}, {found['mib']:.0f} MiB")
    return found["rows"], seconds, found["mib"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="of an environment with EMHASS")
    parser.add_argument("scenario", nargs="?", help="default: that of `tieline init --street`")
    parser.add_argument("--side", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.side:
        return work(options.side)
    from tieline.inputs.synthetic_street import write_street

    with TemporaryDirectory() as folder:
        days = list(days_of(options.scenario or write_street(Path(folder) / "scenario.toml")[-1]))
    rows, our_seconds, our_mib = measured(sys.executable, "tieline", days)
    days = [day | {"last_kwh": row["last_kwh"]} for day, row in zip(days, rows, strict=True)]
    _, seconds, mib = measured(options.python, "emhass", days)
    print(
        f"{len(days)} days: {seconds / our_seconds:.0f} times as fast, "
        f"in {our_mib / mib:.2f} of the memory"
    )
    return None


if __name__ == "__main__":
    main()
