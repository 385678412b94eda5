"""A home under equal shares: it tells its own load, and plans within a share around that."""

import numpy as np

from agents.bidding import Bidding
from agents.household import Household
from agents.sites.interface import Command, Hold
from gridmodel.arrays import Floats
from gridmodel.assets.heat_pump import unsteered_kw
from gridmodel.assets.interface import Ahead, Bound
from gridmodel.ladder import RUNGS_DOWN, RUNGS_UP
from protocol.messages import Order, Rungs

_UNLIMITED_KW = 1e4
_GOALS = 2.0  # What a kWh beyond its share costs a home, in prices of one that its car lacks.


class ShareBidding(Bidding):
    def begin(self, order: Order, ahead: Ahead) -> None:
        low_kw, high_kw = _band(order, ahead, lead=1)
        bound = Bound(low_kw, high_kw, _GOALS * ahead.goal_price)
        super().begin(order, ahead._replace(bounds=[bound]))

    def _bid(self) -> tuple[Floats, Rungs | None]:
        return _own_load_kw(self.ahead), None

    def command(self, order: Order) -> Command | None:
        low_kw, high_kw = _band(order, self.ahead, lead=0)
        hold = Hold(float(low_kw[0]), float(high_kw[0]), RUNGS_DOWN, RUNGS_UP, tolerated=0.0)
        command = super().command(order)
        # The share is kept at the meter, whether or not the home's plans can see that.
        return command and command._replace(holds=[*command.holds, hold])


class ShareHolder(Household):
    bidding_kind = ShareBidding


def _own_load_kw(ahead: Ahead) -> Floats:
    """Returns what the home imports for its load and its thermostat."""
    return unsteered_kw(ahead).clip(min=0)


def _band(order: Order, ahead: Ahead, lead: int) -> tuple[Floats, Floats]:
    """Returns the lowest and the highest demand, with an order's shares moved so many steps on."""
    load_kw = _own_load_kw(ahead)
    steps = np.minimum(np.arange(len(load_kw)) + lead, len(load_kw) - 1)
    export_kw, import_kw = (
        _UNLIMITED_KW if share is None else share[steps]
        for share in (order.export_share, order.import_share)
    )
    return np.minimum(load_kw - export_kw, 0.0), load_kw + import_kw
