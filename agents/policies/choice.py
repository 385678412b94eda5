"""Chooses the quickest policy that can plan a home."""

from agents.policies.battery_prox import prox_for
from agents.policies.interface import HomePolicy
from agents.policies.own import OwnPolicy
from gridmodel.aims import aim_of
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Assets, total_rates
from gridmodel.settings import Settings

# A dense solve grows with the cube of the horizon, and is the slower beyond about this.
_LONGEST_DENSE_HORIZON = 96


def is_too_long_for_daqp(settings: Settings) -> bool:
    return settings.control.solver == "daqp" and settings.time.horizon > _LONGEST_DENSE_HORIZON


def policy_for(assets: Assets, settings: Settings) -> HomePolicy | None:
    """Returns the policy for these assets, or None if they have nothing to control."""
    if not total_rates(assets.values()).swing_kw:
        return None
    return own_or(_quickest(assets, settings), assets, settings)


def own_or(built_in: HomePolicy, assets: Assets, settings: Settings) -> HomePolicy:
    """Returns the user's policy if the run has one, and else the built-in one."""
    return OwnPolicy(assets, settings, built_in) if settings.own_policy else built_in


def _quickest(assets: Assets, settings: Settings) -> HomePolicy:
    aim = aim_of(settings)
    battery = assets[Battery.name]
    is_plain = len(assets) == 1 and not aim.has_own_cost
    if isinstance(battery, Battery) and is_plain and not is_too_long_for_daqp(settings):
        return prox_for(
            settings.control.solver, battery, settings.time.horizon, settings.time.hours
        )
    from agents.policies.optimiser import Optimiser  # Most homes do without SciPy.

    return Optimiser(assets, aim)
