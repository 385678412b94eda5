"""Simulates the same cars in Tieline and in ACN-Sim, and gives the home-steps a second of each.

It needs pip install acnportal scikit-learn 'setuptools<80'.
"""

import time
import warnings
from collections.abc import Callable
from datetime import datetime
from math import ceil

import numpy as np

import tieline

HOMES = 40
STEPS = 336
LIMIT_KW = 80
VOLTS = 230


def street() -> tieline.Scenario:
    return tieline.load_scenario(
        time={"start": "2025-01-13T12:00", "steps": STEPS},
        made_up={"home_kwh": 1, "cars": 1},
        batteries={"capacity_kwh": 0, "spread": 0},
        tariff={"import": {"00:00": 0.2, "06:00": 0.32}, "export": 0.08},
        control={"forecast": "adaptive", "present": "measured"},
        microgrid=[{"name": "street", "households": HOMES, "import_limit_kw": LIMIT_KW}],
        line=[],
    )


def in_acnsim(scenario: tieline.Scenario, is_limited: bool) -> None:
    from acnportal import acnsim, algorithms

    network = acnsim.ChargingNetwork()
    events = []
    for home in scenario.homes:
        network.register_evse(acnsim.EVSE(home.name, max_rate=11_000 / VOLTS), VOLTS, 0)
        for number, visit in enumerate(home.assets["car"].visits):
            if 0 <= visit.begins < visit.ends < STEPS:
                stay = ceil(visit.begins), int(visit.ends)
                battery = acnsim.Battery(100, 0, visit.max_kw)
                car = acnsim.EV(
                    *stay, visit.energy_kwh, home.name, f"{home.name} {number}", battery
                )
                events.append(acnsim.PluginEvent(car.arrival, car))
    network.add_constraint(acnsim.Current(network.station_ids), 1000 * LIMIT_KW / VOLTS)
    rule = algorithms.UncontrolledCharging()
    if is_limited:
        rule = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
    queue = acnsim.EventQueue(events)
    acnsim.Simulator(network, rule, queue, datetime(2025, 1, 13), period=30, verbose=False).run()


def in_an_environment(scenario: tieline.Scenario) -> None:
    env = tieline.parallel_env(scenario)
    while env.agents:
        env.step(dict.fromkeys(env.agents, np.array([0, 11, 0, 0])))


def main() -> None:
    warnings.simplefilter("ignore")
    scenario = street()
    cases: dict[str, Callable[[], object]] = {
        "ACN-Sim, no control": lambda: in_acnsim(scenario, is_limited=False),
        "ACN-Sim, least laxity first": lambda: in_acnsim(scenario, is_limited=True),
        "Tieline, parallel_env": lambda: in_an_environment(scenario),
        "Tieline, broadcast": lambda: tieline.run(scenario, "broadcast", transport="memory"),
    }
    in_acnsim(scenario, is_limited=False)  # So that no import is timed.
    for label, case in cases.items():
        began = time.process_time()
        case()
        print(f"{label}: {HOMES * STEPS / (time.process_time() - began):,.0f} home-steps a second")


if __name__ == "__main__":
    main()
