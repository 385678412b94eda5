"""Deals cars, heat pumps, panels or batteries to so many of a scenario's homes."""

from dataclasses import replace
from typing import Any

import numpy as np

from tieline.inputs.made_up import Kind, Maker
from tieline.inputs.scenario import Scenario


def own_devices(scenario: Scenario, kind: Kind) -> list[Any]:
    return [device for device in map(kind.of, scenario.homes) if device]


def dealt(scenario: Scenario, kind: Kind, seed: int, count: int) -> Scenario:
    """Returns the scenario with such devices in so many homes, and in no others.

    A seed draws the order of the homes and of the devices, so one more only adds a device.
    """
    random = np.random.default_rng([seed, 5])
    homes = scenario.homes
    order = random.permutation(len(homes))
    maker = Maker(scenario.file.made_up, scenario.timeline)
    devices = own_devices(scenario, kind) or [kind.made_up(maker, n) for n in range(len(homes))]
    turns = np.resize(random.permutation(len(devices)), count)
    given = {homes[place].name: devices[turn] for place, turn in zip(order, turns, strict=False)}
    microgrids = {
        name: [kind.fitted(home, given.get(home.name)) for home in own]
        for name, own in scenario.microgrids.items()
    }
    return replace(scenario, microgrids=microgrids)
