"""Builds one household as a node would, for a test that speaks to it directly."""

from protocol.messages import Order
from tieline.launch.bundles.formats import HouseholdBundle
from tieline.launch.nodes.household import build_household


def household_for(home, ledger, settings, masks=None, fingerprint=None):
    """Returns the household and its session."""
    bundle = HouseholdBundle.model_construct(
        name=home.name,
        fingerprint=fingerprint or settings.fingerprint,
        settings=settings,
        microgrid=home.microgrid,
        battery=home.battery,
        lag=home.net.lag,
        net_kw=home.net_kw,
        history_kw=home.net.history_kw,
        masks=masks,
    )
    return build_household(bundle, ledger)


def priced(step, price, trim=None, cover=None):
    """Returns the order of `broadcast` under the paper's planner."""
    return Order(step, 0, list(price), fresh=True, weighted=True, apply=1, trim=trim, cover=cover)
