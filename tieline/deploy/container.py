"""The two programs behind the project's docker-compose.yml.

`setup` runs once, with no network. It makes new keys, puts each container's bundles in that
container's volume, and opens a new results folder. `start` then runs what it finds there.
"""

import json
import os
import sys
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from grid_operator.records.journal import STATE
from tieline.launch.exits import guarded
from user_input.errors import InputError

_VOLUMES = Path("/volumes")
_OWN = Path("/bundles")
_RESULTS = Path("/results")
_SCENARIOS = Path("/scenarios")
_PROJECT_FILE = Path("/project/docker-compose.yml")
# Each container of households has two volumes of its own for its rows. The operator can read the
# second, in a folder named for that container, so under masks they use the first. A central entity
# has only the first, for its leases.
_HIDDEN_ROWS = Path("/rows")
_OPEN_ROWS = Path("/homes")
_ORDER = "command.json"
_PAGE_PORT = 8050
_VARIABLES = {
    "time": {"steps": "STEPS"},
    "control": {"forecast": "FORECAST", "present": "PRESENT", "aim": "AIM"},
    "network": {"pace_seconds": "PACE"},
}


def start() -> None:
    if not (_OWN / _ORDER).exists():
        print("This scenario has no microgrid for this container.")
        return
    os.execvp("tieline", ["tieline", *json.loads((_OWN / _ORDER).read_text())])


def setup() -> None:
    from tieline.deploy.compose import services
    from tieline.deploy.files import CONTAINER_USER, addresses, copy_network
    from tieline.inputs.loading import load_scenario
    from tieline.launch.bundles.split import check_mode, require_readings, split
    from tieline.launch.progress import silently
    from tieline.modes import checked_mode, usual_mode
    from tieline.training.models import obtain_model

    def setting(name: str) -> str:
        return os.environ.get(f"TIELINE_{name}", "").strip()

    given = {
        table: {key: setting(name) for key, name in names.items() if setting(name)}
        for table, names in _VARIABLES.items()
    }
    scenario = load_scenario(
        _SCENARIOS / setting("SCENARIO") if setting("SCENARIO") else None, **given
    )
    if ":" in setting("MODE"):
        raise InputError(
            "The image lacks the code of your method. `tieline deploy --mode MODULE:NAME` writes a "
            "compose file that has it."
        )
    mode = checked_mode(setting("MODE") or usual_mode(scenario.beyond_the_paper()))
    check_mode(scenario, mode, needs_nodes=True)
    if len(scenario.microgrids) > (room := len(list(_VOLUMES.glob("central-entity-*")))):
        raise InputError(
            f"docker-compose.yml has containers for {room} microgrids, and this scenario has "
            f"{len(scenario.microgrids)}. `tieline deploy` writes a compose file for any scenario."
        )
    require_readings(scenario)
    models = _SCENARIOS / setting("MODELS") if setting("MODELS") else None
    with TemporaryDirectory() as scratch:
        model = obtain_model(scenario, mode, models, Path(scratch), False, False, silently)
    bundles = split(scenario.sealed(), mode, model, addresses(scenario, {}), encrypted=True)

    out = _new_results_folder(mode, CONTAINER_USER)
    copy_network(scenario, out)
    for stale in _VOLUMES.glob("*/*.json"):
        stale.unlink()
    planned = services(bundles)
    for service in planned:
        volume = _VOLUMES / service.name
        for bundle in service.bundles:
            os.chown(bundle.write(volume), CONTAINER_USER, CONTAINER_USER)
        rows = _HIDDEN_ROWS if scenario.file.network.masks else _OPEN_ROWS
        own = rows / out.name if service.has_homes else out
        command = service.command(
            str(_OWN), str(_HIDDEN_ROWS / out.name if service.keeps_leases else own)
        )
        if service.gathers_rows:
            others = (each.name for each in planned if each.has_homes)
            command += [f"--homes={_OPEN_ROWS / name / out.name}" for name in others]
        command += ["--serve", f"0.0.0.0:{_PAGE_PORT}"] * (service.bundles[0] is bundles.operator)
        (volume / _ORDER).write_text(json.dumps(command))
    print(f"Watch the run at http://127.0.0.1:{setting('PORT') or _PAGE_PORT}/")
    print(f"Results go to {out.name} in the results folder.")


def _new_results_folder(mode: str, nodes_user: int) -> Path:
    """Makes the folder for a run's results.

    The folders belong to the project's owner, who can so delete what the nodes put in them.
    """
    from tieline.results.folders import unused_folder

    owner = _PROJECT_FILE.stat()
    if _RESULTS.stat().st_uid == 0 and not any(_RESULTS.iterdir()):  # Docker has just made it.
        os.chown(_RESULTS, owner.st_uid, owner.st_gid)
    out = unused_folder(_RESULTS, f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{mode}")
    for folder in (out, out / STATE):
        folder.mkdir()
        folder.chmod(0o775)
        os.chown(folder, owner.st_uid, nodes_user)
    rows = out / "households"  # It passes the owner's group on, and nobody else may look in.
    rows.mkdir()
    rows.chmod(0o2770)
    os.chown(rows, nodes_user, owner.st_gid)
    return out


if __name__ == "__main__":
    guarded({"setup": setup, "start": start}[sys.argv[1]])
