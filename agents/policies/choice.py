"""Chooses the quickest policy that can plan a home."""

from agents.policies.battery_prox import prox_for
from agents.policies.interface import HomePolicy
from agents.policies.own import OwnPolicy
from gridmodel.aims import Alone, aim_of
from gridmodel.assets.battery import Battery
from gridmodel.assets.interface import Assets
from gridmodel.settings import Settings

# A dense solve grows with the cube of the horizon, and is the slower beyond about this.
_LONGEST_DENSE_HORIZON = 96


def needs_programs(settings: Settings) -> bool:
    """Whether even a home with only a battery plans by a sparse program, and so loads SciPy."""
    control = settings.control
    is_too_long = control.solver == "daqp" and settings.time.horizon > _LONGEST_DENSE_HORIZON
    return control.bids or aim_of(settings).has_own_cost or is_too_long


def policy_for(
    assets: Assets, settings: Settings, is_selfish: bool = False, home: str = ""
) -> HomePolicy | None:
    """Returns the policy for these assets, or None if they have nothing to control."""
    battery = assets[Battery.name]
    assert isinstance(battery, Battery)
    if len(assets) == 1 and not battery.usable:
        return None
    policy: HomePolicy
    if len(assets) > 1 or needs_programs(settings):
        from agents.policies.optimiser import Optimiser  # Most homes do without SciPy.

        aim = aim_of(settings)
        policy = Optimiser(assets, Alone(aim) if is_selfish else aim)
    else:
        policy = prox_for(
            settings.control.solver, battery, settings.time.horizon, settings.time.hours
        )
    return OwnPolicy(assets, settings, policy, home) if settings.own_policy else policy
