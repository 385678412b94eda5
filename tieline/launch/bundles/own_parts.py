"""Says where a user's parts can run, since much of the grid knows only flat batteries."""

from functools import partial

from gridmodel.errors import InputError
from gridmodel.own_code import is_importable, made, name_of
from gridmodel.settings import Settings
from protocol.encodings.interface import try_out
from tieline.inputs.scenario import Scenario
from tieline.modes import Mode


def check_own_parts(scenario: Scenario, settings: Settings, mode: Mode) -> None:
    """Refuses a part that could not work in this run, or that would have no effect on it."""
    own = scenario.own
    in_one_process = {f"mode {mode.name}, which has no nodes": not mode.has_nodes}
    of_flat_batteries = {
        "tariffs, cars, heat pumps or passive homes": scenario.file.keeps_accounts,
        f"mode {mode.name}, which models the batteries": mode.models_batteries,
        "limits or the adaptive forecast, whose joint plan knows only batteries and flatness": (
            settings.plans_jointly
        ),
    }
    masks = scenario.file.network.masks
    lines = bool(scenario.grid.lines)
    if own.aim:
        _refuse("An aim", of_flat_batteries | {"lines, whose exchange knows only flatness": lines})
    if own.assets:
        _refuse("An asset", of_flat_batteries | {"masks, whose sums know only batteries": masks})
    if own.policy:
        _refuse("A policy", {f"mode {mode.name}, in which homes do not plan": not mode.plans})
    if own.forecaster:
        _refuse("A forecaster", in_one_process)
    if own.encoding:
        masked = "masks, since masked numbers look random and cannot be encoded"
        _refuse("An encoding", in_one_process | {masked: masks})
        try_out(partial(made, own.encoding, settings), own.encoding, settings.time.horizon)


def _refuse(part: str, obstacles: dict[str, bool]) -> None:
    if obstacle := next((text for text, is_met in obstacles.items() if is_met), None):
        raise InputError(f"{part} of your own cannot run with {obstacle}.")


def require_importable(scenario: Scenario, mode: str) -> None:
    """Refuses a class that nodes in other processes could not find."""
    names = scenario.settings(mode).own_names
    names += [name_of(type(asset)) for assets in scenario.own.assets.values() for asset in assets]
    if lost := next((name for name in names if not is_importable(name)), None):
        raise InputError(
            "Over TCP the nodes import your class, so it must stand at the top of a module other "
            f'than the main script, and {lost} does not. Move it there, or use transport="memory".'
        )
