"""Refuses those of a user's parts that could not work in a run."""

from functools import partial

import numpy as np

from gridmodel.aims import Aim, aim_of
from gridmodel.settings import Settings
from protocol.encodings.interface import try_out
from tieline.inputs.scenario import Scenario
from tieline.modes import Mode
from user_input.errors import InputError
from user_input.own_code import is_importable, made, name_of


def check_own_parts(scenario: Scenario, settings: Settings, mode: Mode) -> None:
    """Refuses a part that could not work in this run, or that would have no effect on it."""
    own = scenario.own
    in_one_process = {f"mode {mode.name}, which has no nodes": not mode.has_nodes}
    masks = scenario.file.network.masks
    if own.aim:
        aim = aim_of(settings)
        needs_program = mode.is_selfish or not mode.has_nodes
        obstacles = {
            "no tariff, since it is in money": aim.is_in_money and not settings.usual_price,
            "a coordinator, which knows no tariff": aim.is_in_money and not settings.control.bids,
            f"mode {mode.name}, unless its add_grid_cost says what its nearest does": (
                needs_program and not _is_consistent(aim, settings.time.horizon)
            ),
        }
        _refuse("An aim", obstacles)
    if own.policy:
        obstacles = {
            f"mode {mode.name}, in which homes do not plan": not mode.plans,
            f"mode {mode.name}, in which a home must know what each plan costs": mode.leases,
            "masks and a `speaks`, since a sum needs every home's reply": (
                masks and own.may_stay_silent
            ),
        }
        _refuse("A policy", obstacles)
    if own.forecaster:
        _refuse("A forecaster", in_one_process)
    if own.encoding:
        masked = "masks, since masked numbers look random and cannot be encoded"
        _refuse("An encoding", in_one_process | {masked: masks})
        try_out(partial(made, own.encoding, settings), own.encoding, settings.time.horizon)


def _is_consistent(aim: Aim, horizon: int) -> bool:
    wanted, point = np.zeros(horizon), np.sin(np.arange(1.0, horizon + 1))
    return np.allclose(
        aim.nearest(wanted, point, 1.0), Aim.nearest(aim, wanted, point, 1.0), atol=1e-3
    )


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
