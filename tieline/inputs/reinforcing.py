"""Today's rules on a reinforced network, as a run that stands beside the modes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridmodel.home import Home
from tieline.inputs.grids.network import PowerNetwork, read_network
from tieline.inputs.grids.streets import streets_of
from tieline.inputs.methods import Choice
from tieline.inputs.scenario import Scenario
from tieline.modes import SELF_CONSUMPTION
from user_input.errors import InputError

_LIMITS = "import_limit_kw", "export_limit_kw"


def on_other_networks(scenario: Scenario, paths: Sequence[Path]) -> list[Choice]:
    if paths and not scenario.network_path:
        raise InputError("--network needs a scenario with a network of its own, in [powerflow].")
    if twice := [stem for stem, count in Counter(p.stem for p in paths).items() if count > 1]:
        raise InputError(f"Two networks are called {twice[0]!r}. Rename one.")
    return [_reinforced(scenario, path.resolve()) for path in paths]


def _reinforced(scenario: Scenario, path: Path) -> Choice:
    """Returns a run of today's rules on the network at `path`, in place of the scenario's own.

    Each limit that the scenario states moves by as much as its transformers' rating does.
    """
    assert scenario.network_path
    old = read_network(scenario.network_path)
    new = read_network(path)

    def moved(table: Any, homes: Sequence[Home]) -> dict[str, Any]:
        written: dict[str, Any] = table.model_dump(exclude_unset=True)
        added_kva = _rating_kva(new, homes) - _rating_kva(old, homes)
        stated = {key: written[key] for key in _LIMITS if written.get(key) is not None}
        return written | {key: kw + added_kva for key, kw in stated.items()}

    file = scenario.file
    changed = scenario.replace(
        time={"start": scenario.time.start},
        powerflow={"path": str(path)},
        microgrid=[moved(each, scenario.microgrids[each.name]) for each in file.microgrid],
        limits=moved(file.limits, scenario.homes),
    )
    own = replace(
        changed.own,
        name=f"today-on-{path.stem}",
        changes={"network": path.name},
        stands_beside=scenario.settings(SELF_CONSUMPTION.name).scenario,
    )
    return Choice(str(own.name), SELF_CONSUMPTION.name, replace(changed, own=own))


def _rating_kva(network: PowerNetwork, homes: Sequence[Home]) -> float:
    """Returns the rating of the transformers behind which these homes stand."""
    street_of = network.topology.street
    own = set(street_of[network.nodes_of([home.name for home in homes])].tolist())
    return sum(
        street.rating_kva
        for street in streets_of(network, [])
        if street_of[network.wiring.nodes(street.buses)[0]] in own
    )
