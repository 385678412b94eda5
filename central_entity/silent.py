"""What a microgrid's silent homes draw, as its central entity estimates it."""

from collections.abc import Hashable, Mapping
from itertools import compress

import numpy as np

from central_entity.members import Members, Offers
from gridmodel.arrays import Floats
from gridmodel.forecast.estimator import Estimator, Loads, doubt_of_a_stranger
from gridmodel.settings import Settings
from protocol.messages import Estimate

_SWING_DEVIATIONS = 3.0


class SilentHomes:
    """Learns from the members that are heard, of which `sizes` has each one's homes.

    `ahead_kw` has the last estimate for one home of each member that was not heard.
    """

    def __init__(self, sizes: Mapping[Hashable, int], settings: Settings) -> None:
        self.ahead_kw: dict[Hashable, Floats] = {}
        self._members = list(sizes)
        self._sizes = np.array(list(sizes.values()), dtype=float)
        self._horizon = settings.time.horizon
        self._hears_plans = settings.control.bids
        self._estimator = Estimator(self._sizes, settings.time)
        self._largest_swings = np.zeros(len(sizes))

    def estimate(self, step: int, offers: Offers, members: Members) -> Estimate | None:
        """Takes in a step's opening offers, and returns the sum of the silent homes, if any are.

        A group's silent home is taken for its mean, as that is or else as it used to be. With no
        order a home keeps to its last plan, but a new car charges at once, at a time that no past
        foretells. So a member's largest swing
        is spread over its silent homes, and three deviations cover that of one.
        """
        heard = np.array([members.size_of(each) * (each in offers) for each in self._members])
        loads = self._loads(step, offers, heard)
        silent = self._sizes - heard
        is_short = silent > 0
        if not is_short.any():
            self.ahead_kw = {}
            return None
        self.ahead_kw = dict(
            compress(zip(self._members, np.nan_to_num(loads.ahead_kw), strict=True), is_short)
        )
        # The homes of a silent group all miss by the same amount, so their errors add up in full.
        whole_doubt_kw = loads.doubt_kw * np.sqrt(self._sizes)[:, None]
        doubt_kw = np.where(heard[:, None] > 0, doubt_of_a_stranger(loads.ahead_kw), whole_doubt_kw)
        counts = silent[is_short]
        swings = self._largest_swings[is_short] / _SWING_DEVIATIONS
        variance = counts @ doubt_kw[is_short] ** 2 + (swings**2 / counts).sum()
        net_kw = float(counts @ np.nan_to_num(loads.last_kw[is_short]))
        return Estimate(net_kw, counts @ loads.ahead_kw[is_short], np.sqrt(variance))

    def _loads(self, step: int, offers: Offers, heard: Floats) -> Loads:
        """Returns the loads of one home of each member."""
        last_kw = np.full(len(heard), np.nan)
        ahead_kw = np.full((len(heard), self._horizon), np.nan)
        for place, offer in enumerate(map(offers.get, self._members)):
            if offer:
                last_kw[place] = offer.uncontrolled_kw
                ahead_kw[place] = offer.demand if self._hears_plans else offer.forecast
            if offer and offer.rungs is not None:
                self._largest_swings[place] = max(self._largest_swings[place], offer.rungs[0])
        last_kw /= np.maximum(heard, 1)
        ahead_kw /= np.maximum(heard, 1)[:, None]
        return self._estimator.complete(step, last_kw, ahead_kw)
