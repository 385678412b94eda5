"""Places a scenario's homes in its network, where voltages and cables are to be held."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from gridmodel.network.feeder import Feeder, Place, VoltageAndCableLimits
from tieline.inputs.grids.network import PowerNetwork
from user_input.errors import InputError


class Placed(NamedTuple):
    """A feeder, and the number of each home's place among those of its microgrid."""

    feeder: Feeder
    place_of: dict[str, int]


def placed(
    network: PowerNetwork,
    members: Sequence[Sequence[str]],
    moments: pd.DatetimeIndex,
    limits: VoltageAndCableLimits,
    notes: list[str],
) -> Placed:
    """Returns the feeder for the homes of each microgrid. `moments` has the middle of each step."""
    if obstacle := network.wiring.obstacle:
        raise InputError(
            f"{network.file.place} has {obstacle}, which the operator's model of voltages and "
            "cables lacks. Take it out, or leave those limits out: each run is then only checked."
        )
    homes = [home for group in members for home in group]
    point_of: Mapping[str, int] = dict(zip(homes, network.points_of(homes).tolist(), strict=True))
    places = []
    place_of: dict[str, int] = {}
    for microgrid, group in enumerate(members):
        counts = Counter(point_of[home] for home in group)
        numbers = {point: number for number, point in enumerate(counts)}
        place_of |= {home: numbers[point_of[home]] for home in group}
        places += [Place(microgrid, point, count) for point, count in counts.items()]
    feeder = Feeder(
        circuit=network.circuit,
        limits=limits,
        places=tuple(places),
        streets=tuple(network.topology.street.tolist()),
        lanes=tuple(network.topology.lane.tolist()),
        background=network.background(homes, moments, notes),
    )
    return Placed(feeder, place_of)
