"""The kinds of asset that are built in, by their names."""

from gridmodel.assets.battery import Battery
from gridmodel.assets.car import Car
from gridmodel.assets.heat_pump import HEAT, HeatPump
from gridmodel.assets.interface import Asset
from gridmodel.assets.solar import SUN, Solar

# In the order in which they give way to a limit. A user's assets come after the battery.
APPLIANCES: dict[str, type[Asset]] = {kind.name: kind for kind in (Car, HeatPump, Solar)}
SERIES_OF = {HeatPump.name: HEAT, Solar.name: SUN}  # What an appliance cannot do without.


def in_order(*assets: Asset | None) -> dict[str, Asset]:
    """Returns these assets by their names. Of two with one name, the later counts."""
    named = {asset.name: asset for asset in assets if asset}
    own = [name for name in named if name not in APPLIANCES]
    return {name: named[name] for name in (Battery.name, *own, *APPLIANCES) if name in named}
