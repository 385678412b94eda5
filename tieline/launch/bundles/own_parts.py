"""Says where a user's aim and assets can run, since much of the grid knows only flat batteries."""

from gridmodel.errors import InputError
from gridmodel.own_code import is_importable, name_of
from tieline.inputs.scenario import Scenario
from tieline.modes import Mode


def check_own_parts(scenario: Scenario, mode: Mode) -> None:
    own = scenario.own
    if not own.aim and not own.assets:
        return
    part = "An aim" if own.aim else "An asset"
    obstacles = {
        "tariffs, cars, heat pumps or passive homes": scenario.file.keeps_accounts,
        f"mode {mode.name}, which models the batteries": mode.models_batteries,
        "limits or the adaptive forecast, whose joint plan knows only batteries and flatness": (
            scenario.settings("none").plans_jointly
        ),
        "lines, whose exchange knows only flatness": own.aim and scenario.grid.lines,
        "masks, whose sums know only batteries": own.assets and scenario.file.network.masks,
    }
    if obstacle := next((text for text, is_met in obstacles.items() if is_met), None):
        raise InputError(f"{part} of your own cannot run with {obstacle}.")


def require_importable(scenario: Scenario, mode: Mode) -> None:
    """Refuses a class that the nodes of a run over TCP could not find."""
    own = scenario.own
    names = [own.aim, None if mode.built_in else own.method]
    names += [name_of(type(asset)) for assets in own.assets.values() for asset in assets]
    if not all(map(is_importable, filter(None, names))):
        raise InputError(
            "Over TCP the nodes import your class, so it must stand at the top of a module other "
            'than the main script. Move it there, or use transport="memory".'
        )
