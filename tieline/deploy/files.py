"""Writes a deployment: a bundle for each node, a compose file and a stack file."""

import os
from collections.abc import Mapping
from pathlib import Path

from node_io.files import replace_file
from protocol.transports.keys import split_address
from tieline.deploy.code import CODE, files_to_take
from tieline.deploy.compose import PORT, beyond_a_swarm, compose_file, services, stack_file
from tieline.inputs.grids.pandapower_file import network_bytes
from tieline.inputs.scenario import Scenario
from tieline.launch.bundles.own_parts import require_importable
from tieline.launch.bundles.split import OPERATOR, Bundles, check_mode, split
from tieline.launch.progress import Progress
from tieline.modes import MODES
from tieline.results.folders import PRIVATE_ROWS, locked, refuse_to_overwrite, remove
from tieline.results.powerflow import NETWORK_COPY
from tieline.training.models import obtain_model
from user_input.errors import InputError
from user_input.names import name_key, suggestion

CONTAINER_USER = 10001  # As in the Dockerfile.
_PATTERNS = (
    "grid-operator.json",
    "central-entity.*.json",
    "household.*.json",
    "docker-compose.yml",
    "stack.yml",
)


def addresses(scenario: Scenario, hosts: Mapping[str, str]) -> list[str]:
    """Returns where the operator and each central entity are reached.

    With no hosts, all is on this machine. Ports count up from 7100 unless they are given.
    """
    names = [OPERATOR, *scenario.microgrids]
    given = {name_key(name): host for name, host in hosts.items()}
    if unknown := [name for name in hosts if name_key(name) not in map(name_key, names)]:
        raise InputError(f"--host: no node {unknown[0]!r}; {suggestion(unknown[0], names)}")
    if given and (lacking := [name for name in names if name_key(name) not in given]):
        raise InputError(f"Some hosts are given, but not all. Add --host {lacking[0]}=ADDRESS.")
    found = [
        "{}:{}".format(*split_address(given.get(name_key(name), "127.0.0.1"), PORT + index))
        for index, name in enumerate(names)
    ]
    if len(set(found)) < len(found):
        raise InputError("--host: two nodes have the same address. Give each a port of its own.")
    return found


def copy_network(scenario: Scenario, results: Path) -> None:
    """Puts the scenario's network among the results, where the operator checks the run by it."""
    if scenario.network_path and scenario.network_path.is_file():
        replace_file(results / NETWORK_COPY, network_bytes(scenario.network_path))


def write_deployment(
    scenario: Scenario,
    mode: str,
    out: Path,
    hosts: Mapping[str, str],
    models: Path | None,
    encrypted: bool,
    container_per_household: bool,
    overwrite: bool,
    progress: Progress,
    subnet: str | None = None,
    public_keys: Mapping[str, str] | None = None,
) -> tuple[Bundles, str | None]:
    """Writes the bundles and the files that start them.

    If there can be no stack file, it also returns why.
    """
    places = addresses(scenario, hosts)
    earlier = [path.name for pattern in _PATTERNS for path in out.glob(pattern)]
    code = files_to_take(scenario.settings(mode))
    if not overwrite:
        refuse_to_overwrite(out, [*earlier, *map(str, code)])
    check_mode(scenario, mode, needs_nodes=True)
    require_importable(scenario, mode)
    model = obtain_model(scenario, mode, models, out / "models", False, overwrite, progress)
    bundles = split(scenario.sealed(), mode, model, places, encrypted, public_keys)
    planned = services(bundles, container_per_household)
    user = os.getuid()
    group = os.getgid()
    if is_root := user == 0:  # The containers are not to run as root, yet must read their bundles.
        user = group = CONTAINER_USER
    texts = {"docker-compose.yml": compose_file(planned, f"{user}:{group}", subnet)}
    if not (obstacle := beyond_a_swarm(planned)):
        texts["stack.yml"] = stack_file(planned, subnet)
    with locked(out):
        remove(out, earlier)
        owned = [bundle.write(out) for bundle in bundles.all()]
        folders = {
            "results/households",
            PRIVATE_ROWS,
            *filter(None, (each.results_folder for each in planned)),
        }
        folders.update(filter(None, (each.meter_folder for each in planned)))
        if bundles.operator.names_own_code:
            folders.add(CODE)
        for path, content in code.items():
            replace_file(out / path, content)
            folders.add(str(path.parent))
            owned.append(out / path)
        for folder in folders:
            (out / folder).mkdir(parents=True, exist_ok=True)
            owned.append(out / folder)
        copy_network(scenario, out / "results")
        for path in owned if is_root else ():
            os.chown(path, user, group)
        for name, text in texts.items():
            replace_file(out / name, text)
    return bundles, obstacle


def who_sees_the_readings(scenario: Scenario, mode: str) -> str:
    if scenario.file.network.masks:
        return (
            "Each home's readings are masked: its central entity will see only the sums of groups. "
            "Whoever keeps a home's bundle has the readings in it."
        )
    also = ""
    if MODES[mode].sees_homes or (scenario.grid.feeder and MODES[mode].holds_feeders):
        also = ", and the operator figures that tell single homes apart"
    return (
        f"Each central entity will see each of its homes' readings and plans{also}. In "
        "docker-compose.yml the operator's container also gets the homes' rows, for its report. "
        'privacy = "sums" in [network] hides them from both.'
    )
