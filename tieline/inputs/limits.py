"""A grid's limits: those that its scenario states, and else those of its network's transformers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridmodel.network.grid import Limits, Substation
from tieline.inputs.grids.network import read_network
from tieline.inputs.grids.streets import limits_kw, streets_of
from tieline.inputs.scenario_file import ScenarioFile
from tieline.inputs.window import Window
from user_input.errors import InputError
from user_input.names import some

_LEAST_KW = 0.1  # A limit on import must be above 0, however much the others draw.


class _Supply(NamedTuple):
    """What the transformers of a street leave for the homes of these `microgrids`."""

    microgrids: frozenset[int]
    import_kw: float
    export_kw: float


def limits_of(path: Path, file: ScenarioFile, window: Window) -> tuple[Limits, Substation | None]:
    """Returns the limits of each microgrid and line, and those that all microgrids share."""
    imports = [microgrid.import_limit_kw for microgrid in file.microgrid]
    exports = [microgrid.export_limit_kw for microgrid in file.microgrid]
    substation = file.limits.of_substation
    supplies = _supplies(path, file, window) if None in (*imports, *exports) else []
    for supply in supplies:
        members = sorted(supply.microgrids)
        stand_here_alone = sum(bool(supply.microgrids & each.microgrids) for each in supplies) == 1
        if stand_here_alone and len(members) == 1:
            (index,) = members
            imports[index] = _stated_or(imports[index], supply.import_kw)
            exports[index] = _stated_or(exports[index], supply.export_kw)
        elif stand_here_alone and len(members) == len(imports) and not file.is_papers:
            substation = Substation(
                _stated_or(file.limits.import_limit_kw, supply.import_kw),
                _stated_or(file.limits.export_limit_kw, supply.export_kw),
            )
        elif names := [file.microgrid[index].name for index in members if imports[index] is None]:
            raise InputError(
                f"{path}: {some(names)} must share the network's transformers, in parts that "
                "cannot be guessed. Give each an import_limit_kw, make one microgrid of each "
                "transformer's homes, or set hold_transformer = false in [powerflow]."
            )
    capacities = tuple(line.capacity_kw for line in file.line)
    return Limits(tuple(imports), tuple(exports), capacities), substation


def _stated_or(stated_kw: float | None, otherwise_kw: float) -> float:
    return otherwise_kw if stated_kw is None else stated_kw


def _supplies(path: Path, file: ScenarioFile, window: Window) -> list[_Supply]:
    """Returns a supply for each street with homes, less the most that its other connections take.

    A network that is missing, or lacks these homes, has none. The run's verdict then says why.
    """
    if not (file.powerflow and file.powerflow.hold_transformer) or file.line:
        return []
    if not (network_path := path.parent / file.powerflow.path).exists():
        return []
    homes = [home for group in window.members for home in group]
    network = read_network(network_path)
    try:
        street_of_home = network.topology.street[network.nodes_of(homes)]
        streets = streets_of(network, [])
    except InputError:
        return []
    microgrid_of_home = np.repeat(range(len(window.members)), list(map(len, window.members)))
    background = network.background(homes, window.timeline.middles(), [])
    point_kw, _ = background.at(range(window.timeline.count), network.circuit.points)
    street_of_point = np.resize(network.topology.street, network.circuit.points)
    supplies = []
    for street, ratings in zip(streets, limits_kw(network, streets, []).T, strict=True):
        number = network.topology.street[network.wiring.nodes(street.buses[:1])]
        others_kw = point_kw[:, street_of_point == number].sum(axis=1)
        left_kw = np.maximum(ratings - [others_kw.max(), -others_kw.min()], _LEAST_KW).round(1)
        if microgrids := frozenset(microgrid_of_home[street_of_home == number].tolist()):
            supplies.append(_Supply(microgrids, *left_kw.tolist()))
    return supplies
